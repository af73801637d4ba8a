package engine

import "github.com/srgpd/srgpd/internal/core/call"

// Router tells apart the backends that an endpoint has, and has had.
// A call stays with the [call.Record.Backend] that it was accepted for, while the settings have that.
type Router interface {
	// BackendName is that of the endpoint's own.
	BackendName() string
	// OtherBackends are by name. There are none unless a method has a backend of its own.
	OtherBackends() map[string]call.Capabilities
	// KeepsBackend reports whether the settings still have a call's backend, and a way to send the call there.
	KeepsBackend(r *call.Record) bool
	// ChooseBackend names the backend that the settings now give a stored request.
	ChooseBackend(request call.Payload) string
}

// capabilitiesFor are those of a call's own backend.
func (ep *activeEndpoint) capabilitiesFor(r *call.Record) call.Capabilities {
	if can, isOther := ep.others[r.Backend]; isOther {
		return can
	}
	return ep.Capabilities
}

// lacksBackendOf reports whether a reload has taken a call's backend away.
func (ep *activeEndpoint) lacksBackendOf(r *call.Record) bool {
	return ep.Router != nil && !ep.Router.KeepsBackend(r)
}

// assignBackend is for a new call, which may have been prepared just before a reload.
func (ep *activeEndpoint) assignBackend(r *call.Record) {
	if ep.lacksBackendOf(r) {
		r.Backend = ep.Router.ChooseBackend(r.Request)
	}
	if _, isOther := ep.others[r.Backend]; isOther {
		r.Via = r.Backend
	}
}

// redirect gives another backend to a stored call that has lost its own. That is on disk
// before the call is sent, so that a lookup never asks a backend which did not get it.
// The outcome is nil unless the call cannot be sent.
func (e *Engine) redirect(ep *activeEndpoint, r *call.Record) *call.Outcome {
	if r.UpstreamReference != "" && r.LostAttempts > 0 {
		return &call.Outcome{Verdict: call.Refused, Cause: "the backend that has its Reference is no longer in the settings"}
	}
	next := *r
	next.Backend = ep.Router.ChooseBackend(r.Request)
	redirect := call.Redirect(r.Attempt, next.Backend, ep.referenceForRerun(&next))
	if _, err := e.store.Update(e.stopped, r.Key, call.Of(r, redirect)); e.logIfFailed(err) {
		return &call.Outcome{Verdict: call.Deferred, Cause: "its backend cannot be stored", Delay: callBackoff.After(r.Attempt)}
	}
	*r, _ = redirect(*r) // as it has just done in the store
	return nil
}
