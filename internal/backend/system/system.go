// Package system supplies the methods that XML-RPC's clients expect of any
// server, to a backend that lacks them: introspection, and multicall.
package system

import (
	"context"
	"errors"
	"slices"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/description"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

const (
	listMethods     = "system.listMethods"
	methodHelp      = "system.methodHelp"
	methodSignature = "system.methodSignature"
)

var supplied = []service.Method{
	{Name: listMethods, Help: "Lists the methods.", Signatures: signature("array")},
	{Name: methodHelp, Help: "Returns a method's help.", Signatures: signature("string", "string")},
	{Name: methodSignature, Help: "Returns a method's signatures.", Signatures: signature("array", "string")},
	{
		Name:       multicall.Method,
		Help:       "Runs a list of calls in order, and returns each one's result or fault.",
		Signatures: signature("array", "array"),
	},
}

func signature(returns string, params ...string) []service.Signature {
	s := service.Signature{Returns: returns}
	for _, param := range params {
		s.Params = append(s.Params, service.Param{Type: param})
	}
	return []service.Signature{s}
}

func find(methods []service.Method, name string) (service.Method, bool) {
	i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == name })
	if i < 0 {
		return service.Method{}, false
	}
	return methods[i], true
}

// Backend is a [backend.Backend] that has the methods, whether or not its own does.
type Backend struct {
	backend.Backend
	// Descriptions says which methods its own has.
	Descriptions *description.Cache
	// MaxReply bounds a multicall's answers together.
	MaxReply units.Size
}

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	// A JSON-RPC server's own multicall writes its faults as errors, which callers in other formats cannot read.
	if d.Method == multicall.Method && format.Of(b.Format()).RequestIDs && !format.Alike(d.Format, b.Format()) {
		return b.supply(ctx, d, nil)
	}
	if _, ours := find(supplied, d.Method); !ours || b.Descriptions.Has(d.Method) {
		return b.Backend.Send(ctx, d)
	}
	own, err := b.Descriptions.Methods(ctx, d.Request.Header.Untraced())
	if unanswered, ok := errors.AsType[*backend.UnansweredError](err); ok && unanswered.Verdict != call.Lost {
		return unanswered.Outcome
	}
	if err != nil && ctx.Err() != nil {
		return call.Outcome{Verdict: call.Deferred, Cause: "the backend did not say which methods it has"}
	}
	// A backend that cannot say is best placed to answer for itself.
	if _, has := find(own, d.Method); has || err != nil {
		return b.Backend.Send(ctx, d)
	}
	d.Reached()
	return b.supply(ctx, d, own)
}

// SendEach runs a multicall's entries one by one, even if the backend has a multicall of its own.
func (b *Backend) SendEach(ctx context.Context, d call.Delivery) call.Outcome {
	return b.supply(ctx, d, nil)
}

// supply answers in the backend's place. own are its methods.
func (b *Backend) supply(ctx context.Context, d call.Delivery, own []service.Method) call.Outcome {
	memory.From(ctx).TakeOwed(format.WorkingMemory(d.Request.Body))
	message, _ := format.Rewriting().Decode(d.Request)
	c, ok := message.(*xpc.Call)
	switch {
	case !ok:
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be read"}
	case c.Method == multicall.Method:
		return b.sendEach(ctx, d, c)
	}
	return answers.Outcome(introspect(c, own))
}
