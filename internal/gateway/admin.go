package gateway

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/gateway/console"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/xpc"
)

const maxNote = 500

func (w watcher) errNotAdmin() error {
	if w.Identify != nil {
		return refusef(http.StatusForbidden, "this needs a client with the admin right")
	}
	return refusef(http.StatusForbidden, "with no clients configured, this is only for an operator on the gateway's own machine: add a client, or set anonymous_admin")
}

// resolveOwn finds the operator's resources, below /_/.
func (w watcher) resolveOwn(at place, query url.Values) (live.Resource, error) {
	at.rest = strings.TrimSuffix(at.rest, "/")
	switch {
	case at.own != "calls" && at.own != "recent" && at.own != "endpoints":
		return nil, live.ErrNotFound
	case !w.Admin:
		return nil, w.errNotAdmin()
	case at.own == "endpoints":
		return w.Monitor, nil
	case at.own == "recent" && at.rest == "":
		return w.Monitor.Recent, nil
	case at.own == "recent":
		return w.Monitor.Recent.Item(at.rest), nil
	case at.rest == "":
		return w.calls(query, w.everyOwner(), store.Filter{})
	}
	key, ok := feed.KeyOf(at.rest)
	if !ok {
		return nil, live.ErrNotFound
	}
	return feed.Call{Feed: w.Feed, Scope: feed.All, Key: key, Check: func(r call.Record) (bool, error) { return w.seesResult(r), nil }}, nil
}

// seesResult keeps a sealed answer from an operator who is known only by being on this machine.
func (w watcher) seesResult(r call.Record) bool {
	return r.CredentialsHash == "" || w.Identify != nil || r.State != call.Done
}

func (g *Gateway) everyOwner() (owners []call.Key) {
	for _, e := range g.Endpoints {
		owners = append(owners, call.Key{Endpoint: e.Path})
		for name := range g.Clients {
			owners = append(owners, call.Key{Client: name, Endpoint: e.Path})
		}
	}
	return owners
}

// order is the body of a POST to /_/calls/ID or /_/endpoints/PATH.
type order struct {
	Action string `json:"action"`
	Note   string `json:"note"`
	// Result is for settle: a response or a fault in the JSON form.
	Result json.RawMessage `json:"result"`
}

// readOrder refuses anyone but an admin.
func (x *exchange) readOrder() (o order, _ error) {
	if !x.caller.Admin {
		return o, x.watcher().errNotAdmin()
	}
	body, err := x.readBody()
	if err == nil && (json.Unmarshal(body, &o) != nil || len(o.Note) > maxNote) {
		err = refusef(http.StatusBadRequest, `the body is {"action": "…"}, with a "note" of at most %d bytes if you like`, maxNote)
	}
	return o, err
}

func (x *exchange) act(id string) error {
	o, err := x.readOrder()
	key, ok := feed.KeyOf(id)
	if err != nil {
		return err
	} else if !ok {
		return live.ErrNotFound
	}
	now := time.Now()
	transition, needs, err := x.transition(key, o, now)
	if err != nil {
		return err
	}
	r, err := x.Engine.Act(x.r.Context(), key, call.Action{At: now, By: x.caller.Name, What: o.Action, Note: o.Note}, transition)
	switch {
	case isNotFound(err):
		return live.ErrNotFound
	case errors.Is(err, call.ErrConflict):
		callback := ""
		if r.Callback.State != 0 {
			callback = ", and its callback " + r.Callback.State.String()
		}
		return refusef(http.StatusConflict, "%s is for %s; this call is %s%s", o.Action, needs, r.State, callback)
	case err != nil:
		return err
	}
	x.record(x.caller.Name, o.Action, key, o.Note)
	return x.sendCall(http.StatusOK, feed.All, r, x.watcher().seesResult(r))
}

// transition returns what an order does, and the calls that it can be done to.
func (x *exchange) transition(key call.Key, o order, now time.Time) (_ call.Transition, needs string, _ error) {
	const unknown = "a call whose outcome is unknown"
	switch o.Action {
	case "rerun":
		timeout := defaults.QueueTimeout
		if e := x.byPath[stem(key.Endpoint)]; e != nil {
			timeout = e.QueueTimeout
		}
		return x.Engine.Rerun(key, now, now.Add(timeout)), unknown, nil
	case "settle":
		message, err := format.Stored().Decode(call.Payload{Format: call.JSON, Body: o.Result})
		if _, isCall := message.(*xpc.Call); err != nil || isCall {
			return nil, "", refusef(http.StatusBadRequest, `settle needs a "result": {"response": …}, or {"fault": {"code": …, "text": "…"}}`)
		}
		result, err := format.Stored().Encode(message, call.JSON, call.Style{})
		return call.Resolve(result, now), unknown, err
	case "redeliver":
		return call.Redeliver(now), "a callback that is parked, dismissed or delivered", nil
	case "dismiss":
		return call.Dismiss, "a callback that is parked", nil
	case "cancel":
		return call.Cancel(now), "a call that is queued (a DELETE of a running call asks its backend to stop)", nil
	}
	return nil, "", refusef(http.StatusBadRequest, "%s is not an action: those are rerun, settle, redeliver, dismiss and cancel", excerpt.Quote(o.Action))
}

// serveConsole sends files that hold no data. The page comes with 403 to anyone
// but an admin, and then asks for a key, since a browser cannot be told to send one.
func (x *exchange) serveConsole(at place) error {
	if at.rest == "" && !strings.HasSuffix(x.r.URL.Path, "/") {
		x.w.Header().Set("Location", "console/")
		return refusef(http.StatusMovedPermanently, "the console is at %sconsole/", ownPath)
	}
	contentType, body, ok := console.File(at.rest)
	if !ok {
		return live.ErrNotFound
	}
	status := http.StatusOK
	x.w.Header().Set("Content-Security-Policy", console.Policy)
	if at.rest == "" && !x.caller.Admin {
		status = http.StatusForbidden
	}
	x.send(status, contentType, body)
	return nil
}
