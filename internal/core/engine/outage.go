package engine

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// While an endpoint's only backend is down, its pool gives out no slot but the probe's. Where it has
// several, the pool stays open, and the store is told to hold back the lanes of those that are down.

// outageBackoff paces the tries of a backend or a disk that has failed.
var outageBackoff = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}

// health is what a node knows of one backend. Its pool's lock guards it.
type health struct {
	log *slog.Logger
	// down is why the backend cannot be reached, or empty while calls flow.
	down string
	// triedAt is when an attempt last showed whether it can be.
	triedAt time.Time
	// failures counts the outages since the backend last took a call.
	failures          int
	failedAt, retryAt time.Time
	// heldUntil is when the backend has asked to be left alone until. Nothing but a reload cuts that short.
	heldUntil time.Time
	// probe is the call that is testing whether the backend is back.
	probe *slot
}

// untilRetry is how long it is until a backend that is down may be tried.
func (h *health) untilRetry() time.Duration {
	return max(time.Until(h.retryAt), time.Until(h.heldUntil), 0)
}

func (h *health) mayBeTried() bool { return h.down == "" || h.probe == nil && h.untilRetry() == 0 }

// tryAtOnce is for a reload, after which the backend may be another.
func (h *health) tryAtOnce() {
	h.retryAt = time.Time{}
	h.heldUntil = time.Time{}
}

// healthOf takes a call's [call.Class] Via. It needs the lock held.
func (p *slotPool) healthOf(via string) *health {
	if via == "" || p.others == nil {
		return &p.own
	}
	if p.others[via] == nil {
		p.others[via] = &health{log: p.own.log.With("backend", via)}
	}
	return p.others[via]
}

// sendTo makes a slot's call the probe, if its backend needs one. It needs the lock held.
func (s *slot) sendTo(h *health) {
	s.stopProbing()
	s.health = h
	if h.down != "" && h.probe == nil {
		h.probe = s
	}
}

func (s *slot) stopProbing() {
	if s.health != nil && s.health.probe == s {
		s.health.probe = nil
		s.pool.lanesChanged()
	}
}

// lanesChanged has the dispatcher ask again which lanes are held.
func (p *slotPool) lanesChanged() {
	if p.others != nil {
		p.wakeDispatcher()
	}
}

// heldLanes is [store.Limits] Held.
func (p *slotPool) heldLanes(now time.Time) (held map[string]time.Time) {
	p.mu.Lock()
	defer p.unlock()
	if p.others == nil {
		return nil
	}
	held = map[string]time.Time{}
	hold := func(via string, h *health) {
		if h.probe != nil {
			held[via] = now.Add(store.Recheck)
		} else if h.down != "" {
			held[via] = now.Add(h.untilRetry())
		}
	}
	hold("", &p.own)
	for via, h := range p.others {
		hold(via, h)
	}
	return held
}

// outage says why no call is being started, if a backend is down or paused, and when to look again.
func (p *slotPool) outage(via string) (cause string, retryIn time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	if p.paused {
		return pausedCause, 5 * time.Second
	}
	h := p.healthOf(via)
	return h.down, h.untilRetry()
}

// confirmOutage reports whether a backend has failed since a time. If the news is
// older, it has the backend tried at once, since a caller is waiting to know.
func (p *slotPool) confirmOutage(via string, since time.Time) bool {
	p.mu.Lock()
	defer p.unlock()
	h := p.healthOf(via)
	if p.paused || !h.failedAt.Before(since) || time.Now().Before(h.heldUntil) {
		return true
	}
	h.retryAt = time.Time{}
	p.lanesChanged()
	return false
}

// reached ends an outage, if this slot's call is the one that tests the backend.
func (s *slot) reached() {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	s.connected()
	s.endOutage()
}

func (s *slot) endOutage() {
	h := s.health
	if h.probe == s && !time.Now().Before(h.heldUntil) {
		h.down = ""
		s.stopProbing()
		s.pool.narrow(leastWindow, quickStep)
	}
}

// report tells the pool how this slot's attempt ended.
func (s *slot) report(outcome call.Outcome) {
	switch {
	case outcome.Alone:
	case outcome.Verdict == call.Unreachable, outcome.Verdict == call.Deferred:
		s.reportDown(cmp.Or(outcome.Cause, "the backend cannot be reached"), outcome.Delay)
	default:
		s.reportUp()
	}
}

func (s *slot) reportUp() {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	s.endOutage()
	h := s.health
	h.triedAt = time.Now()
	if h.down == "" && h.failures > 0 {
		h.failures = 0
		h.log.Info("the backend is up")
	}
}

// reportDown begins an outage, or goes on with one. hold is how long the backend has asked to be left alone.
func (s *slot) reportDown(cause string, hold time.Duration) {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	h := s.health
	now := time.Now()
	h.triedAt = now
	if until := now.Add(hold); until.After(h.heldUntil) {
		h.heldUntil = until
	}
	if h.down == "" || h.probe == s { // or else it is one outage, seen by several calls
		h.failures++
		if h.failures == 1 {
			h.log.Warn("the backend is down, and calls will queue", "cause", cause)
		}
		h.down = cause
		h.failedAt = now
		h.retryAt = now.Add(outageBackoff.After(h.failures))
	}
	if p.retryTimer == nil {
		p.retryTimer = time.AfterFunc(p.own.untilRetry(), p.retryDue)
	} else {
		p.retryTimer.Reset(p.own.untilRetry())
	}
}

// retryDue wakes the dispatcher when the backend may be tried again.
func (p *slotPool) retryDue() {
	p.mu.Lock()
	p.unlock()
}
