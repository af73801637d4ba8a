package admin

import (
	"errors"
	"net/http"
	"slices"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
)

// ServeRequest serves /_/calls/ID/request.
func (a *Routes) ServeRequest(x *httpio.Exchange, id string, endpoints []*endpoint.Endpoint) error {
	if !x.Caller.Admin {
		return a.ErrNotAdmin()
	}
	key, ok := feed.KeyOf(id)
	if !ok {
		return live.ErrNotFound
	}
	i := slices.IndexFunc(endpoints, func(e *endpoint.Endpoint) bool { return e.Path == key.Endpoint })
	if i < 0 || !endpoints[i].ShowRequests {
		return httpio.Refusef(http.StatusForbidden,
			"requests are shown only at an endpoint that has show_requests = true, and %s has not", excerpt.Quote(key.Endpoint))
	}

	r, err := a.Engine.FindWithRequest(x.R.Context(), key)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return httpio.Refusef(http.StatusNotFound,
			"the gateway knows no such call: none arrived, or it is too old to be remembered")
	case err != nil:
		return err
	case !r.State.KeepsRequest():
		return httpio.Refusef(http.StatusConflict,
			"this call is %s, and a request is kept only while its call is queued, running or unknown", r.State)
	}
	shown, err := endpoints[i].Show(r.Request)
	if err != nil { // which may quote a secret
		return httpio.Refusef(http.StatusConflict, "this call's request cannot be put into the JSON form")
	}
	a.Record(x, "show", key, "")
	x.Send(http.StatusOK, "application/json", shown)
	return nil
}
