// Package srgp is the way out to another SRGP server. Such a server runs a call
// once however often it is sent, so a lost answer can be asked for again.
package srgp

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// tokenKey is where a session keeps the Token of its twin at the server.
const tokenKey = "token"

// Backend is a [backend.Backend].
type Backend struct{ httpconn.Server }

// Capabilities implements [backend.Backend].
func (*Backend) Capabilities() call.Capabilities {
	return call.Capabilities{Stoppable: true, KeepsReferences: true}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.XPC }

// Describe implements [backend.Backend]. SRGP leaves the form of a description
// open, so a server that is not one of ours may have no methods to show.
func (b *Backend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	reply, err := b.Ask(ctx, http.MethodGet, header.With("Accept", service.Accept), nil, func() {})
	if err != nil {
		return service.Description{}, &backend.UnansweredError{Outcome: httpconn.Failed(err)}
	}
	if reply.Status != http.StatusOK {
		return service.Description{}, &backend.UnansweredError{Outcome: b.Judge(reply, 0, "")}
	}
	description, isOurs := service.Read(reply.Body)
	if !isOurs {
		description = service.Description{Help: service.Unlisted}
	}
	return description, nil
}

// Send implements [backend.Backend]. It sees the call through 202s, lost replies
// and the server's restarts, until ctx ends.
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	request, err := format.Stored().Convert(d.Request, call.XPC)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the call cannot be written as XPC"}
	}
	a := &attempt{Backend: b, Delivery: d, body: request.Body, token: d.Values[tokenKey]}
	if a.token == "" && d.Session != "" {
		a.token = wire.NewToken
	}
	outcome := a.run(ctx)
	if a.token != d.Values[tokenKey] && a.token != wire.NewToken {
		outcome.Session = map[string]string{tokenKey: a.token}
	}
	return outcome
}
