// Package admin serves the routes below /_/ that are for operators and their probes.
package admin

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// Routes has a method for each route. Those that are for operators alone check that themselves.
type Routes struct {
	Engine *engine.Engine
	Audit  audit.Trail
	// Endpoints are the paths that have a backend.
	Endpoints []string
	// Anonymous is true where callers are not identified, so that an operator is
	// known only by being on this machine.
	Anonymous bool
}

// ErrNotAdmin is the refusal of anyone who is not an operator.
func (a *Routes) ErrNotAdmin() error {
	if a.Anonymous {
		return httpio.Refusef(http.StatusForbidden, "with no clients configured, "+
			"this is only for an operator on the gateway's own machine: add a client, or set anonymous_admin")
	}
	return httpio.Refusef(http.StatusForbidden, "this needs a client with the admin right")
}

// SeesResult keeps from an anonymous operator an answer that only the backend's credentials may read.
func (a *Routes) SeesResult(r call.Record) bool {
	return !a.Anonymous || r.CredentialsHash == "" || r.State != call.Done
}

const maxNote = 500

// order is the body of a POST to /_/calls/ID or /_/endpoints/PATH.
type order struct {
	Action string `json:"action"`
	Note   string `json:"note"`
	// Result is for settle: a response or a fault in the JSON form.
	Result json.RawMessage `json:"result"`
	// Correct lets settle and release replace what an operator has decided.
	Correct bool `json:"correct"`
}

// readOrder refuses anyone but an admin.
func (a *Routes) readOrder(x *httpio.Exchange) (o order, _ error) {
	if !x.Caller.Admin {
		return o, a.ErrNotAdmin()
	}
	body, err := x.ReadBody()
	if err != nil {
		return o, err
	}
	if json.Unmarshal(body, &o) != nil || len(o.Note) > maxNote {
		return o, httpio.Refusef(http.StatusBadRequest,
			`the body is {"action": "…"}, with a "note" of at most %d bytes if you like`, maxNote)
	}
	return o, nil
}

// Record notes in the audit trail what a request's caller has done to a call or an endpoint.
func (a *Routes) Record(x *httpio.Exchange, action string, to call.Key, note string) {
	a.Audit.Record(audit.Entry{
		At: time.Now(), By: x.Caller.Name, From: x.R.RemoteAddr, Action: action, Note: note,
		Endpoint: to.Endpoint, Client: to.Client, Reference: to.Reference,
	})
}

// ServeAudit serves /_/audit.
func (a *Routes) ServeAudit(x *httpio.Exchange) error {
	if !x.Caller.Admin {
		return a.ErrNotAdmin()
	}
	entries, err := a.Audit.Entries(x.R.Context())
	if err != nil {
		return httpio.Refusef(http.StatusServiceUnavailable, "the gateway's store is unavailable")
	}
	return x.SendJSON(entries)
}
