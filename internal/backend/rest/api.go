package rest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/xpc"
)

// API is what every backend on an HTTP API needs, however it finds a call's request.
type API struct {
	httpconn.Server
	Spellings dialect.Spellings
}

// Capabilities implements [backend.Backend].
func (API) Capabilities() call.Capabilities { return call.Capabilities{} }

// Read returns a stored call, with its dates and binary spelt as the API wants them.
func (a API) Read(request call.Payload) (*xpc.Call, error) {
	if !format.Alike(request.Format, call.JSONRPC) { // it was queued for another backend
		var err error
		request.Dialect = string(a.Spellings)
		request, err = format.Stored().Convert(request, call.JSONRPC)
		if err != nil {
			return nil, err
		}
	}
	message, err := format.Stored().Relaying().Decode(request)
	if c, isCall := message.(*xpc.Call); isCall && err == nil {
		return c, nil
	}
	return nil, cmp.Or(err, errors.New("it is not a call"))
}

// Request is one to an API. Its Path, which is below the address's, and its Query are escaped already.
type Request struct {
	Verb, Path, Query string
	Header            call.Header
	// Body is JSON, or nil.
	Body []byte
}

// Exchange sends a request, once.
func (a API) Exchange(ctx context.Context, request Request, connected func()) (httpconn.Reply, error) {
	at := *a.URL
	at.RawPath = strings.TrimSuffix(at.EscapedPath(), "/") + request.Path
	at.Path, _ = url.PathUnescape(at.RawPath) // both parts have valid escapes
	a.URL = &at

	// A caller's own query string is never passed on: it could outrank the mapping's.
	header := call.Header("").With("Accept", "application/json")
	for name, value := range request.Header.All() {
		if name != call.QueryField {
			header = header.With(name, value)
		}
	}
	if request.Body != nil {
		header = header.With("Content-Type", "application/json")
	}
	memory.From(ctx).TakeOwed(format.WorkingMemory(request.Body))
	return a.Ask(ctx, request.Verb, header.With(call.QueryField, request.Query), request.Body, connected)
}

var jsonStart = regexp.MustCompile(`^\s*[\[{"]`)

// Response reads a reply with a status of success, if it is an answer. An empty 200 is not:
// proxies and crashed scripts send those. If reshape is not nil, it gives the result for the body.
func Response(reply httpconn.Reply, reshape func(xpc.Value) (xpc.Value, error)) (_ call.Outcome, ok bool) {
	body := reply.Body
	switch {
	case reply.TooLarge != nil:
		return unreadable(reply.TooLarge), jsonStart.Match(body)
	case reply.CutShort != nil:
		return call.Outcome{}, false
	case reply.Status != http.StatusOK && len(bytes.TrimSpace(body)) == 0:
		body = []byte("null")
	}
	raw, isJSON := plainjson.Whole(body)
	if !isJSON {
		return call.Outcome{}, false
	}
	if reshape == nil {
		return Result(raw), true
	}
	value, err := plainjson.Decode(body)
	if err != nil {
		return unreadable(errors.New("a value in it cannot be read")), true
	}
	value, err = reshape(value)
	if err != nil {
		return unreadable(err), true
	}
	return answers.Outcome(&xpc.Response{Value: value}), true // whose format keeps a date or binary that reshape has made
}

// Result is the outcome of a call that has a response.
func Result(value xpc.Value) call.Outcome {
	return answered(format.Envelope{Message: &xpc.Response{Value: value}})
}

// Fault is the outcome of a call that has a fault. data may be nil.
func Fault(fault *xpc.Fault, data xpc.Value) call.Outcome {
	return answered(format.Envelope{Message: fault, Data: data})
}

// answered stores JSON-RPC, which alone has a place for a fault's data.
func answered(answer format.Envelope) call.Outcome {
	result, err := format.Stored().Write(answer, call.JSONRPC, call.Style{})
	if err != nil {
		return unreadable(errors.New("it cannot be written as JSON"))
	}
	return call.Outcome{Verdict: call.Answered, Result: result}
}

// unreadable takes a cause that quotes no value.
func unreadable(cause error) call.Outcome {
	return call.Outcome{Verdict: call.Answered, Cause: cause.Error()}
}

// NotSent is the outcome of a call that has no request. The detail may quote parameters, and is not logged.
func NotSent(cause string, detail error) call.Outcome {
	return backend.WithMessage(call.Outcome{Verdict: call.Refused, Cause: cause}, detail.Error())
}
