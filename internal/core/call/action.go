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
		if old.State == r.State {
			noted.Was = old.Callback.Cause
		}
		r.Actions = slices.Concat(r.Actions[max(len(r.Actions)-maxActions+1, 0):], []Action{noted})
		return r, nil
	}
}

// NeedsAttention reports whether only an operator can take the call further.
func (r Record) NeedsAttention() bool { return r.State == Unknown || r.Callback.State == Parked }

// Rerun queues an Unknown call again. It keeps its LostAttempts, so that it can never
// end as one that did not run.
func Rerun(now, deadline time.Time, upstreamReference string) Transition {
	return func(r Record) (Record, error) {
		if r.State != Unknown {
			return r, ErrConflict
		}
		r = r.reopen()
		r.State = Queued
		r.Due = now
		r.Deadline = deadline
		r.Finished = time.Time{}
		r.UpstreamReference = upstreamReference
		return r, nil
	}
}

// Resolve gives an Unknown call the answer that an operator has found out.
func Resolve(result Payload, now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.State != Unknown {
			return r, ErrConflict
		}
		r = r.reopen()
		r.Result = result
		return r.finish(Done, now), nil
	}
}

// reopen owes a receiver that was told "unknown" the answer that follows.
func (r Record) reopen() Record {
	r.Cause = ""
	r.Result = Payload{}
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
