package store

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// ExpireResult is the transition of [Store.Expire] for a result. One that has a retention of its own
// comes up too soon if the usual retention has been shortened since it was accepted, and is then put back.
func ExpireResult(results, records time.Time) call.Transition {
	now := time.Now()
	return func(r call.Record) (call.Record, error) {
		if r.State == call.Done && r.Retention > 0 && now.Sub(r.Finished) < r.Retention {
			r.RetentionShift = r.Retention - now.Sub(results)
			return r, nil
		}
		return call.Expire(results.Sub(records))(r)
	}
}
