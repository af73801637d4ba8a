package gateway

import (
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/call"
)

// record notes what an operator has done to a call or an endpoint.
func (x *exchange) record(operator, action string, to call.Key, note string) {
	x.Audit.Record(audit.Entry{
		At: time.Now(), By: operator, From: x.r.RemoteAddr, Action: action, Endpoint: to.Endpoint, Client: to.Client, Reference: to.Reference, Note: note,
	})
}

func (x *exchange) serveAudit() error {
	if !x.caller.Admin {
		return x.watcher().errNotAdmin()
	}
	entries, err := x.Audit.Entries(x.r.Context())
	if err != nil {
		return refusef(http.StatusServiceUnavailable, "the gateway's store is unavailable")
	}
	return x.sendJSON(entries)
}

// maintain serves a POST to /_/endpoints/PATH.
func (x *exchange) maintain(path string) error {
	o, err := x.readOrder()
	e := x.byPath[stem("/"+path)]
	switch {
	case err != nil:
		return err
	case e == nil || e.Backend == nil:
		return refusef(http.StatusNotFound, "there is no endpoint with a backend at %s", excerpt.Quote("/"+path))
	case o.Action != "pause" && o.Action != "resume":
		return refusef(http.StatusBadRequest, "%s is not an action: those are pause and resume", excerpt.Quote(o.Action))
	}
	if err := x.Engine.Pause(x.r.Context(), e.Path, o.Action == "pause"); err != nil {
		return err
	}
	x.record(x.caller.Name, o.Action, call.Key{Endpoint: e.Path}, o.Note)
	return x.sendJSON(map[string]any{"path": e.Path, "paused": o.Action == "pause"})
}
