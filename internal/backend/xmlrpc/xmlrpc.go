// Package xmlrpc is the way out to an XML-RPC server over HTTP or HTTPS.
package xmlrpc

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/internal/version"
)

// Backend is a [backend.Backend].
type Backend struct {
	target  *url.URL
	header  http.Header
	client  *httpconn.Client
	codec   *format.Codec
	retryOn []int
}

// New returns a backend that posts to target, with any user and password in it
// as Basic credentials. retryOn lists the statuses that mean "did not run".
func New(target *url.URL, client *httpconn.Client, codec *format.Codec, retryOn []int) *Backend {
	request := http.Request{Header: http.Header{
		"Content-Type":    {"text/xml"}, // old servers refuse a charset
		"Accept-Encoding": {"gzip"},
		"User-Agent":      {"srgpd/" + version.String()},
	}}
	if target.User != nil {
		password, _ := target.User.Password()
		request.SetBasicAuth(target.User.Username(), password)
	}
	return &Backend{target, request.Header, client, codec, retryOn}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.XMLRPC }

// Close implements [backend.Backend].
func (b *Backend) Close() { b.client.Close() }

// Send implements [engine.Backend].
func (b *Backend) Send(ctx context.Context, d engine.Delivery) call.Outcome {
	request, err := b.codec.Convert(d.Request, call.XMLRPC)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the call cannot be written as XML-RPC"}
	}
	reply, err := b.client.Do(ctx, &http.Request{
		Method:        http.MethodPost,
		URL:           b.target,
		Header:        b.header,
		Body:          io.NopCloser(bytes.NewReader(request.Body)),
		ContentLength: int64(len(request.Body)), // old servers cannot read chunks
	}, d.Reached)
	switch {
	case err != nil:
		return httpconn.Failed(err)
	case reply.Status != http.StatusOK:
		return reply.Rejected(b.retryOn)
	case reply.Unreadable != nil:
		return call.Outcome{Verdict: call.Answered, Cause: reply.Unreadable.Error()}
	}
	return call.Outcome{Verdict: call.Answered, Result: call.Payload{Format: call.XMLRPC, Zone: request.Zone, Body: reply.Body}}
}
