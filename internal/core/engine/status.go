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
	// Health is that of the endpoint's own backend. Others has that of methods' own, by name, once they have had a call.
	Health
	Others map[string]Health
	Paused bool
	// Addresses is nil unless the backend has several.
	Addresses []call.AddressStatus
}

// Health is what this node knows of a backend.
type Health struct {
	// Down says why it cannot be reached, if the last attempt failed so.
	Down string
	// Tried is when that attempt ended.
	Tried time.Time
}

func (p *slotPool) healthOfAll() (own Health, others map[string]Health) {
	p.mu.Lock()
	defer p.unlock()
	others = map[string]Health{}
	for name, h := range p.others {
		others[name] = Health{h.down, h.triedAt}
	}
	return Health{p.own.down, p.own.triedAt}, others
}

// Status reports on an endpoint.
func (e *Engine) Status(ctx context.Context, endpoint string) (Status, error) {
	counts, err := e.store.Count(ctx, endpoint)
	status := Status{Counts: counts}
	if ep := e.endpoint(endpoint); ep != nil {
		slots := ep.slots.state()
		status.Health, status.Others = ep.slots.healthOfAll()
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
func (e *Engine) Outage(endpoint string) string { return e.outage(endpoint, "") }

// OutageFor is [Engine.Outage] for the backend of one call.
func (e *Engine) OutageFor(r *call.Record) string { return e.outage(r.Endpoint, r.Via) }

func (e *Engine) outage(endpoint, via string) string {
	ep := e.endpoint(endpoint)
	if ep == nil {
		return noBackendCause
	}
	cause, _ := ep.slots.outage(via)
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
