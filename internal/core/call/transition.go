package call

import (
	"cmp"
	"errors"
	"strings"
	"time"
)

// Transition is a change to a record. It states what it expects to find, and
// returns ErrConflict if it finds anything else. It has no other effect, so a
// store may run it more than once.
type Transition func(Record) (Record, error)

// ErrConflict says that a call is not in the state that a transition needs.
var ErrConflict = errors.New("the call is not in the expected state")

// Start makes a queued call Running, for an attempt or for a lookup, or ends it if its deadline has passed.
func Start(now time.Time) Transition {
	return func(r Record) (Record, error) {
		switch {
		case r.CanStart(now):
			r.Begin(now)
			return r, nil
		case now.Before(r.Due):
			return r, ErrConflict
		}
		return Abandon(now)(r)
	}
}

// CanStart reports whether a call is queued and due, and its deadline has not passed.
func (r *Record) CanStart(now time.Time) bool {
	return r.State == Queued && !now.Before(r.Due) && now.Before(r.GiveUpAt())
}

// Begin is [Start] for a call that [Record.CanStart], and that is not stored yet.
func (r *Record) Begin(now time.Time) {
	r.State = Running
	if r.Verifying() {
		r.Verification.Lookups++
		r.Verification.LookupStarted = now
	} else {
		r.Attempt++
		r.Started = now
	}
}

// Settle records the outcome of a Running call's attempt. An answer also counts after
// its node was taken for dead, unless another attempt has begun or the call is done.
func Settle(attempt int, outcome Outcome, now time.Time) Transition {
	return func(r Record) (Record, error) {
		awaited := r.State == Running && !r.Verifying()
		late := !awaited && outcome.Verdict == Answered && r.lacksAnswer()
		if r.Attempt != attempt || !awaited && !late {
			return r, ErrConflict
		}
		if late {
			r = r.reopen()
			r.Verification.Decision = 0
		}
		r.Cause = outcome.Cause
		r.Address = cmp.Or(outcome.Address, r.Address)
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
				r.LostAttempts = r.Loss.BeforeRerun // of which the backend has said nothing
			}
			return r.finishUnsent(Undelivered, now), nil
		case Unreachable:
			r.State = Queued
			return r, nil
		case Lost:
			return r.lose(outcome, now), nil
		default:
			return r.requeue(outcome.Delay, now), nil
		}
	}
}

// lacksAnswer reports whether a call's last attempt was taken for lost, and nothing has answered for it since.
func (r *Record) lacksAnswer() bool {
	switch {
	case r.State == Unknown, r.Verifying(), r.Released:
		return true
	case r.State == Queued:
		return r.LostAttempts > 0 || r.Verification.Decision == VerifiedRerun
	}
	return false
}

// lose sends a call again if that is safe, or else has it looked for, or else leaves it to an operator.
func (r Record) lose(outcome Outcome, now time.Time) Record {
	r.noteLoss()
	r = r.WithEvent(r.Started, EventSent, "").WithEvent(now, EventLost, outcome.Cause)
	switch {
	case r.LostAttempts <= r.MaxResends && !outcome.Conclusive:
		return r.requeue(outcome.Delay, now)
	case r.Verification.Window > 0:
		return r.beginVerifying(now, now)
	}
	return r.finish(Unknown, now)
}

func (r Record) requeue(delay time.Duration, now time.Time) Record {
	r.State = Queued
	r.Due = now.Add(delay)
	return r
}

// Abandon ends a queued call whose deadline has passed.
func Abandon(now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.State != Queued || now.Before(r.GiveUpAt()) {
			return r, ErrConflict
		}
		if r.Verifying() {
			const cause = "its answer was lost, and no lookup has shown whether it ran (verify.give_up): "
			r.Cause = strings.TrimSuffix(cause+r.Cause, ": ")
			return r.finish(Unknown, now), nil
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
		if r.Shown() != Queued {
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
	if r.Listed {
		r.Address = "" // it may have gone to any of them
	}
	r.noteLoss()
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
		return Of(&orphan, Erase) // whoever wanted its answer will ask again
	}
	if orphan.State != Running {
		const cause = "the gateway stopped while it was being sent"
		return Of(&orphan, SettleCallback(orphan.Callback.Attempts, Pending, cause, now))
	}
	if orphan.Verifying() {
		cutShort := Finding{Detail: "the gateway stopped during the lookup"}
		return Of(&orphan, Conclude(orphan.Verification.Lookups, cutShort, NextStep{}, now))
	}
	lost := Outcome{Verdict: Lost, Cause: "the gateway stopped while the call was running"}
	return Of(&orphan, Settle(orphan.Attempt, lost, now))
}

// Of keeps a transition to one call. By the time that a node wakes, the call may
// have been forgotten, and its Reference and its attempt's number be another's.
func Of(meant *Record, transition Transition) Transition {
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
	r.Verification.LostAt = time.Time{}
	if state == Unknown && !r.Internal {
		r.Unnamed = false // its caller is told the Reference, and an operator needs the call
	}
	r.InOrder = false
	r.Expected = time.Time{}
	if !state.KeepsRequest() {
		r.Request.Header = ""
		r.Size = 0
		r.Destination = Destination{Address: r.Address}
		r.Loss = Loss{}
	}
	return r.releaseCallback(now)
}

// finishUnsent ends a call in a state which says that it did not run, unless an
// earlier attempt was lost, in which case nobody knows that.
func (r Record) finishUnsent(state State, now time.Time) Record {
	if r.LostAttempts > 0 {
		state = Unknown
		r.Destination = r.Loss.Destination
		r.Status = 0
		r.RefusalBody = ""
		r.Cause = "an earlier attempt gave no answer, and then " + r.Cause
	}
	return r.finish(state, now)
}
