// Package system supplies the methods that XML-RPC's clients expect of any
// server, to a backend that lacks them: introspection, and multicall.
package system

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

const (
	listMethods     = "system.listMethods"
	methodHelp      = "system.methodHelp"
	methodSignature = "system.methodSignature"
	multicall       = "system.multicall"

	// knownFor is how long the backend's list of methods is trusted.
	knownFor = time.Minute
)

func signature(returns string, params ...string) []service.Signature {
	s := service.Signature{Returns: returns}
	for _, param := range params {
		s.Params = append(s.Params, service.Param{Type: param})
	}
	return []service.Signature{s}
}

var supplied = []service.Method{
	{Name: listMethods, Help: "Lists the methods.", Signatures: signature("array")},
	{Name: methodHelp, Help: "Returns a method's help.", Signatures: signature("string", "string")},
	{Name: methodSignature, Help: "Returns a method's signatures.", Signatures: signature("array", "string")},
	{Name: multicall, Help: "Runs a list of calls in order, and returns each one's result or fault.", Signatures: signature("array", "array")},
}

func find(methods []service.Method, name string) (service.Method, bool) {
	i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == name })
	if i < 0 {
		return service.Method{}, false
	}
	return methods[i], true
}

// Lister is a backend for which a list of names costs less than a description.
type Lister interface {
	List(ctx context.Context, header call.Header) ([]service.Method, error)
}

// Backend is a [backend.Backend] that has the methods, whether or not its own does.
type Backend struct {
	backend.Backend
	// MaxReply bounds a multicall's answers together.
	MaxReply units.Size

	mu      sync.Mutex
	known   []service.Method
	knownAt time.Time
	knownTo call.Header
}

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	if _, ours := find(supplied, d.Method); !ours {
		return b.Backend.Send(ctx, d)
	}
	own, err := b.ownMethods(ctx, d.Method, d.Request.Header.Untraced())
	if unanswered, ok := errors.AsType[*backend.UnansweredError](err); ok && unanswered.Verdict != call.Lost {
		return unanswered.Outcome
	} else if err != nil && ctx.Err() != nil {
		return call.Outcome{Verdict: call.Deferred, Cause: "the backend did not say which methods it has"}
	}
	// A backend that cannot say is best placed to answer for itself.
	if _, has := find(own, d.Method); has || err != nil {
		return b.Backend.Send(ctx, d)
	}

	d.Reached()
	message, _ := format.Rewriting().Decode(d.Request)
	c, ok := message.(*xpc.Call)
	switch {
	case !ok:
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be read"}
	case c.Method == multicall:
		return b.multicall(ctx, d, c)
	}
	return backend.Answer(introspect(c, own))
}

func (b *Backend) ownMethods(ctx context.Context, wanted string, header call.Header) (methods []service.Method, err error) {
	b.mu.Lock()
	methods = b.known
	fresh := time.Since(b.knownAt) < knownFor
	same := b.knownTo == header
	b.mu.Unlock()
	// What one caller's credentials showed is not for another to be told.
	if _, has := find(methods, wanted); fresh && (same || has) {
		return methods, nil
	}
	if lister, ok := b.Backend.(Lister); ok {
		methods, err = lister.List(ctx, header)
	} else {
		var description service.Description
		description, err = b.Describe(ctx, header)
		methods = description.Methods
	}
	if err == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.known, b.knownAt, b.knownTo = methods, time.Now(), header
	}
	return methods, err
}

// xmlrpcTypes has the names that differ from XPC's.
var xmlrpcTypes = map[string]string{"float": "double", "date": "dateTime.iso8601", "binary": "base64", "map": "struct"}

func introspect(c *xpc.Call, own []service.Method) xpc.Message {
	all := slices.Clone(own)
	for _, method := range supplied {
		if _, has := find(own, method.Name); !has {
			all = append(all, method)
		}
	}
	if c.Method == listMethods {
		names := make(xpc.Array, len(all))
		for i, method := range all {
			names[i] = xpc.String(method.Name)
		}
		return &xpc.Response{Value: names}
	}

	var name [1]string
	if xpc.Unmarshal(xpc.Array(c.Params), &name) != nil {
		return &xpc.Fault{Code: funcs.BadParams, Text: c.Method + " takes a method's name"}
	}
	method, has := find(all, name[0])
	switch {
	case !has && len(own) > 0:
		return &xpc.Fault{Code: funcs.NoSuchMethod, Text: "there is no method " + excerpt.Quote(name[0])}
	case c.Method == methodHelp:
		return &xpc.Response{Value: xpc.String(method.Help)}
	}
	return &xpc.Response{Value: signaturesOf(method)}
}

// signaturesOf answers "undef", as is the custom, for what XML-RPC's signatures cannot say.
func signaturesOf(method service.Method) xpc.Value {
	const undefined = xpc.String("undef")
	var signatures xpc.Array
	for _, s := range method.Signatures {
		var types xpc.Array
		for _, param := range append([]service.Param{{Type: s.Returns}}, s.Params...) {
			if param.Type == service.Any || param.Repeats {
				return undefined
			}
			name, renamed := xmlrpcTypes[param.Type]
			if !renamed {
				name = param.Type
			}
			types = append(types, xpc.String(name))
		}
		signatures = append(signatures, types)
	}
	if signatures == nil {
		return undefined
	}
	return signatures
}
