package call

import (
	"errors"
	"time"
)

// Transition is a change to a record. It states what it expects to find, and
// returns ErrConflict if it finds anything else. It has no other effect, so a
// store may run it more than once.
type Transition func(Record) (Record, error)

// ErrConflict says that a call is not in the state that a transition needs.
var ErrConflict = errors.New("the call is not in the expected state")

// Verdict is what is known of an attempt once it is over.
type Verdict uint8

// The verdicts. The zero value is the one that is always safe to claim.
const (
	// Lost may have run, and gave no answer.
	Lost Verdict = iota
	// Answered gave a response or a fault.
	Answered
	// Unreachable sent nothing. The call keeps its place in the queue.
	Unreachable
	// Deferred did not run, and the backend asked for it to be sent later.
	Deferred
	// Refused did not run, and sending it again would not help.
	Refused
)

// Outcome is how an attempt ended.
type Outcome struct {
	Verdict Verdict
	// Result is the answer. If one came but could not be kept, Result is empty
	// and Cause says why. Its Header counts whatever the verdict.
	Result    Payload
	Faulted   bool
	FaultCode int64
	// Cause is shown to the caller and logged, so it holds no parameters.
	Cause string
	// Status is the reply's HTTP status, unless that is 200 or came with a response.
	// RefusalBody is as in [Record].
	Status      int
	RefusalBody string
	// Delay is the least time before the call is sent again, if it is. With Deferred,
	// a backend that sets it holds back all its calls for that long.
	Delay time.Duration
	// Conclusive is set by a backend that keeps References, when the verdict
	// covers every attempt so far and will not change.
	Conclusive bool
	// Session has the changes to the call's session, as for [Change].
	Session map[string]string
}

// RefusedCredentials reports whether the backend's status was 401 or 403.
func (o Outcome) RefusedCredentials() bool { return o.Status == 401 || o.Status == 403 }

// Start makes a queued call Running, or ends it if its deadline has passed.
func Start(now time.Time) Transition {
	return func(r Record) (Record, error) {
		switch {
		case r.State != Queued || now.Before(r.Due):
			return r, ErrConflict
		case !now.Before(r.GiveUpAt()):
			return Abandon(now)(r)
		}
		r.State = Running
		r.Started = now
		r.Attempt++
		return r, nil
	}
}

// Settle records the outcome of a Running call's attempt. An answer also counts
// after its node was taken for dead, unless another attempt has begun.
func Settle(attempt int, outcome Outcome, now time.Time) Transition {
	return func(r Record) (Record, error) {
		late := outcome.Verdict == Answered && r.LostAttempts > 0 && (r.State == Unknown || r.State == Queued)
		if r.Attempt != attempt || r.State != Running && !late {
			return r, ErrConflict
		}
		if late {
			r = r.reopen()
		}
		r.Cause = outcome.Cause
		r.Result.Header = outcome.Result.Header
		switch outcome.Verdict {
		case Answered:
			r.Result = outcome.Result
			r.Faulted = outcome.Faulted
			r.FaultCode = outcome.FaultCode
			r.Status = outcome.Status
			return r.finish(Done, now), nil
		case Refused:
			r.Status = outcome.Status
			r.RefusalBody = outcome.RefusalBody
			if outcome.Conclusive {
				r.LostAttempts = 0
			}
			return r.finishUnsent(Undelivered, now), nil
		case Unreachable:
			r.State = Queued
			return r, nil
		case Lost:
			r.LostAttempts++
			if r.LostAttempts > r.MaxResends || outcome.Conclusive {
				return r.finish(Unknown, now), nil
			}
		case Deferred:
		}
		r.State = Queued
		r.Due = now.Add(outcome.Delay)
		return r, nil
	}
}

// Abandon ends a queued call whose deadline has passed.
func Abandon(now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.State != Queued || now.Before(r.GiveUpAt()) {
			return r, ErrConflict
		}
		cause := "its deadline passed in the queue (queue_timeout)"
		if r.Cause != "" {
			cause += "; at the last attempt, " + r.Cause
		}
		r.Cause = cause
		return r.finishUnsent(Undelivered, now), nil
	}
}

// GiveUp ends a queued call that the gateway cannot keep.
func GiveUp(cause string, now time.Time) Transition { return dequeue(Undelivered, cause, now) }

// Cancel ends a queued call at its caller's wish.
func Cancel(now time.Time) Transition {
	return dequeue(Cancelled, "it was cancelled in the queue", now)
}

func dequeue(state State, cause string, now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.State != Queued {
			return r, ErrConflict
		}
		r.Cause = cause
		r.Result = Payload{}
		return r.finishUnsent(state, now), nil
	}
}

// Promise comes before a caller is told of a call, which must then be neither withdrawn nor discarded.
func Promise(r Record) (Record, error) {
	r.Provisional = false
	r.Unnamed = false
	return r, nil
}

// Withdraw takes back a provisional call that cannot have run, and so leaves
// its Reference unused.
func Withdraw(r Record) (Record, error) {
	if r.State != Queued || !r.Provisional || r.LostAttempts > 0 {
		return r, ErrConflict
	}
	r.State = Withdrawn
	return r, nil
}

// Forget frees the Reference of a final call that was accepted at a given time,
// unless its callback is owed.
func Forget(accepted time.Time) Transition {
	return func(r Record) (Record, error) {
		if !r.State.Final() || !r.Accepted.Equal(accepted) || r.Callback.State.Owed() {
			return r, ErrConflict
		}
		r.State = Withdrawn
		return r, nil
	}
}

// Discard deletes a call that is [Record.Disposable].
func Discard(r Record) (Record, error) {
	if !r.Disposable() {
		return r, ErrConflict
	}
	return Erase(r)
}

// Erase deletes a call that is too old to be remembered.
func Erase(r Record) (Record, error) {
	r.State = Withdrawn
	return r, nil
}

// Doubt is a call as it stands in a copy of a store. If it was unfinished, it may have run since.
func Doubt(r Record, cause string, now time.Time) Record {
	if r.State.Final() {
		return r
	}
	r.Cause = cause
	r.Provisional = false
	r.LostAttempts++
	return r.finish(Unknown, now)
}

// Expire drops the result of a call that is Done. One whose callback is owed
// is kept for an extra time instead, once.
func Expire(extra time.Duration) Transition {
	return func(r Record) (Record, error) {
		switch {
		case r.State != Done:
			return r, ErrConflict
		case r.Callback.State.Owed() && r.ExtraRetention == 0 && extra > 0:
			r.ExtraRetention = extra
		default:
			r.State = Expired
			r.Result = Payload{}
			r.Cause = ""
		}
		return r, nil
	}
}

// Recover deals with a call, or its callback, that was being sent by a node
// which has died.
func Recover(orphan Record, now time.Time) Transition {
	if orphan.Internal {
		return Of(orphan, Erase) // whoever wanted its answer will ask again
	}
	if orphan.State != Running {
		const cause = "the gateway stopped while it was being sent"
		return Of(orphan, SettleCallback(orphan.Callback.Attempts, Pending, cause, now))
	}
	lost := Outcome{Verdict: Lost, Cause: "the gateway stopped while the call was running"}
	return Of(orphan, Settle(orphan.Attempt, lost, now))
}

// Of keeps a transition to one call. By the time that a node wakes, the call may
// have been forgotten, and its Reference and its attempt's number be another's.
func Of(meant Record, transition Transition) Transition {
	accepted := meant.Accepted
	return func(r Record) (Record, error) {
		if !r.Accepted.Equal(accepted) {
			return r, ErrConflict
		}
		return transition(r)
	}
}

func (r Record) finish(state State, now time.Time) Record {
	r.State = state
	r.Finished = now
	if state == Unknown && !r.Internal {
		r.Unnamed = false // its caller is told the Reference, and an operator needs the call
	}
	if !state.KeepsRequest() {
		r.Request.Header = ""
	}
	return r.releaseCallback(now)
}

// finishUnsent ends a call in a state which says that it did not run, unless an
// earlier attempt was lost, in which case nobody knows that.
func (r Record) finishUnsent(state State, now time.Time) Record {
	if r.LostAttempts > 0 {
		state = Unknown
		r.Status = 0
		r.RefusalBody = ""
		r.Cause = "an earlier attempt gave no answer, and then " + r.Cause
	}
	return r.finish(state, now)
}
