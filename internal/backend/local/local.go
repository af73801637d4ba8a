// Package local is the way out to Go functions in this process.
package local

import (
	"context"
	"errors"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// Backend is a [backend.Backend].
type Backend struct {
	Help  string
	Funcs *funcs.Set
}

// Capabilities implements [backend.Backend].
func (*Backend) Capabilities() call.Capabilities {
	return call.Capabilities{Stoppable: true}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.JSON }

// Close implements [backend.Backend].
func (*Backend) Close() {}

// Describe implements [backend.Backend].
func (b *Backend) Describe(context.Context, call.Header) (service.Description, error) {
	return service.Description{Help: b.Help, Methods: b.Funcs.Describe()}, nil
}

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	message, _ := format.Stored().Decode(d.Request)
	c, ok := message.(*xpc.Call)
	if !ok {
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be read"}
	}
	d.Reached()
	scope := &funcs.Scope{Client: d.Client, Reference: d.Reference, Progress: d.Progress, Stop: d.Stop}
	if d.Session != "" {
		scope.Session = funcs.NewSession(d.Values)
	}
	answer, err := b.Funcs.Run(ctx, scope, c)
	switch {
	case errors.Is(err, wire.ErrUnknown):
		unknown := call.Outcome{Verdict: call.Lost, Cause: "the method cannot tell whether its work was done"}
		return backend.WithMessage(unknown, err.Error())
	case err != nil:
		return call.Outcome{Verdict: call.Lost}
	}
	outcome := answers.Outcome(answer)
	outcome.Session = scope.Session.Changes()
	return outcome
}
