// Package xmlrpc is the way out to an XML-RPC server.
package xmlrpc

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
)

// Backend is a [backend.Backend].
type Backend struct{ httpconn.Server }

// Capabilities implements [backend.Backend]. XML-RPC cannot stop a call, or name one.
func (*Backend) Capabilities() call.Capabilities {
	return call.Capabilities{}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.XMLRPC }

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	request, err := format.Stored().Convert(d.Request, call.XMLRPC)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the call cannot be written as XML-RPC"}
	}
	// Old servers refuse a charset, so there is none unless the caller sent one.
	header := d.Request.Header.With("Content-Type", format.ContentType(request)).With("Cookie", cookieHeader(d.Values))
	reply, err := b.Ask(ctx, http.MethodPost, header, request.Body, d.Reached)
	if err != nil {
		return httpconn.Failed(err)
	}
	outcome := b.Judge(reply, call.XMLRPC, request.Zone)
	if outcome.Verdict != call.Answered && b.DigestIsForAnotherPath(d.Request.Header) {
		outcome.Cause += "; the caller's Digest credentials are for the gateway's path, which a strict server refuses: " +
			"give the endpoint its backend's path, or have the caller send Basic ones"
	}
	if d.Session != "" {
		outcome.Session = cookieChanges(reply.Header)
	} else if format.Of(d.Format).Synchronous { // such a caller keeps its own cookies
		for _, cookie := range reply.Header["Set-Cookie"] {
			outcome.Result.Header = outcome.Result.Header.With("Set-Cookie", cookie)
		}
	}
	return outcome
}
