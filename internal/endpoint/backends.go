package endpoint

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/system"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// A method's own backend is held as a second Endpoint, with the same tables, which
// only writes calls in that backend's format and sends them. All else is the first one's job.

// severalBackends is the [call.Destination.Backend] of a multicall whose parts go different ways. It is stored.
const severalBackends = "several"

var errUnroutable = errors.New("what this call would run is not plainly named, so its backend cannot be chosen")

// backendFor names a call's backend. A multicall only carries others, and goes where they do.
func (e *Endpoint) backendFor(p policy) (name string) {
	for _, v := range p.invocations {
		switch own := cmp.Or(v.backend, e.BackendName()); {
		case v.Method == multicall.Method:
		case name == "":
			name = own
		case name != own:
			return severalBackends
		}
	}
	return cmp.Or(name, e.BackendName())
}

// chooseBackend returns a call's [call.Destination.Backend], and who writes it for that.
func (e *Endpoint) chooseBackend(p policy) (name string, writer *Endpoint) {
	switch {
	case len(e.others) > 0:
		name = e.backendFor(p)
		return name, cmp.Or(e.others[name], e)
	case len(e.names) > 1: // the call's own address will say more, and any one of them may be drained
		return "", e
	}
	return e.BackendName(), e
}

// BackendName is the address of the endpoint's own backend, without its secrets.
func (e *Endpoint) BackendName() string {
	if len(e.names) == 0 {
		return ""
	}
	return e.names[0]
}

// BackendOf names where a method, or a dialect's operation, goes. It returns "" if the endpoint has only one backend.
func (e *Endpoint) BackendOf(method string) string {
	if method == multicall.Method || len(e.others) == 0 {
		return ""
	}
	v := e.withMethodSettings(invocation{Call: &xpc.Call{Method: method}})
	return e.backendFor(policy{invocations: []invocation{v}})
}

// OtherBackends is for the engine.
func (e *Endpoint) OtherBackends() map[string]call.Capabilities {
	if len(e.others) == 0 {
		return nil
	}
	all := map[string]call.Capabilities{severalBackends: {}}
	for name, other := range e.others {
		all[name] = other.Capabilities()
	}
	return all
}

// KeepsBackend is for the engine.
func (e *Endpoint) KeepsBackend(r *call.Record) bool {
	if r.Backend == severalBackends {
		return len(e.others) > 0
	}
	to := e.sender(r.Backend)
	if to == nil {
		return false
	}
	return to.canMap(r) || e.ChooseBackend(r.Request) == cmp.Or(r.Backend, e.BackendName())
}

// Current is for the engine.
func (e *Endpoint) Current(to call.Destination) call.Destination {
	sender := cmp.Or(e.others[to.Backend], e)
	to.Identity = sender.identity
	to.Listed = len(sender.names) > 1
	if !to.Listed {
		to.Backend = cmp.Or(to.Backend, e.BackendName())
	}
	return to
}

// canMap is false if the settings say which methods this backend has, and leave out one that a call would run.
func (e *Endpoint) canMap(r *call.Record) bool {
	switch {
	case e.hasMethod == nil:
		return true
	case r.Method != multicall.Method:
		return e.hasMethod(r.Method)
	}
	message, _ := e.readStored(format.Stored().Relaying(), r.Request)
	if message.Call() == nil {
		return true // the backend says what it cannot read
	}
	entries, _ := multicall.Entries(message.Call())
	return !slices.ContainsFunc(entries, func(entry xpc.Value) bool {
		part := multicall.CallOf(entry)
		return part != nil && !e.hasMethod(part.Method)
	})
}

// sender returns nil for a backend that the settings no longer have.
func (e *Endpoint) sender(name string) *Endpoint {
	other := e.others[name]
	if other == nil && (name == "" || slices.Contains(e.names, name)) {
		return e
	}
	return other
}

// ChooseBackend is for the engine. A stored call has the backend's name for its method, and a table may have only an alias.
func (e *Endpoint) ChooseBackend(request call.Payload) string {
	message, _ := e.readStored(format.Stored().Relaying(), request)
	if c := message.Call(); c != nil {
		for _, name := range e.namesOf(c.Method) {
			if chosen := e.backendFor(e.policyFor(c, name, pattern.Rule{})); chosen != e.BackendName() {
				return chosen
			}
		}
	}
	return e.BackendName()
}

// sendRouted is for a call that names its backend.
func (e *Endpoint) sendRouted(ctx context.Context, d call.Delivery) call.Outcome {
	if d.Backend == severalBackends {
		each := system.Backend{Backend: splitter{e.backend, e}, Descriptions: e.descriptions, MaxReply: e.maxReply}
		return each.SendEach(ctx, d)
	}
	to := e.sender(d.Backend)
	if to == nil {
		return call.Outcome{Verdict: call.Refused, Cause: "its backend is no longer in the settings"}
	}
	return to.deliver(ctx, d)
}

// namerOf returns who can name a call's parameters, and what that may be passed. The call's policy is not known yet.
func (e *Endpoint) namerOf(message format.Envelope, calledAs string, passed Passed) (*Endpoint, Passed) {
	if len(e.others) == 0 || message.Named == nil {
		return e, passed
	}
	v := e.withMethodSettings(invocation{Call: message.Call(), calledAs: calledAs})
	namer := cmp.Or(e.others[v.backend], e)
	if namer.isolated {
		passed = Passed{}
	}
	return namer, passed
}

// splitter sends each part of a multicall to its own backend.
type splitter struct {
	backend.Backend
	endpoint *Endpoint
}

func (s splitter) Send(ctx context.Context, d call.Delivery) call.Outcome {
	to := s.endpoint.sender(s.endpoint.ChooseBackend(d.Request))
	if to.Capabilities().KeepsReferences {
		d.UpstreamReference = rand.Text()
	}
	return to.deliver(ctx, d)
}

// deliver sends a call that may have been written for another of the endpoint's backends.
func (e *Endpoint) deliver(ctx context.Context, d call.Delivery) call.Outcome {
	if !format.Alike(d.Request.Format, e.backend.Format()) {
		// If this fails, the backend says what it cannot take.
		if request, err := e.adopt(d.Request); err == nil {
			d.Request = request
		}
	}
	if e.PassQuery != nil && !*e.PassQuery {
		d.Request.Header = d.Request.Header.Without(call.QueryField)
	}
	if !e.isolated {
		return e.backend.Send(ctx, d)
	}
	d.Request.Header = d.Request.Header.Trace()
	d.Session = ""
	d.Values = nil
	outcome := e.backend.Send(ctx, d)

	// Its cookies would come back to the endpoint's own backend, and the answer to its challenge go there.
	outcome.Session = nil
	outcome.Result.Header = outcome.Result.Header.Without("Set-Cookie", "Www-Authenticate")
	return outcome
}

// adopt writes a request anew for this endpoint's backend.
func (e *Endpoint) adopt(request call.Payload) (call.Payload, error) {
	message, err := format.Stored().Read(request)
	if err != nil {
		return request, err
	}
	if message.Call() == nil {
		return request, errors.New("it is not a call")
	}
	written, err := e.write(message, e.listedNames(e.namesOf(message.Call().Method)...), e.style)
	written.Header = request.Header
	return written, err
}
