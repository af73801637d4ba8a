package engine

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// gate hands out an endpoint's slots to its line. While the backend
// is down it lets one call through at a time, with growing pauses. That call is
// the health check: some servers take a bare connection badly.
type gate struct {
	log *slog.Logger

	mu                sync.Mutex
	limit, room       int // room is what the backend last said that it has
	busy              int
	stoppable, paused bool
	line              line
	reserved          bool // calls are queued on disk for want of slots

	down              string // why, or empty while calls flow
	failures          int    // outages since the backend last took a call
	failedAt, retryAt time.Time
	retry             *time.Timer
	probe             *slot // the call that is testing the backend
}

// slot is the right to have one call running.
type slot struct {
	gate     *gate
	progress atomic.Pointer[string]
	// key is set once the call is stored.
	key      atomic.Pointer[call.Key]
	stop     chan struct{}
	stopping sync.Once
	// These are for a cluster: giveBack returns a borrowed slot.
	relaying atomic.Bool
	giveBack func()
}

func (g *gate) open() bool {
	return !g.paused && g.busy < g.limit && (g.down == "" || g.probe == nil && !time.Now().Before(g.retryAt))
}

func (g *gate) take() *slot {
	s := &slot{gate: g}
	if g.stoppable {
		s.stop = make(chan struct{})
	}
	g.busy++
	if g.down != "" {
		g.probe = s
	}
	return s
}

// update makes a change under the lock, and then serves the line.
func (g *gate) update(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
	for g.line.length > 0 && g.open() {
		g.line.pop().turn <- g.take()
	}
}

// tryAcquire returns a slot if one is free and nobody is ahead, or else nil.
func (g *gate) tryAcquire() (s *slot) {
	g.update(func() {
		if !g.reserved && g.line.length == 0 && g.open() {
			s = g.take()
		}
	})
	return s
}

// acquire waits for one slot, and takes up to n. It returns nil if ctx ends.
func (g *gate) acquire(ctx context.Context, n int) (slots []*slot) {
	if ctx.Err() != nil {
		return nil
	}
	t := g.join(storedParty)
	defer g.leave(t)
	select {
	case s := <-t.turn:
		slots = append(slots, s)
	case <-ctx.Done():
		return nil
	}
	g.update(func() {
		for len(slots) < n && g.open() {
			slots = append(slots, g.take())
		}
	})
	return slots
}

func (g *gate) join(party string) *ticket {
	t := &ticket{turn: make(chan *slot, 1)}
	g.update(func() { g.line.push(party, t) })
	return t
}

// leave gives up a ticket, and its slot if that has come and not been taken.
func (g *gate) leave(t *ticket) {
	g.update(func() { g.line.remove(t) })
	select {
	case s := <-t.turn:
		s.release()
	default:
	}
}

func (g *gate) waiting(party string) (all, own int) {
	g.update(func() {
		all = g.line.length
		own = g.line.lengthOf(party)
	})
	return all, own
}

// reserve keeps new calls from passing those that are queued on disk.
func (g *gate) reserve(reserved bool) { g.update(func() { g.reserved = reserved }) }

// outage says why the backend is down, if it is, and when it will next be tried.
func (g *gate) outage() (cause string, retryIn time.Duration) {
	g.update(func() {
		cause = g.down
		retryIn = max(time.Until(g.retryAt), 0)
		if g.paused {
			cause = pausedCause
			retryIn = 5 * time.Second
		}
	})
	return cause, retryIn
}

// failedSince reports whether the backend has failed since a time. If not, it
// cuts the pause short, since a caller is waiting to know.
func (g *gate) failedSince(since time.Time) (failed bool) {
	g.update(func() {
		failed = g.paused || !g.failedAt.Before(since)
		if !failed {
			g.retryAt = time.Time{}
		}
	})
	return failed
}

// configure also ends the pause of an outage, since the backend may be another.
func (g *gate) configure(e Endpoint) {
	g.update(func() {
		g.stoppable = e.Stoppable
		g.retryAt = time.Time{}
		if e.WatchCapacity == nil {
			g.limit = e.Concurrency
		}
	})
}

func (g *gate) pause(paused bool) { g.update(func() { g.paused = paused }) }

// resize leaves one slot, for the call that finds the backend down. More room ends the pause of an outage.
func (g *gate) resize(room, most int) {
	g.update(func() {
		if room > g.room {
			g.retryAt = time.Time{}
		}
		g.room = room
		g.limit = max(min(room, most), 1)
	})
}

func (g *gate) close() {
	g.update(func() {
		if g.retry != nil {
			g.retry.Stop()
		}
	})
}

func (s *slot) release() {
	if s.giveBack != nil {
		s.giveBack()
	}
	g := s.gate
	g.update(func() {
		g.busy--
		if g.probe == s {
			g.probe = nil
		}
	})
}

// reached opens the gate, if this call is the one that tests the backend.
func (s *slot) reached() {
	g := s.gate
	g.update(func() {
		if g.probe == s {
			g.down = ""
			g.probe = nil
		}
	})
}

// report tells the gate how this slot's attempt ended.
func (s *slot) report(outcome call.Outcome) {
	g := s.gate
	if outcome.Verdict != call.Unreachable && outcome.Verdict != call.Deferred {
		s.reached()
		g.update(func() {
			if g.down == "" && g.failures > 0 {
				g.failures = 0
				g.log.Info("the backend is up")
			}
		})
		return
	}
	g.update(func() {
		if g.down != "" && g.probe != s {
			return // one outage, seen by several calls
		}
		g.failures++
		if g.failures == 1 {
			g.log.Warn("the backend is down, and calls will queue", "cause", outcome.Cause)
		}
		pause := outageBackoff.After(g.failures)
		g.down = cmp.Or(outcome.Cause, "the backend cannot be reached")
		g.retryAt = time.Now().Add(pause)
		g.failedAt = time.Now()
		if g.retry == nil {
			g.retry = time.AfterFunc(pause, func() { g.update(func() {}) })
		} else {
			g.retry.Reset(pause)
		}
	})
}
