// Package workerwire has what a gateway and its workers must spell alike.
// docs/workers.md describes it.
package workerwire

import (
	"encoding/json"

	"github.com/srgpd/srgpd/internal/protocol/service"
)

// The types of request.
const (
	TypeHello    = "hello"
	TypeCall     = "call"
	TypeProgress = "progress"
	TypeCancel   = "cancel"
	TypePing     = "ping"
)

// StartedVariable is set for a worker that a gateway has started.
const StartedVariable = "SRGP_STDIO"

// MostConcurrency keeps a worker's calls, and a cancel or a progress for each, within what may be pending.
const MostConcurrency = 1000

// Hello is a worker's first request. Sent again, it replaces the last.
type Hello struct {
	Help    string           `json:"help,omitempty"`
	Methods []service.Method `json:"methods"`
	// Concurrency is 1 if it is left out. With 0, a worker asks for no more calls.
	Concurrency *int   `json:"concurrency,omitempty"`
	Key         string `json:"key,omitempty"`
}

// Welcome answers a Hello.
type Welcome struct {
	// Limit is the largest frame that the gateway reads.
	Limit int `json:"limit"`
}

// Call has its values in the JSON form.
type Call struct {
	Method    string          `json:"method"`
	Params    json.RawMessage `json:"params"`
	Reference string          `json:"reference"`
	Client    string          `json:"client"`
	// Session is null if the caller has none.
	Session Session `json:"session"`
	// Limit is the largest reply that the call may have. It replaces the Welcome's, which a reload may have changed.
	Limit int `json:"limit,omitempty"`
	// These are the caller's trace context, if it sent one.
	TraceParent string `json:"traceparent,omitempty"`
	TraceState  string `json:"tracestate,omitempty"`
}

// Answer is the reply to a Call.
type Answer struct {
	Response json.RawMessage `json:"response,omitempty"`
	Fault    json.RawMessage `json:"fault,omitempty"`
	// Session has what changed, with null for what is deleted.
	Session Session `json:"session,omitempty"`
}

// About is a cancel, or with Text a progress. Call is the id of the call's request.
type About struct {
	Call *int64 `json:"call"`
	Text string `json:"text,omitempty"`
}

// Session is values by name.
type Session map[string]json.RawMessage

// SessionOf unwraps stored values, each of which is a response, or "" for one that is deleted.
func SessionOf(stored map[string]string) Session {
	session := Session{}
	for name, text := range stored {
		var wrapped Answer
		_ = json.Unmarshal([]byte(text), &wrapped) // which leaves null
		session[name] = wrapped.Response
	}
	return session
}

// Stored undoes [SessionOf].
func (s Session) Stored() map[string]string {
	stored := map[string]string{}
	for name, value := range s {
		stored[name] = ""
		if value != nil && string(value) != "null" {
			stored[name] = `{"response":` + string(value) + "}"
		}
	}
	return stored
}
