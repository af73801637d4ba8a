package call

import (
	"slices"
	"time"
)

// maxActions bounds the actions that a record keeps. The log has them all.
const maxActions = 20

// Action is something that an operator did to a call.
type Action struct {
	At time.Time
	// By is the operator's client, What the action's name, and Note their own words.
	By, What, Note string
	// Was is the trouble that the action dealt with.
	Was string
}

// Recorded makes a transition, and notes the action in the same write.
func Recorded(action Action, transition Transition) Transition {
	return func(old Record) (Record, error) {
		r, err := transition(old)
		if err != nil {
			return old, err
		}
		noted := action
		noted.Was = old.Cause
		if old.State == r.State && old.Finished.Equal(r.Finished) && !old.Verifying() {
			noted.Was = old.Callback.Cause
		}
		r.Actions = slices.Concat(r.Actions[max(len(r.Actions)-maxActions+1, 0):], []Action{noted})
		return r, nil
	}
}

// NeedsAttention reports whether only an operator can take the call further.
func (r *Record) NeedsAttention() bool { return r.State == Unknown || r.Callback.State == Parked }

// Rerun queues an Unknown call again. It keeps its LostAttempts, so that it can never
// end as one that did not run.
func Rerun(now, deadline time.Time, upstreamReference string) Transition {
	return func(r Record) (Record, error) {
		if r.State != Unknown || r.Salvaged {
			return r, ErrConflict
		}
		r = r.reopen()
		r.State = Queued
		r.Due = now
		r.Deadline = deadline
		r.Finished = time.Time{}
		r.Loss.BeforeRerun = r.LostAttempts
		r.setUpstreamReference(upstreamReference)
		r.Verification.Decision = 0
		return r, nil
	}
}

// isOpenToOperator reports whether nobody but an operator has said, or may say, whether a call ran.
func (r *Record) isOpenToOperator() bool {
	releasedByOperator := r.Released && r.Verification.Decision == 0
	return r.State == Unknown || r.Verifying() || r.State == Done && r.Settled || releasedByOperator
}

// Resolve gives a lost call the answer that an operator has found out, or corrects
// what one said before. shown is the start of that answer, for the call's history.
func Resolve(answer Outcome, shown string, now time.Time) Transition {
	return func(r Record) (Record, error) {
		if !r.isOpenToOperator() {
			return r, ErrConflict
		}
		r = r.reopen().WithEvent(now, EventSettled, shown)
		r.Result = answer.Result
		r.Faulted = answer.Faulted
		r.FaultCode = answer.FaultCode
		r.Settled = true
		r.Verification.Decision = 0
		return r.finish(Done, now), nil
	}
}

// Release records an operator's finding that a lost call did not run. It too can correct a settlement.
func Release(now time.Time) Transition {
	return func(r Record) (Record, error) {
		if !r.isOpenToOperator() || r.Released || r.MayStillCommit(now) {
			return r, ErrConflict
		}
		r = r.reopen()
		r.Cause = "its answer was lost, and an operator has found that it did not run"
		r.Verification.Decision = 0
		return r.release(now), nil
	}
}

// reopen clears what was said of a call's end, and keeps that in its history. A receiver
// that was told of it is owed what follows.
func (r Record) reopen() Record {
	if r.State.Final() && !r.Settled { // a settlement is in the history already
		r = r.WithEvent(r.Finished, r.State.String(), r.Cause)
	}
	r.Cause = ""
	r.Result = Payload{}
	r.Faulted = false
	r.FaultCode = 0
	r.Released = false
	r.Settled = false
	r.ExtraRetention = 0
	if r.Callback.State != 0 {
		r.Callback.State = Promised
		r.Callback.Cause = ""
	}
	return r
}

// Redeliver puts a callback that has left the outbox back in it.
func Redeliver(now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.Callback.State < Delivered {
			return r, ErrConflict
		}
		r.Callback.State = Promised
		return r.releaseCallback(now), nil
	}
}

// Dismiss gives up a parked callback.
func Dismiss(r Record) (Record, error) {
	if r.Callback.State != Parked {
		return r, ErrConflict
	}
	r.Callback.State = Dismissed
	r.ExtraRetention = 0
	return r, nil
}
