// Package rest is the way out to an HTTP API that speaks JSON. The settings map each method to a request.
package rest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// Expression computes a value from a call. Its error may quote the variables.
type Expression = func(variables map[string]xpc.Value) (xpc.Value, error)

// Route is an [endpoint.method.http] table, compiled.
type Route struct {
	Methods pattern.Set
	Verb    string
	// Path gives a string that is escaped already. Each of the others may be nil.
	Path, Query, Body, Result Expression
	Headers                   map[string]Expression
	// FaultOn is nil unless the settings list the statuses.
	FaultOn []int
}

// usualFaults are taken for the API's own only with a JSON body, since a proxy sends them too.
var usualFaults = []int{http.StatusBadRequest, http.StatusNotFound, http.StatusConflict, http.StatusUnprocessableEntity}

const methodNotFound = -32601

// Backend is a [backend.Backend].
type Backend struct {
	API
	// Routes are tried in order, and Methods are those of theirs that have plain names.
	Routes  []Route
	Methods []service.Method
}

// Format implements [backend.Backend]. This one has the values of a JSON body, and parameters by position.
func (*Backend) Format() call.Format { return call.JSONRPC1 }

// Capabilities implements [backend.Backend].
func (b *Backend) Capabilities() call.Capabilities {
	return call.Capabilities{HasMethod: func(name string) bool { return b.routeOf(name) != nil }}
}

// routeOf returns nil for a method that has no table.
func (b *Backend) routeOf(method string) *Route {
	for i := range b.Routes {
		if b.Routes[i].Methods.Has(method) {
			return &b.Routes[i]
		}
	}
	return nil
}

// List implements [description.Lister].
func (b *Backend) List(context.Context, call.Header) ([]service.Method, error) { return b.Methods, nil }

// Describe implements [backend.Backend]. The settings know the methods, so it only finds out that the API is there.
func (b *Backend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	if _, err := b.Ask(ctx, http.MethodOptions, header, nil, func() {}); err != nil {
		if outcome := httpconn.Failed(err); outcome.Verdict == call.Unreachable {
			return service.Description{}, &backend.UnansweredError{Outcome: outcome}
		}
	}
	return service.Description{Methods: b.Methods}, nil
}

// Send implements [backend.Backend].
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	c, err := b.Read(d.Request)
	if err != nil {
		return NotSent("the call cannot be written as JSON", err)
	}
	route := b.routeOf(c.Method)
	if route == nil {
		return Fault(&xpc.Fault{Code: methodNotFound, Text: "there is no method " + excerpt.Quote(c.Method)}, nil)
	}
	variables := map[string]xpc.Value{
		"method":    xpc.String(c.Method),
		"params":    xpc.Array(c.Params),
		"reference": xpc.String(d.Reference),
		"user":      xpc.String(d.User),
	}
	request, key, err := route.request(variables)
	if err != nil {
		return NotSent("http."+key+" cannot be worked out for this call", err)
	}
	request.Header = d.Request.Header + request.Header // the later of two fields counts
	reply, err := b.Exchange(ctx, request, d.Reached)
	if err != nil {
		return httpconn.Failed(err)
	}
	return b.JudgeBy(reply, func() (call.Outcome, bool) { return route.answer(reply, variables) })
}

// request returns, with an error, the key of the expression that failed.
func (r Route) request(variables map[string]xpc.Value) (request Request, key string, _ error) {
	path, err := r.Path(variables)
	if err != nil {
		return request, "path", err
	}
	request = Request{Verb: r.Verb, Path: string(path.(xpc.String))}
	if r.Query != nil {
		query, err := r.Query(variables)
		if err == nil {
			request.Query, err = encodeQuery(query)
		}
		if err != nil {
			return request, "query", err
		}
	}
	for name, header := range r.Headers {
		text, err := headerValue(header, variables)
		if err != nil {
			return request, "headers." + name, err
		}
		request.Header = request.Header.With(name, text)
	}
	if r.Body != nil {
		body, err := r.Body(variables)
		if err == nil {
			request.Body, err = plainjson.Encode(body)
		}
		if err != nil {
			return request, "body", err
		}
	}
	return request, "", nil
}

// headerValue is "" for a header that is left out.
func headerValue(header Expression, variables map[string]xpc.Value) (string, error) {
	value, err := header(variables)
	if err != nil {
		return "", err
	}
	switch value := value.(type) {
	case xpc.Nil:
		return "", nil
	case xpc.Int, xpc.BigInt:
		return textOf(value)
	case xpc.String:
		if !strings.ContainsFunc(string(value), unicode.IsControl) {
			return string(value), nil
		}
	}
	return "", errors.New("it must give one line of text, an integer or null")
}

// encodeQuery repeats the name of a list, and leaves out a null.
func encodeQuery(query xpc.Value) (string, error) {
	members, isMap := query.(xpc.Map)
	if !isMap {
		return "", errors.New("it must give a map")
	}
	var pairs []string
	for _, member := range members {
		values, isList := member.Value.(xpc.Array)
		if !isList {
			values = xpc.Array{member.Value}
		}
		for _, value := range values {
			switch value.(type) {
			case xpc.Nil:
				continue
			case xpc.Array, xpc.Map:
				return "", fmt.Errorf("%s must be a scalar, or a list of those", excerpt.Quote(member.Key))
			}
			text, err := textOf(value)
			if err != nil {
				return "", err
			}
			pairs = append(pairs, url.QueryEscape(member.Key)+"="+url.QueryEscape(text))
		}
	}
	return strings.Join(pairs, "&"), nil
}

func textOf(scalar xpc.Value) (string, error) {
	if text, isString := scalar.(xpc.String); isString {
		return string(text), nil
	}
	written, err := plainjson.Encode(scalar)
	return strings.Trim(string(written), `"`), err // a date or base64, which have no escapes
}

// answer reads a reply as a response or a fault, if it is one.
func (r Route) answer(reply httpconn.Reply, variables map[string]xpc.Value) (_ call.Outcome, ok bool) {
	if reply.Status/100 != 2 {
		return r.fault(reply)
	}
	if r.Result == nil {
		return Response(reply, nil)
	}
	return Response(reply, func(response xpc.Value) (xpc.Value, error) {
		variables["response"] = response
		result, err := r.Result(variables)
		if err != nil {
			return nil, errors.New("http.result cannot be worked out for the API's response")
		}
		return result, nil
	})
}

// fault has the status for its code, and any JSON for its data.
func (r Route) fault(reply httpconn.Reply) (_ call.Outcome, ok bool) {
	isListed := slices.Contains(r.FaultOn, reply.Status)
	isUsual := r.FaultOn == nil && slices.Contains(usualFaults, reply.Status)
	if !isListed && !isUsual || reply.CutShort != nil || reply.TooLarge != nil {
		return call.Outcome{}, false
	}
	fault := &xpc.Fault{Code: int64(reply.Status)}
	if data, err := plainjson.Decode(reply.Body); err == nil {
		fault.Text = dialect.TextOfError(data)
		return Fault(fault, data), true
	}
	if _, isPage := excerpt.Page(reply.Body); isPage || !isListed {
		return call.Outcome{}, false
	}
	fault.Text = cmp.Or(strings.TrimSpace(string(reply.Body)), http.StatusText(reply.Status))
	return Fault(fault, nil), true
}
