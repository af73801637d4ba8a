// Package odoo serves the callers of Odoo's XML-RPC and JSON-RPC from its JSON-2 API.
package odoo

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"slices"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// Backend is a [backend.Backend].
type Backend struct {
	rest.API
	// service is the last part of the endpoint's path.
	service    string
	listed     []listedSignature
	documented documentedSignatures
}

// New takes the settings of the backend's endpoint.
func New(api rest.API, e settings.Endpoint) *Backend {
	return &Backend{API: api, service: path.Base(e.Path), listed: listedSignatures(e.Methods)}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.JSONRPC }

// Describe implements [backend.Backend]. Odoo's XML-RPC lists no methods, so this only finds out that it answers.
func (b *Backend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	outcome := session{Backend: b, header: header, reached: func() {}}.version(ctx)
	if outcome.Verdict != call.Answered {
		return service.Description{}, &backend.UnansweredError{Outcome: outcome}
	}
	return service.Description{Help: service.Unlisted}, nil
}

// Send implements [backend.Backend]. Of the requests that it makes, only the last can change anything.
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	c, err := b.Read(d.Request)
	if err != nil {
		return rest.NotSent("the call cannot be written as JSON", err)
	}
	s := session{Backend: b, reached: d.Reached}
	for name, value := range d.Request.Header.All() {
		if name != "Cookie" { // a session's would stand in for the key, or contradict it
			s.header = s.header.With(name, value)
		}
	}
	// As in Odoo, common runs no model's method. It would be a way round the rules of the endpoint for object.
	switch {
	case c.Method == "version" && b.service != "object":
		return s.version(ctx)
	case (c.Method == "authenticate" || c.Method == "login") && b.service != "object":
		return s.authenticate(ctx, c.Params)
	case (c.Method == "execute" || c.Method == "execute_kw") && b.service != "common":
		return s.execute(ctx, c)
	}
	return fault(dialect.OdooFailure, "Method not available %s", c.Method)
}

// session is one call's requests.
type session struct {
	*Backend
	header        call.Header
	reached       func()
	database, key string
}

var headerValue = regexp.MustCompile(`^[!-~]([ -~]*[!-~])?$`)

// signIn takes the database and the API key from a call's first three parameters, and reports whether they can be sent.
func (s *session) signIn(params []xpc.Value) bool {
	database, _ := params[0].(xpc.String)
	key, _ := params[2].(xpc.String)
	s.database = string(database)
	s.key = string(key)
	if !headerValue.MatchString(s.database) || !headerValue.MatchString(s.key) {
		return false
	}
	s.header = s.header.With("X-Odoo-Database", s.database).With("Authorization", "bearer "+s.key)
	return true
}

// ask makes one request. If reshape is not nil, it gives the result for a response.
func (s session) ask(ctx context.Context, request rest.Request, reshape func(xpc.Value) (xpc.Value, error)) call.Outcome {
	request.Header = s.header
	reply, err := s.Exchange(ctx, request, s.reached)
	if err != nil {
		return httpconn.Failed(err)
	}
	// Odoo's callers expect a fault for a wrong key, where any other server's 401 is a refusal.
	if reply.Status == http.StatusUnauthorized && !slices.Contains(slices.Concat(s.RetryOn, s.RefuseOn), reply.Status) {
		if outcome, isOdoos := s.faultOf(reply); isOdoos {
			return outcome
		}
	}
	return s.JudgeBy(reply, func() (call.Outcome, bool) {
		if reply.Status == http.StatusOK {
			return rest.Response(reply, reshape)
		}
		return s.faultOf(reply)
	})
}

// run calls a model's method.
func (s session) run(
	ctx context.Context, model, method string, arguments xpc.Map, reshape func(xpc.Value) (xpc.Value, error),
) call.Outcome {
	body, err := plainjson.Encode(arguments)
	if err != nil {
		return rest.NotSent("the call cannot be written as JSON", err)
	}
	return s.ask(ctx, rest.Request{Verb: http.MethodPost, Path: "/json/2/" + model + "/" + method, Body: body}, reshape)
}

// fault is one that Odoo would give for a call which it does not run.
func fault(code int64, text string, args ...any) call.Outcome {
	f := &xpc.Fault{Code: code, Text: fmt.Sprintf(text, args...)}
	return rest.Fault(f, dialect.OdooException(f))
}
