package engine

import (
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/store"
)

// claimRetry is the pause after a Claim that left due calls and took none: the
// store failed, or other nodes hold all the endpoint's slots.
const claimRetry = 250 * time.Millisecond

// lane is an endpoint at work.
type lane struct {
	Endpoint
	gate      *gate
	durations durations
	nudged    chan struct{}
	// lastServed is the client whose call dispatch started last.
	lastServed string
}

func newLane(endpoint Endpoint, log *slog.Logger) *lane {
	l := &lane{
		Endpoint: endpoint,
		gate:     &gate{limit: endpoint.Concurrency, stoppable: endpoint.Stoppable, log: log.With("endpoint", endpoint.Path)},
		nudged:   make(chan struct{}, 1),
	}
	if l.WatchCapacity != nil {
		l.WatchCapacity(func(calls int) { l.gate.resize(calls, l.Concurrency) })
	}
	return l
}

func (e *Engine) limits(l *lane, client string) store.Limits {
	return store.Limits{Running: l.Concurrency, Queued: l.Queue, ClientQueued: e.allowances[client].Queue}
}

// nudge says that the queue may have a new call.
func (l *lane) nudge() {
	select {
	case l.nudged <- struct{}{}:
	default:
	}
}

// dispatch starts a lane's queued calls as slots come free. The queue is on disk
// alone, so its length costs no memory.
func (e *Engine) dispatch(l *lane) {
	for !e.Draining() {
		var due <-chan time.Time
		if next := e.startDue(l); !next.IsZero() {
			due = time.After(time.Until(next))
		}
		select {
		case <-l.nudged:
		case <-due:
		case <-e.draining.Done():
		}
	}
}

// startDue starts calls until none is due, and returns when to look again.
func (e *Engine) startDue(l *lane) time.Time {
	defer l.gate.reserve(false)
	// The batch grows only while calls are left over, because the slots that it
	// holds during a Claim are ones that a new call could have had at once.
	for batch := 1; ; batch = min(2*batch, l.Concurrency) {
		slots := l.gate.acquire(e.draining, batch)
		if slots == nil {
			return time.Time{}
		}
		l.gate.reserve(len(slots) < batch)

		now := time.Now()
		claimed, next, err := e.store.Claim(e.draining, store.Turn{Endpoint: l.Path, After: l.lastServed}, len(slots), store.Limits{Running: l.Concurrency}, now)
		for i, s := range slots {
			if i < len(claimed) {
				l.lastServed = claimed[i].Client
				e.work.Go(func() { e.execute(l, s, claimed[i]) })
			} else {
				s.release()
			}
		}
		switch {
		case e.failed(err):
			return time.Now().Add(claimRetry)
		case next.IsZero() || next.After(now):
			return next
		case len(claimed) == 0:
			return time.Now().Add(claimRetry)
		}
	}
}
