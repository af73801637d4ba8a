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
	// Result is a response or a fault in the JSON form.
	Result json.RawMessage `json:"result,omitempty"`
}

func (x *exchange) showCall(e *endpoint.Endpoint, reference string) error {
	r, err := x.Engine.Await(x.r.Context(), x.key(e, reference), 0)
	return x.sendCall(e, r, err)
}

func (x *exchange) cancelCall(e *endpoint.Endpoint, reference string) error {
	r, err := x.Engine.Cancel(x.r.Context(), x.key(e, reference))
	if errors.Is(err, call.ErrConflict) {
		if err = nil; r.State != call.Cancelled {
			x.aboutCall(r)
			return refusef(http.StatusConflict, "only a queued call can be cancelled, and this one is %s", r.State)
		}
	}
	return x.sendCall(e, r, err)
}

func (x *exchange) sendCall(e *endpoint.Endpoint, r call.Record, err error) error {
	if isNotFound(err) {
		return errUnknownReference(http.StatusNotFound, e)
	}
	view := callView{
		ID: r.Reference, Method: r.Method, State: r.State.String(),
		Accepted: r.Accepted.UTC(), Started: r.Started.UTC(), Finished: r.Finished.UTC(),
	}
	if err == nil && r.State.Final() {
		view.Result, err = endpoint.Answer(e.Codec, r, call.JSON)
	}
	if err != nil {
		return err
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
