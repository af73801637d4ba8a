package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// describe serves a GET of an endpoint.
func (x *exchange) describe(e *endpoint.Endpoint) error {
	description, err := x.description(e)
	if err != nil {
		return err
	}
	contentType := "application/xml"
	write := description.XML
	switch x.Prefers(contentType, "application/json", "text/html") {
	case 1:
		contentType = "application/json"
		write = description.JSON
	case 2:
		contentType = "text/html; charset=utf-8"
		write = description.HTML
		x.W.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	}
	body, err := write()
	if err != nil {
		return err
	}
	x.Send(http.StatusOK, contentType, body)
	return nil
}

// description leaves a paused backend alone, and makes do with what it last said.
func (x *exchange) description(e *endpoint.Endpoint) (service.Description, error) {
	passed := x.passed(e)
	header := endpoint.Passed{Authorization: passed.Authorization, Fields: passed.Fields}.Header()
	if x.Engine.Paused(e.Path) {
		description, found := e.LastDescription(x.Caller.Methods, header)
		if !found {
			return description, errCannotDescribe(x.Engine.Outage(e.Path))
		}
		return description, nil
	}
	description, err := e.Describe(x.R.Context(), x.Caller.Methods, header)
	switch {
	case err == nil:
		return description, nil
	case e.Credentials.PassThrough && refusesCredentials(err):
		text := "this endpoint needs the backend's credentials: " + err.Error()
		if x.isVisit() && !x.Caller.ByKey { // a browser has one login for a page, and a key has taken it
			return description, x.askForBackendLogin(e.Path, text)
		}
		return description, httpio.Refusef(http.StatusForbidden, "%s", text)
	}
	return description, errCannotDescribe(err.Error())
}

func refusesCredentials(err error) bool {
	unanswered, ok := errors.AsType[*backend.UnansweredError](err)
	return ok && unanswered.RefusedCredentials()
}

func errCannotDescribe(cause string) error {
	return &engine.Unavailable{Cause: "the backend cannot be asked for its methods: " + cause, RetryAfter: 5 * time.Second}
}
