package gateway

import (
	"errors"
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/watch/feed"
)

// routeCall serves ENDPOINT/calls/REFERENCE.
func (x *exchange) routeCall(at target) error {
	owner, err := x.watcher().owner(x.R.URL.Query())
	if err != nil {
		return err
	}
	key := call.Key{Client: owner, Endpoint: at.Path, Reference: at.rest}
	if at.MovedTo != "" {
		if err := x.redirectUnlessKnown(at.Endpoint, key, callsPath+escapeSegment(at.rest)); err != nil {
			return err
		}
	}
	show := func() error { return x.showCall(at, key) }
	return x.ByVerb(
		httpio.On(http.MethodGet, show),
		httpio.On(http.MethodHead, show),
		httpio.On(http.MethodDelete, func() error { return x.cancel(at.Endpoint, key) }),
	)
}

// showCall checks new credentials first, since a live resource cannot ask the backend.
func (x *exchange) showCall(at target, key call.Key) error {
	if at.Credentials.PassThrough && x.anonymous() {
		if err := x.checkWatcher(at.Endpoint, key); err != nil {
			return err
		}
	}
	x.serveLive(at)
	return nil
}

// checkWatcher is apart from showCall so that one who waits has no record on its stack.
func (x *exchange) checkWatcher(e *endpoint.Endpoint, key call.Key) error {
	r, err := x.Engine.Find(x.Context(), key)
	if err != nil {
		return nil //nolint:nilerr // the live resource reports it
	}
	return x.checkCaller(e, &r, x.credentialsOfLookUp(e))
}

// cancel answers 202 for a running call, which may end in any way yet.
func (x *exchange) cancel(e *endpoint.Endpoint, key call.Key) error {
	if _, err := x.lookUp(e, key, 0); isNotFound(err) {
		return errUnknownReference(http.StatusNotFound, e)
	} else if err != nil {
		return err
	}
	r, err := x.Engine.Cancel(x.R.Context(), key)
	if err == nil && key.Client != x.Caller.Name {
		x.admin.Record(&x.Exchange, "cancel", key, "")
	}
	switch {
	case err == nil && r.State == call.Running:
		return x.sendCall(http.StatusAccepted, feed.Own, r, true)
	case err == nil, r.State == call.Cancelled:
		return x.sendCall(http.StatusOK, feed.Own, r, true)
	case !errors.Is(err, call.ErrConflict):
		return err
	}
	setCallHeaders(x.W.Header(), &r)
	if r.Verifying() {
		return httpio.Refusef(http.StatusConflict, "this call may have run, and is being verified")
	}
	if r.State == call.Running {
		return httpio.Refusef(http.StatusConflict, "this call is running, and its backend has no way to be asked to stop")
	}
	return httpio.Refusef(http.StatusConflict, "this call has ended, as %s", r.State)
}

// actOnCall serves a POST to /_/calls/ID.
func (x *exchange) actOnCall(id string) error {
	r, err := x.admin.ActOnCall(&x.Exchange, id)
	if err != nil {
		return err
	}
	return x.sendCall(http.StatusOK, feed.All, r, x.admin.SeesResult(r))
}

func (x *exchange) sendCall(status int, scope feed.Scope, r call.Record, withResult bool) error {
	view, err := x.Feed.Whole(scope, &r, withResult)
	if err != nil {
		return err
	}
	setCallHeaders(x.W.Header(), &r)
	x.Send(status, "application/json", append(view.JSON(), '\n'))
	return nil
}
