package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/watch/feed"
)

// routeCall serves ENDPOINT/calls/REFERENCE.
func (x *exchange) routeCall(at place) (err error) {
	asker := x.caller.Name
	x.caller.Name, err = x.watcher().owner(x.r.URL.Query())
	if err != nil {
		return err
	}
	if err := x.redirectIfMoved(at.Endpoint, at.rest, callsPath+escapeSegment(at.rest)); err != nil {
		return err
	}
	show := func() error { return x.serveLive(at) }
	return x.byVerb(verb{"GET", show}, verb{"HEAD", show}, verb{"DELETE", func() error {
		r, err := x.lookUp(at.Endpoint, at.rest, 0)
		if isNotFound(err) {
			return errUnknownReference(http.StatusNotFound, at.Endpoint)
		} else if err != nil {
			return err
		}
		return x.cancel(r.Key, asker)
	}})
}

// cancel answers 202 for a running call, which may end in any way yet.
func (x *exchange) cancel(key call.Key, asker string) error {
	r, err := x.Engine.Cancel(x.r.Context(), key)
	if err == nil && asker != key.Client {
		x.record(asker, "cancel", key, "")
	}
	switch {
	case err == nil && r.State == call.Running:
		return x.sendCall(http.StatusAccepted, feed.Own, r, true)
	case err == nil, r.State == call.Cancelled:
		return x.sendCall(http.StatusOK, feed.Own, r, true)
	case !errors.Is(err, call.ErrConflict):
		return err
	}
	x.aboutCall(r)
	if r.State == call.Running {
		return refusef(http.StatusConflict, "this call is running, and its backend has no way to be asked to stop")
	}
	return refusef(http.StatusConflict, "this call has ended, as %s", r.State)
}

func (x *exchange) sendCall(status int, scope feed.Scope, r call.Record, withResult bool) error {
	view, err := x.Feed.Whole(scope, r, withResult)
	if err == nil {
		x.aboutCall(r)
		x.send(status, "application/json", append(view.JSON(), '\n'))
	}
	return err
}

func (x *exchange) sendJSON(v any) error {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	x.send(http.StatusOK, "application/json", body.Bytes())
	return nil
}
