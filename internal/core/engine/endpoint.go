package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// activeEndpoint is an endpoint at work, under one generation of the settings.
type activeEndpoint struct {
	Endpoint
	call.Capabilities
	*endpointState
	// retired and work are its generation's.
	retired context.Context
	work    *sync.WaitGroup

	// queued wakes its dispatcher.
	queued chan struct{}
	// clusterFull is set while calls may be due and waiting for other nodes' slots.
	clusterFull atomic.Bool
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
		queued:       make(chan struct{}, 1),
	}
	if old != nil {
		ep.endpointState = old.endpointState
	} else {
		ep.endpointState = &endpointState{slots: slotPool{log: log.With("endpoint", endpoint.Path)}}
	}
	ep.slots.configure(ep.Concurrency, ep.Capabilities)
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

// tryStart makes a new call Running and returns its slot, if the call is due and one is free.
func (ep *activeEndpoint) tryStart(r *call.Record) *slot {
	started, err := call.Start(r.Accepted)(*r)
	if err != nil || started.State != call.Running {
		return nil
	}
	s := ep.slots.tryAcquire()
	if s != nil {
		*r = started
	}
	return s
}

// limits are those that the store holds a client's new call to.
func (e *Engine) limits(ep *activeEndpoint, client string) store.Limits {
	return store.Limits{Running: ep.Concurrency, Queued: ep.Queue, ClientQueued: e.quota(client).Queue}
}
