package odoo

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

// These are the methods of Odoo's service "common".

func (s session) version(ctx context.Context) call.Outcome {
	return s.ask(ctx, rest.Request{Verb: http.MethodGet, Path: "/web/version"}, func(response xpc.Value) (xpc.Value, error) {
		members, _ := response.(xpc.Map)
		info, _ := members.Get("version_info").(xpc.Array)
		if len(info) < 2 {
			return nil, errors.New("it has no version_info")
		}
		return xpc.Map{
			{Key: "server_version", Value: members.Get("version")},
			{Key: "server_version_info", Value: info},
			{Key: "server_serie", Value: xpc.String(fmt.Sprintf("%v.%v", info[0], info[1]))},
			{Key: "protocol_version", Value: xpc.Int(1)},
		}, nil
	})
}

// authenticate gives the id of the key's user if that has the login, and otherwise false.
func (s session) authenticate(ctx context.Context, params []xpc.Value) call.Outcome {
	if len(params) < 3 {
		return fault(dialect.OdooFailure, "TypeError: it takes a database, a login and an API key")
	}
	denied := rest.Result(xpc.Bool(false))
	if !s.signIn(params) {
		return denied
	}
	outcome := s.run(ctx, "res.users", "context_get", xpc.Map{}, nil)
	var user struct {
		ID int64 `xpc:"uid"`
	}
	switch {
	case isFault(outcome, dialect.OdooAccessDenied):
		return denied
	case !readResponse(outcome, &user):
		return outcome
	}

	// JSON-2 takes the key alone, whoever's it is.
	domain := xpc.Array{
		xpc.Array{xpc.String("id"), xpc.String("="), xpc.Int(user.ID)},
		xpc.Array{xpc.String("login"), xpc.String("="), params[1]},
	}
	return s.run(ctx, "res.users", "search", xpc.Map{{Key: "domain", Value: domain}}, func(found xpc.Value) (xpc.Value, error) {
		if xpc.Equal(found, xpc.Array{xpc.Int(user.ID)}) {
			return xpc.Int(user.ID), nil
		}
		return xpc.Bool(false), nil
	})
}

func isFault(outcome call.Outcome, code int64) bool {
	fault := answers.Fault(outcome.Result)
	return fault != nil && fault.Code == code
}

// readResponse reports whether an outcome has a response, and reads what it can of that into result.
func readResponse(outcome call.Outcome, result any) bool {
	response, isResponse := answers.Read(outcome.Result, outcome.Cause).Message.(*xpc.Response)
	if isResponse {
		_ = xpc.Unmarshal(response.Value, result) // what is missing stays zero
	}
	return isResponse
}
