package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	// storeRetry is the pause after the store has failed.
	storeRetry = 250 * time.Millisecond
	// crowdedRetry is the longest pause while other nodes hold all an endpoint's slots.
	crowdedRetry = 100 * time.Millisecond
)

// lane is an endpoint at work, under one setup.
type lane struct {
	Endpoint
	*traffic
	retired context.Context
	work    *sync.WaitGroup
	nudged  chan struct{}
	// crowded is set while calls may be due and waiting for other nodes' slots.
	crowded atomic.Bool
	// lastServed is the client whose call dispatch started last.
	lastServed string
}

// traffic is the part of a lane that outlasts a change of settings.
type traffic struct {
	gate      gate
	durations durations
	vacancy   wakeup.Signal
}

func newLane(endpoint Endpoint, s *setup, old *lane, log *slog.Logger) *lane {
	l := &lane{Endpoint: endpoint, retired: s.retired, work: &s.work, nudged: make(chan struct{}, 1)}
	if old != nil {
		l.traffic = old.traffic
	} else {
		l.traffic = &traffic{gate: gate{log: log.With("endpoint", endpoint.Path)}}
	}
	l.gate.configure(endpoint)
	if l.WatchCapacity != nil {
		l.WatchCapacity(func(calls int) {
			if l.retired.Err() == nil {
				l.gate.resize(calls, l.Concurrency)
			}
		})
	}
	return l
}

func (e *Engine) limits(l *lane, client string) store.Limits {
	return store.Limits{Running: l.Concurrency, Queued: l.Queue, ClientQueued: e.allowance(client).Queue}
}

// vacated wakes whoever waits for a slot among all nodes.
func (l *lane) vacated() {
	l.vacancy.Notify()
	if l.crowded.Load() {
		wakeup.Nudge(l.nudged)
	}
}

// dispatch starts a lane's queued calls as slots come free. The queue is on disk
// alone, so its length costs no memory.
func (e *Engine) dispatch(l *lane) {
	for l.retired.Err() == nil {
		var due <-chan time.Time
		if next := e.startDue(l); !next.IsZero() {
			due = time.After(time.Until(next))
		}
		select {
		case <-l.nudged:
		case <-due:
		case <-l.retired.Done():
		}
	}
}

// startDue starts calls until none is due, and returns when to look again.
func (e *Engine) startDue(l *lane) time.Time {
	crowded := false
	l.crowded.Store(e.cluster != nil)
	defer func() {
		l.crowded.Store(crowded)
		l.gate.reserve(crowded)
	}()
	// The batch grows only while calls are left over, because the slots that it
	// holds during a Claim are ones that a new call could have had at once.
	for batch := 1; ; batch = min(2*batch, l.Concurrency) {
		slots := l.gate.acquire(l.retired, batch)
		if slots == nil {
			return time.Time{}
		}
		l.gate.reserve(len(slots) < batch)

		now := time.Now()
		claimed, next, err := e.store.Claim(e.draining, store.Turn{Endpoint: l.Path, After: l.lastServed}, len(slots), store.Limits{Running: l.Concurrency}, now)
		for i, s := range slots {
			if i < len(claimed) {
				l.lastServed = claimed[i].Client
				l.work.Go(func() { e.execute(l, s, claimed[i]) })
			} else {
				s.release()
			}
		}
		switch {
		case e.failed(err):
			return time.Now().Add(storeRetry)
		case next.IsZero() || next.After(now):
			return next
		case len(claimed) == 0:
			crowded = true
			return time.Now().Add(crowdedRetry)
		}
	}
}
