package engine

import (
	"time"

	"golang.org/x/time/rate"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/core/store"
)

// limitsOf returns those that are the same for every call at an endpoint.
func limitsOf(s settings.Endpoint, shared bool) store.Limits {
	limits := store.Limits{Running: s.Concurrency, Queued: s.Queue, Bytes: int64(s.QueueBytes), Shared: shared}
	pools := map[string]int{}
	intervals := map[string]time.Duration{}
	if s.Rate.Count > 0 {
		intervals[""] = s.Rate.Interval()
	}
	for _, m := range s.Methods {
		if m.Concurrency > 0 {
			pools[m.Label()] = m.Concurrency
		}
		if m.Rate.Count > 0 {
			intervals[m.Label()] = m.Rate.Interval()
		}
	}
	if len(pools) > 0 {
		limits.Pools = pools
	}
	if len(intervals) > 0 {
		limits.Intervals = intervals
	}
	return limits
}

func newPacers(intervals map[string]time.Duration) map[string]*rate.Limiter {
	pacers := map[string]*rate.Limiter{}
	for name, interval := range intervals {
		pacers[name] = rate.NewLimiter(rate.Every(interval), 1)
	}
	return pacers
}

// mustQueue reports whether a call has limits that only a Claim can keep to.
func (ep *activeEndpoint) mustQueue(r *call.Record) bool {
	return r.Pool != "" || r.Pace != "" || ep.Rate.Count > 0
}

// awaitPace waits for the start that the store has given a paced call, which is a moment away at most. If
// the commit before this one was slow, its call left late, so this one also keeps its distance from that.
func (e *Engine) awaitPace(ep *activeEndpoint, r *call.Record, start time.Time) (ok bool) {
	if ep.limits.Intervals == nil {
		return true
	}
	if !backoff.Sleep(e.aborted, e.clock.Until(start)) {
		return false
	}
	if pacer := ep.pacers[r.Pace]; r.Pace != "" && pacer != nil && pacer.Wait(e.aborted) != nil {
		return false
	}
	pacer := ep.pacers[""]
	return pacer == nil || pacer.Wait(e.aborted) == nil
}

// untilPaced guesses how long a queued call still has to wait for its pace.
func (ep *activeEndpoint) untilPaced(r *call.Record, now time.Time) time.Duration {
	return max(r.Expected.Sub(now), ep.limits.Intervals[""], ep.limits.Intervals[r.Pace])
}
