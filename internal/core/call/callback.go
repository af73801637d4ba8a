package call

import (
	"errors"
	"time"
)

// CallbackState is where a call's NOTIFY stands. Stores keep these numbers.
type CallbackState uint8

// The states of a callback. A call that has none has the zero value.
const (
	// Promised waits for the call to end.
	Promised CallbackState = iota + 1
	// Pending is in the outbox.
	Pending
	// Sending is on its way to the receiver.
	Sending
	// Delivered was answered with 200.
	Delivered
	// Parked cannot be delivered without an operator.
	Parked
	// Dismissed was parked, and an operator has given it up.
	Dismissed
)

func (s CallbackState) String() string {
	return [...]string{"none", "promised", "pending", "sending", "delivered", "parked", "dismissed"}[s]
}

// Owed reports whether the answer has yet to reach the receiver.
func (s CallbackState) Owed() bool { return s != 0 && s != Delivered && s != Dismissed }

// Callback is the NOTIFY that a caller has been promised. It is part of the
// call's record, so the write that stores an answer also puts it in the outbox.
type Callback struct {
	// Target is the Notify header as it came. It may hold a secret.
	Target string
	// Receiver names the queue that the callback shares with others to its host.
	Receiver string

	State    CallbackState
	Attempts int
	// Since is when it entered the outbox, and Due when it is next sent.
	Since, Due time.Time
	// Cause says why the last attempt failed.
	Cause string
}

// ErrOtherTarget says that a call's callback is promised to another target.
var ErrOtherTarget = errors.New("the call already notifies another target")

// PromiseCallback has a call's answer sent to a target. If the call has ended
// meanwhile, the callback is due at once.
func PromiseCallback(target, receiver string, now time.Time) Transition {
	return func(r Record) (Record, error) {
		switch r.Callback.Target {
		case "":
			r.Callback = Callback{Target: target, Receiver: receiver, State: Promised}
			return r.releaseCallback(now), nil
		case target:
			return r, nil
		}
		return r, ErrOtherTarget
	}
}

func (r Record) releaseCallback(now time.Time) Record {
	if r.State.Final() && r.Callback.State == Promised {
		r.Callback.State = Pending
		r.Callback.Since = now
		r.Callback.Due = now
	}
	return r
}

// StartCallback takes a due callback out of the outbox.
func StartCallback(now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.Callback.State != Pending || now.Before(r.Callback.Due) {
			return r, ErrConflict
		}
		r.Callback.State = Sending
		r.Callback.Attempts++
		return r, nil
	}
}

// SettleCallback ends an attempt as Delivered, as Parked, or as Pending again at due.
func SettleCallback(attempt int, state CallbackState, cause string, due time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.Callback.State != Sending || r.Callback.Attempts != attempt {
			return r, ErrConflict
		}
		r.Callback.State = state
		r.Callback.Cause = cause
		r.Callback.Due = due
		if state == Delivered {
			r.ExtraRetention = 0
		}
		return r, nil
	}
}
