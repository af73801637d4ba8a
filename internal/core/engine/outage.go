package engine

import (
	"cmp"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
)

// outageBackoff paces the tries of a backend or a disk that has failed.
var outageBackoff = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}

// outage says why no call is being started, if the backend is down or paused, and when to look again.
func (p *slotPool) outage() (cause string, retryIn time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	if p.paused {
		return pausedCause, 5 * time.Second
	}
	return p.down, max(time.Until(p.retryAt), 0)
}

// confirmOutage reports whether the backend has failed since a time. If the news is
// older, it has the backend tried at once, since a caller is waiting to know.
func (p *slotPool) confirmOutage(since time.Time) bool {
	p.mu.Lock()
	defer p.unlock()
	if p.paused || !p.failedAt.Before(since) {
		return true
	}
	p.retryAt = time.Time{}
	return false
}

// reached ends an outage, if this slot's call is the one that tests the backend.
func (s *slot) reached() {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	if p.probe == s {
		p.down = ""
		p.probe = nil
	}
}

// report tells the pool how this slot's attempt ended.
func (s *slot) report(outcome call.Outcome) {
	if outcome.Verdict == call.Unreachable || outcome.Verdict == call.Deferred {
		s.reportDown(cmp.Or(outcome.Cause, "the backend cannot be reached"))
	} else {
		s.reportUp()
	}
}

func (s *slot) reportUp() {
	s.reached()
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	if p.down == "" && p.failures > 0 {
		p.failures = 0
		p.log.Info("the backend is up")
	}
}

func (s *slot) reportDown(cause string) {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	if p.down != "" && p.probe != s {
		return // one outage, seen by several calls
	}
	p.failures++
	if p.failures == 1 {
		p.log.Warn("the backend is down, and calls will queue", "cause", cause)
	}
	pause := outageBackoff.After(p.failures)
	p.down = cause
	p.failedAt = time.Now()
	p.retryAt = p.failedAt.Add(pause)
	if p.retryTimer == nil {
		p.retryTimer = time.AfterFunc(pause, p.retryDue)
	} else {
		p.retryTimer.Reset(pause)
	}
}

// retryDue wakes the dispatcher when the backend may be tried again.
func (p *slotPool) retryDue() {
	p.mu.Lock()
	p.unlock()
}
