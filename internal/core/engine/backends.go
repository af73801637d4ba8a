package engine

import "github.com/srgpd/srgpd/internal/core/call"

// Router tells apart the backends that an endpoint has, and has had.
// A call stays with the [call.Destination.Backend] that it was accepted for, while the settings have that.
type Router interface {
	// BackendName is that of the endpoint's own.
	BackendName() string
	// OtherBackends are by name. There are none unless a method has a backend of its own.
	OtherBackends() map[string]call.Capabilities
	// KeepsBackend reports whether the settings still have a call's backend, and a way to send the call there.
	KeepsBackend(r *call.Record) bool
	// Current brings the destination of a backend that the settings have up to date with them.
	Current(destination call.Destination) call.Destination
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

// destinationFor is where the settings now send a call. moved says that a reload has taken its backend away.
func (ep *activeEndpoint) destinationFor(r *call.Record) (_ call.Destination, moved bool) {
	switch {
	case ep.Router == nil:
		return r.Destination, false
	case ep.Router.KeepsBackend(r):
		return ep.Router.Current(r.Destination), false
	}
	return ep.Router.Current(call.Destination{Backend: ep.Router.ChooseBackend(r.Request)}), true
}

// assignBackend is for a new call, which may have been prepared just before a reload.
func (ep *activeEndpoint) assignBackend(r *call.Record) {
	r.Destination, _ = ep.destinationFor(r)
	if _, isOther := ep.others[r.Backend]; isOther {
		r.Via = r.Backend
	}
}

// redirect gives a stored call the destination that changed settings have for it.
// The outcome is nil unless the call cannot be sent.
func (e *Engine) redirect(ep *activeEndpoint, r *call.Record, destination call.Destination, moved bool) *call.Outcome {
	switch {
	case r.AsksAgain() && moved:
		return &call.Outcome{Verdict: call.Refused, Cause: "the backend that has its Reference is no longer in the settings"}
	case r.AsksAgain() && r.Identity != "" && r.Identity != destination.Identity:
		// To the backend it might be another client's call, and so a new one.
		const cause = "the gateway's own credentials, headers or query for its backend were changed"
		return &call.Outcome{Verdict: call.Refused, Cause: cause}
	}
	next := *r
	next.Destination = destination
	if moved {
		next.UpstreamReference = ep.referenceForRerun(&next)
	}
	redirect := call.Redirect(r.Attempt, destination, next.UpstreamReference)
	if _, err := e.store.Update(e.stopped, r.Key, call.Of(r, redirect)); e.logIfFailed(err) {
		return &call.Outcome{Verdict: call.Deferred, Cause: "its backend cannot be stored", Delay: callBackoff.After(r.Attempt)}
	}
	*r, _ = redirect(*r) // as it has just done in the store
	return nil
}
