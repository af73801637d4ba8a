package store

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Age says how long ago a time was, as [time.Since] does. A store reads no clock of its own for that.
type Age func(time.Time) time.Duration

// ExpireResult is the transition of [Store.Expire] for a result. One that has a retention of its own
// comes up too soon if the usual retention has been shortened since it was accepted, and is then put back.
func ExpireResult(results, records time.Time, age Age) call.Transition {
	return func(r call.Record) (call.Record, error) {
		if left := r.Retention - age(r.Finished); r.State == call.Done && r.Retention > 0 && left > 0 {
			r.RetentionShift = results.Sub(r.Finished) + left
			return r, nil
		}
		return call.Expire(results.Sub(records))(r)
	}
}
