package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// ActOnEndpoint serves a POST to /_/endpoints/PATH.
func (a *Routes) ActOnEndpoint(x *httpio.Exchange, named string) error {
	o, err := a.readOrder(x)
	if err != nil {
		return err
	}
	path := "/" + strings.TrimSuffix(named, "/")
	if !slices.Contains(a.Endpoints, path) {
		return httpio.Refusef(http.StatusNotFound, "there is no endpoint with a backend at %s", excerpt.Quote("/"+named))
	}
	if o.Action != "pause" && o.Action != "resume" {
		return httpio.Refusef(http.StatusBadRequest, "%s is not an action: those are pause and resume", excerpt.Quote(o.Action))
	}
	paused := o.Action == "pause"
	if err := a.Engine.Pause(x.R.Context(), path, paused); err != nil {
		return err
	}
	a.Record(x, o.Action, call.Key{Endpoint: path}, o.Note)
	return x.SendJSON(map[string]any{"path": path, "paused": paused})
}
