// Package httprpc is the way out to an XML-RPC or a JSON-RPC server. Each takes a call in a POST, and answers it there.
package httprpc

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
)

// Backend is a [backend.Backend].
type Backend struct {
	httpconn.Server
	speaks call.Format
	// dialect is how its answers are read, and how a call is written that was stored for another backend.
	dialect string
}

// New takes one of the protocols [address.XMLRPC], [address.JSONRPC] and [address.JSONRPC1].
func New(protocol string, server httpconn.Server, spellings dialect.Spellings) *Backend {
	switch {
	case protocol == address.XMLRPC:
		return &Backend{Server: server, speaks: call.XMLRPC}
	case protocol == address.JSONRPC1 || spellings.JSON() == dialect.TrytonJSON:
		return &Backend{server, call.JSONRPC1, string(spellings)}
	}
	return &Backend{server, call.JSONRPC, string(spellings)}
}

// InVersion1 returns the same server, spoken to in JSON-RPC 1.0. Tryton gives no envelope in its answer to 2.0.
func (b *Backend) InVersion1() *Backend { return &Backend{b.Server, call.JSONRPC1, b.dialect} }

// Capabilities implements [backend.Backend]. Neither protocol can stop a call, or name one.
func (*Backend) Capabilities() call.Capabilities {
	return call.Capabilities{}
}

// Format implements [backend.Backend].
func (b *Backend) Format() call.Format { return b.speaks }

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	if b.dialect != "" && !format.Alike(d.Request.Format, b.speaks) {
		d.Request.Dialect = b.dialect
	}
	request, err := format.Stored().Convert(d.Request, b.speaks)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the call cannot be written as " + format.Of(b.speaks).Name}
	}
	// Old servers refuse a charset, so there is none unless the caller sent one.
	header := d.Request.Header.With("Content-Type", format.ContentType(request))
	if d.Values != nil {
		header = header.With("Cookie", cookieHeader(d.Values, d.Clock.Now()))
	}
	reply, err := b.Ask(ctx, http.MethodPost, header, request.Body, d.Reached)
	if err != nil {
		return httpconn.Failed(err)
	}
	outcome := b.Judge(reply, b.speaks, request.Zone)
	if outcome.Result.Format != 0 {
		outcome.Result.Dialect = string(dialect.Spellings(b.dialect).ForReading())
	}
	if outcome.Verdict != call.Answered && b.DigestIsForAnotherPath(d.Request.Header) {
		outcome.Cause += "; the caller's Digest credentials are for the gateway's path, which a strict server refuses: " +
			"give the endpoint its backend's path, or have the caller send Basic ones"
	}
	if d.Session != "" {
		outcome.Session = cookieChanges(reply.Header, d.Clock.Now())
	} else if format.Of(d.Format).Synchronous { // such a caller keeps its own cookies
		for _, cookie := range reply.Header["Set-Cookie"] {
			outcome.Result.Header = outcome.Result.Header.With("Set-Cookie", cookie)
		}
	}
	return outcome
}
