// Package funcs calls ordinary Go functions with a call's parameters. It knows
// nothing of how the call arrived.
package funcs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"runtime/debug"
	"slices"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// The fault codes that XML-RPC servers customarily use.
const (
	NoSuchMethod     = -32601
	BadParams        = -32602
	InternalError    = -32603
	ApplicationError = -32500
)

// Methods are functions, or [Method]s, by name. Packages srgp/server and
// srgp/worker export this type and Method, so neither may change.
type Methods map[string]any

// Method is a function, with what its type cannot say.
type Method struct {
	Func any
	Help string
	// Params names the parameters, for the description.
	Params []string
	// Idempotent says that running it twice is harmless, so that a call which a
	// crash cuts short is run again, and does not end as unknown. Only srgp/server acts
	// on it: for a daemon, the endpoint's settings say which methods are.
	Idempotent bool
}

func methodOf(given any) Method {
	if method, ok := given.(Method); ok {
		return method
	}
	return Method{Func: given}
}

// Idempotent returns the names of the methods that are harmless to repeat.
func Idempotent(methods Methods) (names []string) {
	for name, given := range methods {
		if methodOf(given).Idempotent {
			names = append(names, name)
		}
	}
	return names
}

// Set is functions by their methods' names.
type Set struct {
	byName map[string]*function
	log    *slog.Logger
}

// New checks that each function can be called. Panics are reported to log.
func New(log *slog.Logger, methods Methods) (*Set, error) {
	s := &Set{byName: map[string]*function{}, log: log}
	var problems []error
	for _, name := range slices.Sorted(maps.Keys(methods)) {
		var err error
		s.byName[name], err = newFunction(name, methodOf(methods[name]))
		if err != nil {
			problems = append(problems, fmt.Errorf("the method %q: %w", name, err))
		}
	}
	return s, errors.Join(problems...)
}

// Describe lists the methods by name.
func (s *Set) Describe() (methods []service.Method) {
	for _, name := range slices.Sorted(maps.Keys(s.byName)) {
		methods = append(methods, s.byName[name].description)
	}
	return methods
}

// Run returns a call's response or fault. An error means that the call may have
// run, and has neither. It is the function's own, which wraps [wire.ErrUnknown], or
// that of ctx, if that ends first, whether or not the function takes notice.
func (s *Set) Run(ctx context.Context, scope *Scope, c *xpc.Call) (xpc.Message, error) {
	f := s.byName[c.Method]
	if f == nil {
		return &xpc.Fault{Code: NoSuchMethod, Text: "there is no method " + excerpt.Quote(c.Method)}, nil
	}
	ended := make(chan ending, 1)
	inner, stop := context.WithCancelCause(context.WithValue(ctx, scopeKey{}, scope))
	defer stop(nil)
	go func() {
		var end ending
		defer func() {
			if end.answer == nil && end.unknown == nil {
				// The caller may be a stranger, so the particulars go to the log.
				s.log.Error("a method panicked", "method", c.Method, "reference", scope.Reference,
					"panic", fmt.Sprint(recover()), "stack", string(debug.Stack()))
				end.answer = &xpc.Fault{Code: InternalError, Text: c.Method + " panicked; the server's log says why"}
			}
			ended <- end
		}()
		end.answer, end.unknown = f.call(inner, c.Params)
	}()
	stopRequested := scope.Stop
	for {
		select {
		case <-stopRequested:
			stop(errors.New("the call was asked to stop"))
			stopRequested = nil // and go on waiting, since its answer still counts
		case end := <-ended:
			// A fault after ctx has ended may come from being cut short, part done, so it is no answer.
			if _, failed := end.answer.(*xpc.Fault); failed && ctx.Err() != nil {
				return nil, ctx.Err()
			}
			return end.answer, end.unknown
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// ending is a function's answer, or else why it has none.
type ending struct {
	answer  xpc.Message
	unknown error
}

// UnsendableResult is the fault for a method that ran, and whose result cannot be encoded.
func UnsendableResult(method string, cause error) *xpc.Fault {
	return &xpc.Fault{Code: InternalError, Text: fmt.Sprintf("%s ran, and its result cannot be sent: %v", method, cause)}
}

// faultOf returns the fault that a function's error holds, or else makes one of its text.
func faultOf(err error) *xpc.Fault {
	if fault, ok := errors.AsType[*xpc.Fault](err); ok && fault != nil {
		return fault
	}
	return &xpc.Fault{Code: ApplicationError, Text: err.Error()}
}

func (f *function) call(ctx context.Context, params []xpc.Value) (_ xpc.Message, unknown error) {
	arguments, err := f.arguments(params)
	if err != nil {
		return &xpc.Fault{Code: BadParams, Text: err.Error()}, nil //nolint:nilerr // a fault is an answer
	}
	if f.takesContext {
		arguments = slices.Insert(arguments, 0, reflect.ValueOf(ctx))
	}
	results := f.value.Call(arguments)
	if f.givesError {
		err, _ = reflect.TypeAssert[error](results[len(results)-1])
	}
	switch {
	case errors.Is(err, wire.ErrUnknown): // even beside a fault, which might be run again
		return nil, err
	case err != nil:
		return faultOf(err), nil
	case !f.givesValue:
		return &xpc.Response{}, nil
	}
	value, err := xpc.Marshal(results[0].Interface())
	if err != nil {
		return UnsendableResult(f.description.Name, err), nil
	}
	return &xpc.Response{Value: value}, nil
}

func (f *function) arguments(params []xpc.Value) ([]reflect.Value, error) {
	name := f.description.Name
	variadic := f.value.Type().IsVariadic()
	switch {
	case variadic && len(params) < len(f.params)-1:
		return nil, fmt.Errorf("%s takes at least %d parameter(s), not %d", name, len(f.params)-1, len(params))
	case !variadic && len(params) != len(f.params):
		return nil, fmt.Errorf("%s takes %d parameter(s), not %d", name, len(f.params), len(params))
	}
	arguments := make([]reflect.Value, len(params), len(params)+1) // with room for a context
	for i, param := range params {
		target := reflect.New(f.params[min(i, len(f.params)-1)])
		if err := xpc.Unmarshal(param, target.Interface()); err != nil {
			return nil, fmt.Errorf("parameter %d of %s: %w", i+1, name, err)
		}
		arguments[i] = target.Elem()
	}
	return arguments, nil
}
