package engine

import (
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	// maxMethods bounds the table of durations, since callers choose the names.
	maxMethods = 1024
	// maxRetryAfter bounds how late a wrong guess can make a caller.
	maxRetryAfter = time.Minute
)

// durations are moving averages of how long each method takes.
type durations struct {
	mu       sync.Mutex
	byMethod map[string]time.Duration
}

func (d *durations) record(method string, took time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if average, known := d.byMethod[method]; known {
		took = average + (took-average)/4
	} else if d.byMethod == nil || len(d.byMethod) == maxMethods {
		d.byMethod = map[string]time.Duration{}
	}
	d.byMethod[method] = took
}

func (d *durations) usual(method string) time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.byMethod[method]
}

// RetryAfter guesses when an unfinished call is worth asking about again.
func (e *Engine) RetryAfter(r call.Record) time.Duration {
	var usual, retryIn time.Duration
	if ep := e.endpoint(r.Endpoint); ep != nil {
		usual = ep.durations.usual(r.Method)
		_, retryIn = ep.slots.outage(r.Via)
		retryIn += ep.untilPaced(&r, e.clock.Now())
	}
	if r.State == call.Queued {
		return max(e.clock.Until(r.Due), 0) + min(retryIn+usual, maxRetryAfter)
	}
	elapsed := e.clock.Now().Sub(r.Started)
	if elapsed < usual {
		return min(usual-elapsed, maxRetryAfter)
	}
	// It is slower than usual, or new: ask less often the longer that goes on.
	return min((elapsed-usual)/4, maxRetryAfter)
}
