package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/httprpc"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// bareServer is an XML-RPC or a JSON-RPC server with no gateway before it. It is reached as a
// gateway would reach it, so a call is sent once.
type bareServer struct {
	*httprpc.Backend
	protocol string
	header   call.Header
}

func errBare(what string) error {
	return usagef("this is a bare XML-RPC or JSON-RPC server, which keeps no References or sessions: "+
		"%s needs srgpd in front of it", what)
}

func (c *connection) openBare(t *Terminal, given string) (*bareServer, error) {
	a, err := address.Parse(given)
	if err != nil || a.URL == nil {
		return nil, usagef("the server %w", cmp.Or(err, errors.New("must be one that can be dialled")))
	}
	secure, err := certs.Dialing(c.CA, c.Cert, c.CertKey)
	if err != nil {
		return nil, usagef("%w", err)
	}
	fields, err := c.withoutKey().headers(t, http.Header{})
	if err != nil {
		return nil, err
	}
	s := &bareServer{Backend: httprpc.New(a.Protocol, a.Server(secure, defaults.Reply, false), ""), protocol: a.Protocol}
	for name := range fields {
		s.header = s.header.With(name, fields.Get(name))
	}
	return s, nil
}

// guessDialect ignores trouble, which the next request will meet too.
func (s *bareServer) guessDialect(ctx context.Context) dialect.Preset {
	methods, err := s.List(ctx, s.header)
	if err != nil && s.protocol == address.JSONRPC {
		methods, _ = s.InVersion1().List(ctx, s.header)
	}
	return dialect.Guess(methods, s.URL.Path)
}

func (s *bareServer) speak(preset dialect.Preset) {
	s.Backend = httprpc.New(s.protocol, s.Server, preset.Write)
}

func (s *bareServer) describe(ctx context.Context) (service.Description, error) {
	if s.protocol == address.JSONRPC {
		s.speak(s.guessDialect(ctx))
	}
	description, err := s.Describe(ctx, s.header)
	if unanswered, ok := errors.AsType[*backend.UnansweredError](err); ok && unanswered.Verdict == call.Unreachable {
		err = exitError{exitNoConnection, err}
	}
	description.Endpoint = s.URL.Path
	return description, err
}

func (c *callCommand) callBare(ctx context.Context, t *Terminal, s *bareServer, params []xpc.Value) error {
	if flag := c.flagNeedingGateway(); flag != "" {
		return errBare(flag)
	}
	preset, err := dialect.Named(c.Dialect)
	if err != nil {
		return usagef("--dialect: %w", err)
	}
	if c.Dialect == "" {
		preset = s.guessDialect(ctx)
	}
	s.speak(preset)
	message := format.Envelope{Message: &xpc.Call{Method: c.Method, Params: params}}
	if c.Named {
		message = format.Envelope{Message: &xpc.Call{Method: c.Method}, Named: params[0].(xpc.Map)}
	}
	request, err := format.Stored().Write(message, s.Format(), call.Style{Dialect: string(preset.Write)})
	if err != nil {
		return usagef("%w", err)
	}
	request.Header = s.header
	outcome := s.Send(ctx, call.Delivery{Request: request, Reached: func() {}})

	cause := answers.Cause(&call.Record{Cause: outcome.Cause, Result: outcome.Result})
	switch outcome.Verdict {
	case call.Answered:
		return c.Connection.printAnswer(t, outcome)
	case call.Unreachable:
		return exitError{exitNoConnection, errors.New(cause)}
	case call.Lost:
		if ctx.Err() != nil {
			return exitError{exitUnknown, fmt.Errorf("the call may have run: stopped waiting (%w)", ctx.Err())}
		}
		return exitError{exitUnknown, errors.New("the call may have run: " + cause)}
	default:
		return exitError{exitNotRun, errors.New("the call did not run: " + cause)}
	}
}

// flagNeedingGateway returns a flag that was given and that a bare server cannot honour, or "".
func (c *callCommand) flagNeedingGateway() string {
	switch {
	case c.Reference != nil:
		return "--reference"
	case c.Async:
		return "--async"
	case c.NotBefore != "":
		return "--not-before"
	case c.OrderKey != nil:
		return "--order-key"
	case c.Token == wire.NewToken:
		return "--token new"
	}
	return ""
}

func (c *connection) printAnswer(t *Terminal, outcome call.Outcome) error {
	answer, unreadable := answers.Decode(outcome.Result, outcome.Cause)
	switch answer := answer.Message.(type) {
	case *xpc.Fault:
		return answer
	case *xpc.Response:
		if answer.Value == nil {
			return c.print(t, xpc.Nil{})
		}
		return c.print(t, answer.Value)
	}
	return exitError{exitNoResult, errors.New(unreadable.Text)}
}
