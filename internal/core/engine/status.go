package engine

import (
	"context"
	"maps"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Status is how an endpoint is doing. Its counts are of all nodes' calls, with or without a Reference.
type Status struct {
	store.Counts
	// Down says why the backend cannot be reached, if the last attempt failed so.
	Down string
	// Tried is when this node's last attempt ended, which is all that it knows of the backend.
	Tried  time.Time
	Paused bool
	// Addresses is nil unless the backend has several.
	Addresses []call.AddressStatus
}

// Status reports on an endpoint.
func (e *Engine) Status(ctx context.Context, endpoint string) (Status, error) {
	counts, err := e.store.Count(ctx, endpoint)
	status := Status{Counts: counts}
	if ep := e.endpoint(endpoint); ep != nil {
		slots := ep.slots.state()
		status.Down = slots.down
		status.Tried = slots.triedAt
		status.Paused = slots.paused
		if ep.Addresses != nil {
			status.Addresses = ep.Addresses()
		}
		if e.cluster == nil {
			status.Running = slots.busy + slots.elsewhere // only a cluster's store counts the calls that are sent from memory
		}
	}
	return status, e.storeError(err)
}

// Stranded counts, by their endpoint's path, the unfinished calls that this node has
// no backend for. They wait for it to come back, until their deadlines.
func (e *Engine) Stranded(ctx context.Context) (map[string]store.Counts, error) {
	counts, err := e.store.CountAll(ctx)
	maps.DeleteFunc(counts, func(path string, _ store.Counts) bool { return e.endpoint(path) != nil })
	return counts, e.storeError(err)
}

// Outage says why an endpoint's calls are not being started, or returns "".
func (e *Engine) Outage(endpoint string) string {
	ep := e.endpoint(endpoint)
	if ep == nil {
		return noBackendCause
	}
	cause, _ := ep.slots.outage()
	return cause
}

// Paused reports whether an endpoint's backend is to be left alone.
func (e *Engine) Paused(endpoint string) bool {
	ep := e.endpoint(endpoint)
	return ep != nil && ep.slots.state().paused
}

// Clustered reports whether other nodes may share the store.
func (e *Engine) Clustered() bool { return e.cluster != nil }

// Ready says why this node cannot take new calls, if it cannot.
func (e *Engine) Ready(ctx context.Context) error {
	if e.Draining() {
		return errDraining()
	}
	if e.cluster != nil && !e.cluster.Holds(time.Now()) {
		const cause = "this node has no lease: the database cannot be reached, or its store has been upgraded or migrated"
		return &Unavailable{cause, time.Second}
	}
	_, err := e.store.Count(ctx, "")
	return e.storeError(err)
}
