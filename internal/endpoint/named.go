package endpoint

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// Rules, guards and expressions see parameters by position, however the caller
// gave them and the backend takes them. A method's names lead from one to the other.

// Describer asks an endpoint for [Endpoint.ListMethods], on a caller's behalf. Its error is returned as it is.
type Describer interface {
	MethodsOf(e *Endpoint, header call.Header) ([]service.Method, error)
}

// ListMethods returns the backend's methods, with their signatures where it names parameters.
// It falls back on the last description if the backend is down, or if mayAsk is false.
func (e *Endpoint) ListMethods(ctx context.Context, header call.Header, mayAsk bool) (methods []service.Method, err error) {
	if mayAsk {
		methods, err = e.descriptions.Methods(ctx, header)
		if err == nil {
			return methods, nil
		}
	}
	if last, found := e.descriptions.Last(header); found {
		return last.Methods, nil
	}
	if err == nil {
		err = errors.New("the endpoint is paused")
	}
	return nil, err
}

// paramNames are those of one method, in order. The list is nil if they are not known.
type paramNames struct {
	list []string
	// lastRepeats says that the last name is for an array of all the remaining parameters.
	lastRepeats bool
}

// listedNames returns the first params list for any of a method's names.
func (e *Endpoint) listedNames(methodNames ...string) paramNames {
	for _, table := range e.tables {
		if table.Params != nil && slices.ContainsFunc(methodNames, table.names.Has) {
			return paramNames{list: table.Params}
		}
	}
	return paramNames{}
}

// describedNames takes the first signature that names all of some parameters.
func describedNames(methods []service.Method, method string, named xpc.Map) (names paramNames) {
	i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == method })
	if i < 0 {
		return names
	}
	for _, signature := range methods[i].Signatures {
		candidate := paramNames{list: []string{}}
		for _, param := range signature.Params {
			candidate.list = append(candidate.list, param.Name)
			candidate.lastRepeats = param.Repeats
		}
		if slices.Contains(candidate.list, "") {
			continue
		}
		names = candidate // if none fits, this one will say what is amiss
		if _, err := names.inOrder(named); err == nil {
			break
		}
	}
	return names
}

// fillInParams gives a call with named parameters its Params, if its method's names are known, and returns those.
func (e *Endpoint) fillInParams(
	message format.Envelope, calledAs string, describer Describer, passed Passed,
) (paramNames, error) {
	c := message.Call()
	names := e.listedNames(c.Method, calledAs)
	if message.Named == nil {
		return names, nil
	}
	switch {
	case names.list != nil:
	case len(message.Named) == 0:
		names.list = []string{}
	case e.takesNames():
		return names, nil
	case describer != nil && !format.Of(e.backend.Format()).Synchronous: // whose introspection has no names
		methods, err := describer.MethodsOf(e, passed.Header())
		if err != nil {
			return names, err
		}
		names = describedNames(methods, c.Method, message.Named)
	}
	if names.list == nil {
		return names, errUnnamed(c.Method)
	}
	var err error
	c.Params, err = names.inOrder(message.Named)
	return names, err
}

func errUnnamed(method string) error {
	return fmt.Errorf("the names of the parameters of %s are not known: send them as an array, "+
		"or list them as params in an [[endpoint.method]]", excerpt.Quote(method))
}

// readsParams reports whether a setting looks for one of the call's parameters by its position.
func (p policy) readsParams() bool {
	return slices.ContainsFunc(p.invocations, func(v invocation) bool {
		return len(v.guard.ReferenceFrom) > 0 || v.verify.IsSet() || v.orderBy != ""
	})
}

// inOrder ends with the last parameter that is given. One that is left out before that is a nil Value.
func (n paramNames) inOrder(named xpc.Map) ([]xpc.Value, error) {
	params := make([]xpc.Value, len(n.list))
	given := 0
	for _, member := range named {
		i := slices.Index(n.list, member.Key)
		if i < 0 {
			return nil, fmt.Errorf("%s is not one of the method's parameters (%s)",
				excerpt.Quote(member.Key), strings.Join(n.list, ", "))
		}
		params[i] = member.Value
		given = max(given, i+1)
	}
	if !n.lastRepeats || given < len(params) {
		return params[:given], nil
	}
	rest, isArray := params[given-1].(xpc.Array)
	if !isArray {
		return nil, fmt.Errorf("the parameter %s must be an array", n.list[given-1])
	}
	return append(params[:given-1], rest...), nil
}

// byPosition returns a call that has named parameters as a positional caller would make it, if one could.
func (n paramNames) byPosition(method string, named xpc.Map) (_ format.Envelope, ok bool) {
	params, err := n.inOrder(named)
	hasGap := slices.ContainsFunc(params, func(v xpc.Value) bool { return v == nil })
	return format.Envelope{Message: &xpc.Call{Method: method, Params: params}}, err == nil && !hasGap
}

// reshape gives a request's parameters by position if they have names, and by name if not, as a params list allows.
func (e *Endpoint) reshape(request Request) (_ format.Envelope, ok bool) {
	message, err := e.read(payloadOf(request, e.style), request.Method)
	if err != nil {
		return message, false
	}
	c := message.Call()
	names := e.listedNames(e.unalias(c.Method), c.Method)
	if message.Named != nil {
		return names.byPosition(c.Method, message.Named)
	}
	message.Named, err = names.byName(c.Params)
	return message, err == nil
}

func (n paramNames) byName(params []xpc.Value) (xpc.Map, error) {
	if len(params) > len(n.list) {
		return nil, fmt.Errorf("it has %d parameters, and the method takes %d (%s)",
			len(params), len(n.list), strings.Join(n.list, ", "))
	}
	named := make(xpc.Map, len(params))
	for i, param := range params {
		named[i] = xpc.Member{Key: n.list[i], Value: param}
	}
	return named, nil
}

// takesNames is true of an endpoint with no backend, whose calls can only be repeats.
func (e *Endpoint) takesNames() bool {
	return e.backend == nil || format.Of(e.backend.Format()).NamedParams && e.dialect.Write.Params() != dialect.ByPosition
}

// write puts a call into the backend's format, with its parameters by name or by position, as that takes them.
func (e *Endpoint) write(message format.Envelope, names paramNames, style call.Style) (call.Payload, error) {
	c := message.Call()
	message.ID = nil
	message.Notification = false // only an answer proves that a call ran
	var err error
	switch {
	case message.Named != nil && !e.takesNames():
		c.Params, err = names.inOrder(message.Named)
		message.Named = nil
		// The backend's default for it need not be nil.
		if gap := slices.IndexFunc(c.Params, func(v xpc.Value) bool { return v == nil }); gap >= 0 {
			err = fmt.Errorf("the parameter %s is left out, and a later one is given", names.list[gap])
		}
	case message.Named == nil && names.list != nil && e.dialect.Write.Params() == dialect.ByName && e.takesNames():
		message.Named, err = names.byName(c.Params)
	}
	if err != nil {
		return call.Payload{}, err
	}
	return e.codec.Write(message, e.backend.Format(), style)
}

// writeOwn is for a call that the settings ask for.
func (e *Endpoint) writeOwn(c *xpc.Call) (call.Payload, error) {
	return e.write(format.Envelope{Message: c}, e.listedNames(e.namesOf(c.Method)...), e.style)
}

// readStored reads a call's request, and gives it its Params. If it cannot tell their
// order, it returns the message all the same, with [format.ErrNamedParams].
func (e *Endpoint) readStored(codec *format.Codec, request call.Payload) (format.Envelope, error) {
	message, err := codec.Read(request)
	c := message.Call()
	switch {
	case err != nil:
		return message, err
	case c == nil:
		return message, errors.New("it is not a call")
	case message.Named == nil:
		return message, nil
	}
	c.Params, err = e.listedNames(e.namesOf(c.Method)...).inOrder(message.Named)
	if err != nil {
		return message, format.ErrNamedParams
	}
	return message, nil
}
