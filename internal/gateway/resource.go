package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/endpoint"
)

// callView is a call as ENDPOINT/calls/REFERENCE shows it.
type callView struct {
	ID       string    `json:"id"`
	Method   string    `json:"method"`
	State    string    `json:"state"`
	Accepted time.Time `json:"accepted"`
	Started  time.Time `json:"started,omitzero"`
	Finished time.Time `json:"finished,omitzero"`
	Progress string    `json:"progress,omitempty"`
	// Result is a response or a fault in the JSON form.
	Result   json.RawMessage `json:"result,omitempty"`
	Callback callbackView    `json:"callback,omitzero"`
}

type callbackView struct {
	State    string `json:"state"`
	Attempts int    `json:"attempts"`
	Cause    string `json:"cause,omitempty"`
}

func (x *exchange) routeCall(at place) error {
	if owner, ok := x.r.URL.Query()["client"]; ok && owner[0] != x.caller.Name {
		if !x.caller.Admin {
			return refusef(http.StatusForbidden, "only an admin may look at another client's calls")
		}
		x.caller.Name = owner[0]
	}
	if err := x.redirectIfMoved(at.Endpoint, at.reference, callsPath+escapeSegment(at.reference)); err != nil {
		return err
	}
	show := func() error { return x.withCall(at, x.sendCall) }
	return x.byVerb(verb{"GET", show}, verb{"HEAD", show}, verb{"DELETE", func() error { return x.withCall(at, x.cancelCall) }})
}

func (x *exchange) withCall(at place, handle func(call.Record) error) error {
	r, err := x.lookUp(at.Endpoint, at.reference, 0)
	if err == nil {
		err = handle(r)
	}
	if isNotFound(err) {
		return errUnknownReference(http.StatusNotFound, at.Endpoint)
	}
	return err
}

func (x *exchange) cancelCall(r call.Record) error {
	r, err := x.Engine.Cancel(x.r.Context(), r.Key)
	switch {
	case err == nil, r.State == call.Cancelled:
		return x.sendCall(r)
	case errors.Is(err, call.ErrConflict):
		x.aboutCall(r)
		return refusef(http.StatusConflict, "only a queued call can be cancelled, and this one is %s", r.State)
	}
	return err
}

func (x *exchange) sendCall(r call.Record) (err error) {
	view := callView{
		ID: r.Reference, Method: r.Method, State: r.State.String(), Progress: x.Engine.Progress(r.Key),
		Accepted: r.Accepted.UTC(), Started: r.Started.UTC(), Finished: r.Finished.UTC(),
	}
	if r.Callback.State != 0 {
		view.Callback = callbackView{r.Callback.State.String(), r.Callback.Attempts, r.Callback.Cause}
	}
	if r.State.Final() {
		if view.Result, err = endpoint.Answer(r, call.JSON); err != nil {
			return err
		}
	}
	x.aboutCall(r)
	return x.sendJSON(http.StatusOK, view)
}

func (x *exchange) sendJSON(status int, v any) error {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	x.send(status, "application/json", body.Bytes())
	return nil
}
