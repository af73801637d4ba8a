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
	return p.down, p.untilRetry()
}

// untilRetry is how long it is until a backend that is down may be tried.
func (p *slotPool) untilRetry() time.Duration {
	return max(time.Until(p.retryAt), time.Until(p.heldUntil), 0)
}

// confirmOutage reports whether the backend has failed since a time. If the news is
// older, it has the backend tried at once, since a caller is waiting to know.
func (p *slotPool) confirmOutage(since time.Time) bool {
	p.mu.Lock()
	defer p.unlock()
	if p.paused || !p.failedAt.Before(since) || time.Now().Before(p.heldUntil) {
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
	s.connected()
	s.endOutage()
}

func (s *slot) endOutage() {
	p := s.pool
	if p.probe == s && !time.Now().Before(p.heldUntil) {
		p.down = ""
		p.probe = nil
		p.narrow(leastWindow, quickStep)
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
	p.triedAt = time.Now()
	if p.down == "" && p.failures > 0 {
		p.failures = 0
		p.log.Info("the backend is up")
	}
}

// reportDown begins an outage, or goes on with one. hold is how long the backend has asked to be left alone.
func (s *slot) reportDown(cause string, hold time.Duration) {
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	now := time.Now()
	p.triedAt = now
	if until := now.Add(hold); until.After(p.heldUntil) {
		p.heldUntil = until
	}
	if p.down == "" || p.probe == s { // or else it is one outage, seen by several calls
		p.failures++
		if p.failures == 1 {
			p.log.Warn("the backend is down, and calls will queue", "cause", cause)
		}
		p.down = cause
		p.failedAt = now
		p.retryAt = now.Add(outageBackoff.After(p.failures))
	}
	if p.retryTimer == nil {
		p.retryTimer = time.AfterFunc(p.untilRetry(), p.retryDue)
	} else {
		p.retryTimer.Reset(p.untilRetry())
	}
}

// retryDue wakes the dispatcher when the backend may be tried again.
func (p *slotPool) retryDue() {
	p.mu.Lock()
	p.unlock()
}
