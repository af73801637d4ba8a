package feed

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
)

// View is a call as its resource shows it.
type View struct {
	// ID is the Reference, except among all clients' calls, where the next four are set.
	ID        string `json:"id"`
	Client    string `json:"client,omitempty"`
	Endpoint  string `json:"endpoint,omitempty"`
	Reference string `json:"reference,omitempty"`
	// Address is where its last attempt went, if its backend has several or it is unknown.
	Address string `json:"address,omitempty"`

	// User is who made the call, as the backend knows them.
	User     string    `json:"user,omitempty"`
	Method   string    `json:"method"`
	State    string    `json:"state"`
	Accepted time.Time `json:"accepted"`
	// Due is set while the call is queued for later.
	Due      time.Time `json:"due,omitzero"`
	Started  time.Time `json:"started,omitzero"`
	Finished time.Time `json:"finished,omitzero"`
	Attempts int       `json:"attempts,omitempty"`
	Cause    string    `json:"cause,omitempty"`

	// OrderKey names its line. A collection's items lack Line.
	OrderKey string    `json:"order_key,omitempty"`
	Line     *LineView `json:"line,omitempty"`

	// FaultCode is set if the answer was a fault.
	FaultCode *int64 `json:"fault_code,omitempty"`

	// A collection's items lack these two. Result is a response or a fault in the JSON form.
	Progress string          `json:"progress,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`

	// Verifying is true while a lost call is being looked for, and Verified is what a lookup last decided.
	Verifying bool   `json:"verifying,omitempty"`
	Verified  string `json:"verified,omitempty"`
	// Settled is true if an operator gave the answer, and Released if the call was found not to have run.
	Settled  bool        `json:"settled,omitempty"`
	Released bool        `json:"released,omitempty"`
	History  []EventView `json:"history,omitempty"`

	Callback CallbackView `json:"callback,omitzero"`
	Actions  []ActionView `json:"actions,omitempty"`
}

// CallbackView leaves out the target, which may be a secret.
type CallbackView struct {
	State    string `json:"state"`
	Attempts int    `json:"attempts"`
	Cause    string `json:"cause,omitempty"`
}

// ActionView is a [call.Action].
type ActionView struct {
	At   time.Time `json:"at"`
	By   string    `json:"by,omitempty"`
	What string    `json:"action"`
	Note string    `json:"note,omitempty"`
	Was  string    `json:"was,omitempty"`
}

// EventView is a [call.Event].
type EventView struct {
	At      time.Time `json:"at"`
	What    string    `json:"event"`
	Detail  string    `json:"detail,omitempty"`
	Repeats int       `json:"repeats,omitempty"`
}

// Scope says whose calls a resource is among.
type Scope bool

// The scopes: one client's at one endpoint, or everyone's.
const (
	Own Scope = false
	All Scope = true
)

func (s Scope) id(key call.Key) string {
	if s == Own {
		return key.Reference
	}
	return base64.RawURLEncoding.EncodeToString([]byte(key.Client + "\n" + key.Endpoint + "\n" + key.Reference))
}

// KeyOf reads the id of a call among [All].
func KeyOf(id string) (call.Key, bool) {
	text, err := base64.RawURLEncoding.DecodeString(id)
	parts := strings.Split(string(text), "\n")
	if err != nil || len(parts) != 3 {
		return call.Key{}, false
	}
	return call.Key{Client: parts[0], Endpoint: parts[1], Reference: parts[2]}, true
}

// Summary is a call without its progress or its result.
func (s Scope) Summary(r *call.Record) View {
	v := View{
		ID: s.id(r.Key), User: r.User, Method: r.Method, State: r.Shown().String(), Attempts: r.Attempt, Cause: r.Cause,
		Accepted: r.Accepted.UTC(), Started: r.Started.UTC(), Finished: r.Finished.UTC(),
		Verifying: r.Verifying(), Verified: r.Verification.Decision.String(), Settled: r.Settled, Released: r.Released,
	}
	v.OrderKey = r.OrderKey
	if r.Faulted {
		v.FaultCode = new(r.FaultCode)
	}
	if s == All {
		v.Client = r.Client
		v.Endpoint = r.Endpoint
		v.Reference = r.Reference
		v.Address = r.Address
		if r.State == call.Unknown {
			v.Address = cmp.Or(r.Address, r.Backend) // where to look, even if the settings have changed
		}
	}
	if r.Shown() == call.Queued && r.Due.After(r.Accepted) {
		v.Due = r.Due.UTC()
	}
	if r.Callback.State != 0 {
		v.Callback = CallbackView{r.Callback.State.String(), r.Callback.Attempts, r.Callback.Cause}
	}
	for _, event := range r.History {
		event.At = event.At.UTC()
		v.History = append(v.History, EventView(event))
	}
	for _, action := range r.Actions {
		action.At = action.At.UTC()
		v.Actions = append(v.Actions, ActionView(action))
	}
	return v
}

// Whole adds a call's progress and, unless that is withheld, its result.
func (f *Feed) Whole(scope Scope, r *call.Record, withResult bool) (View, error) {
	v := scope.Summary(r)
	if r.OrderKey != "" && r.InLine() {
		v.Line = f.lineOf(scope, r)
	}
	if !r.State.Final() { // its slot, which has the progress, is released only after its end is stored
		v.Progress = cmp.Or(r.VerifyingProgress(), f.Progress(r.Key))
	}
	if !r.State.Final() || !withResult {
		return v, nil
	}
	result, err := answers.Write(r, format.Own, nil)
	v.Result = result.Body
	return v, err
}

// JSON writes a view on one line.
func (v View) JSON() json.RawMessage {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if v.Result != nil && encoder.Encode(v) != nil {
		v.Result = nil // it is nested deeper than encoding/json goes
	}
	if v.Result == nil {
		_ = encoder.Encode(v) // which has only texts, numbers and times
	}
	return bytes.TrimSpace(text.Bytes())
}
