package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// activeEndpoint is an endpoint at work, under one generation of the settings.
type activeEndpoint struct {
	Endpoint
	call.Capabilities
	// others has the capabilities of methods' own backends, by name, or is nil.
	others map[string]call.Capabilities
	*endpointState
	// retired and work are its generation's.
	retired context.Context
	work    *sync.WaitGroup
	limits  store.Limits
	// pacers are by the names of the limits' intervals.
	pacers map[string]*rate.Limiter

	// attempts goes to the goroutines that wait for one to run.
	attempts chan func()
	// queued wakes its dispatcher.
	queued chan struct{}
	// awaitsEnd is set while calls may be due, and waiting for running ones to end: other nodes', or those of their pool.
	awaitsEnd atomic.Bool
	// lastServed is the client whose call the dispatcher started last.
	lastServed string
}

// endpointState is what outlasts a change of settings.
type endpointState struct {
	slots     slotPool
	durations durations
}

// newActiveEndpoint takes over the state of old, unless that is nil.
func newActiveEndpoint(endpoint Endpoint, g *generation, old *activeEndpoint, log *slog.Logger) *activeEndpoint {
	ep := &activeEndpoint{
		Endpoint:     endpoint,
		Capabilities: endpoint.Backend.Capabilities(),
		retired:      g.retired,
		work:         &g.work,
		attempts:     make(chan func()),
		queued:       make(chan struct{}, 1),
		limits:       limitsOf(endpoint.Endpoint, len(g.Quotas) > 1),
	}
	if endpoint.Router != nil {
		ep.others = endpoint.Router.OtherBackends()
	}
	ep.pacers = newPacers(ep.limits.Intervals)
	if old != nil {
		ep.endpointState = old.endpointState
	} else {
		ep.endpointState = &endpointState{slots: slotPool{own: health{log: log.With("endpoint", endpoint.Path)}}}
	}
	ep.slots.configure(ep)
	if ep.WatchCapacity != nil {
		ep.WatchCapacity(func(room int) {
			if ep.retired.Err() == nil {
				ep.slots.setBackendRoom(room, ep.Concurrency)
			}
		})
	}
	return ep
}

func (ep *activeEndpoint) wakeDispatcher() { wakeup.Nudge(ep.queued) }

func (ep *activeEndpoint) callEnded() {
	if ep.awaitsEnd.Load() {
		ep.wakeDispatcher()
	}
}

// tryStart makes a new call Running and returns its slot, if the call is due and one is free.
func (ep *activeEndpoint) tryStart(r *call.Record) *slot {
	if ep.mustQueue(r) || !r.CanStart(r.Accepted) {
		return nil
	}
	s := ep.slots.tryAcquire(r, ep.capabilitiesFor(r))
	if s != nil {
		r.Begin(r.Accepted)
	}
	return s
}

// limits are those that the store holds a client's new call to.
func (e *Engine) limits(ep *activeEndpoint, client string) store.Limits {
	limits := ep.limits
	limits.ClientQueued = e.quota(client).Queue
	return limits
}
