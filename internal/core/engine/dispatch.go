package engine

import (
	"context"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	// storeRetry is the pause after the store has failed.
	storeRetry = 250 * time.Millisecond
	// clusterFullRetry is the longest pause while other nodes hold all an endpoint's slots.
	clusterFullRetry = 100 * time.Millisecond
)

// dispatch starts an endpoint's queued calls as slots come free. The queue is on disk
// alone, so its length costs no memory.
func (e *Engine) dispatch(ep *activeEndpoint) {
	for ep.retired.Err() == nil {
		// A call may end just after a claim has found no room. Until the claims are
		// over, assume that there is none, so that such news wakes this loop.
		selective := ep.limits.Shared || ep.limits.Pools != nil
		ep.awaitsEnd.Store(e.cluster != nil || selective)
		next, clusterFull := e.startDue(ep)
		heldBack := selective && !next.IsZero() && e.clock.Until(next) <= store.Recheck
		ep.awaitsEnd.Store(clusterFull || heldBack)
		ep.slots.setBacklog(clusterFull) // calls are then still due, and new ones must not pass them
		e.awaitWork(ep, next)
	}
}

// awaitWork returns at next, unless that is zero, or sooner if there may be a call to start.
func (e *Engine) awaitWork(ep *activeEndpoint, next time.Time) {
	var due, recheck <-chan time.Time
	if !next.IsZero() {
		due = time.After(e.clock.Until(next))
	}
	// Only the node that ends a call hears that its line has moved up, and that node may be stopping.
	if e.cluster != nil {
		recheck = time.After(store.Recheck)
	}
	for {
		select {
		case <-recheck:
			if counts, err := e.store.Count(ep.retired, ep.Path); err == nil && counts.Queued == 0 {
				continue
			}
		case <-ep.queued:
		case <-due:
		case <-ep.retired.Done():
		}
		return
	}
}

// startDue starts calls until none is due, or other nodes hold all the slots. It
// returns when to look again, or the zero time if the queue is empty.
func (e *Engine) startDue(ep *activeEndpoint) (next time.Time, clusterFull bool) {
	// The batch grows only while calls are left over, because the slots that it
	// holds during a Claim are ones that a new call could have had at once.
	for batch := 1; ; batch = min(2*batch, ep.Concurrency) {
		slots := ep.slots.acquire(ep.retired, batch)
		if slots == nil {
			return time.Time{}, false
		}
		now := e.clock.Now()
		started, next, err := e.claimInRoom(ep, slots, now)
		switch {
		case e.logIfFailed(err):
			return e.clock.Now().Add(storeRetry), false
		case next.IsZero() || next.After(now):
			return next, false
		case started == 0:
			return e.clock.Now().Add(clusterFullRetry), true
		}
	}
}

// claim starts a due call in each slot, and releases the slots that are left over.
func (e *Engine) claim(
	ctx context.Context, ep *activeEndpoint, slots []*slot, now time.Time,
) (started int, next time.Time, _ error) {
	turn := store.Turn{Endpoint: ep.Path, After: ep.lastServed}
	limits := ep.limits
	limits.Local = ep.slots.busyByClient()
	limits.Held = ep.slots.heldLanes(now)
	claimed, next, err := e.store.Claim(ctx, turn, len(slots), limits, now)
	for i := range claimed {
		r := new(claimed[i]) // so that a slow call keeps no other's request in memory
		ep.lastServed = r.Client
		slots[i].assign(r, ep.capabilitiesFor(r))
		e.openRoom(slots[i], nil)
		slots[i].room.Keep(len(r.Request.Body))
		if r.Verifying() {
			ep.work.Go(func() { e.verify(ep, slots[i], r) })
		} else {
			e.executeInBackground(ep, slots[i], r)
		}
	}
	for _, s := range slots[len(claimed):] {
		s.release()
	}
	return len(claimed), next, err
}
