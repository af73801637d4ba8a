package call

import (
	"strings"
	"time"
)

// A lost call need not wait for a person if its backend can be asked whether it ran.
// Such a call goes back to the queue, and each time that it is started, a lookup is sent
// in its place. So lookups get all that the queue has: they survive restarts, move
// between nodes, and honour a pause. To callers it is running throughout.

// Verification is how far the search for a lost call has come.
type Verification struct {
	// Window is how long a lost call is looked for. It is 0 if the call has no verify table.
	Window time.Duration
	// Quiet is the table's as it was when the call was made. It keeps an operator from releasing the call too soon.
	Quiet time.Duration
	// LostAt is when the last attempt was lost. It is set only while the call is being verified.
	LostAt time.Time
	// Lookups counts those that have been started, the latest at LookupStarted. A
	// finding must name the latest, so a late one from an earlier lookup changes nothing.
	Lookups       int
	LookupStarted time.Time
	// Reruns counts the times that the call was found not to have run, and was queued again.
	Reruns int
	// Decision is the latest that a lookup led to.
	Decision Decision
}

// QuietEnds is when the backend can no longer be working on the lost attempt.
func (v Verification) QuietEnds() time.Time { return v.LostAt.Add(v.Quiet) }

// Decision is what became of a call because of a lookup. Stores keep these numbers.
type Decision uint8

// The decisions. The zero value is none, which leaves the call unknown.
const (
	VerifiedRan Decision = iota + 1
	VerifiedRerun
	VerifiedReleased
)

// String is as the Call-Verified header has it.
func (d Decision) String() string {
	return map[Decision]string{VerifiedRan: "ran", VerifiedRerun: "rerun", VerifiedReleased: "released"}[d]
}

// Verifying reports whether the call has been lost, and is being looked for.
func (r *Record) Verifying() bool { return !r.Verification.LostAt.IsZero() }

// MayStillCommit reports whether a call that is being verified is within the time in which its backend can be working on it.
func (r *Record) MayStillCommit(now time.Time) bool {
	return r.Verifying() && now.Before(r.Verification.QuietEnds())
}

// JustLost reports whether the call is being verified, and has had no lookup since it was lost.
func (r *Record) JustLost() bool {
	return r.Verifying() && len(r.History) > 0 && r.History[len(r.History)-1].What == EventLost
}

// Shown is the state that callers are told. A call that waits for its next lookup is running, since it may have run.
func (r *Record) Shown() State {
	if r.State == Queued && r.Verifying() {
		return Running
	}
	return r.State
}

// VerifyingProgress says how the search stands, or returns "" for a call that is not being verified.
func (r *Record) VerifyingProgress() string {
	if !r.Verifying() {
		return ""
	}
	return strings.TrimSuffix("its answer was lost, and the backend is being asked whether it ran: "+r.Cause, ": ")
}

// Evidence is what a lookup shows.
type Evidence uint8

// The kinds of evidence. The zero value proves nothing.
const (
	Unclear Evidence = iota
	Ran
	Absent
)

func (e Evidence) String() string { return [...]string{"unclear", "ran", "absent"}[e] }

// Finding is how a lookup ended, with what the settings say should follow.
type Finding struct {
	Evidence Evidence
	// Detail says why it is Unclear. It is shown and logged, so it holds no parameters.
	Detail string
	// Result is the call's answer, if it Ran.
	Result Payload
	// Quiet is the longest that the backend can still be working on a lost call. If it is 0, being Absent never counts.
	Quiet time.Duration
	// Then is what to do with a call that is Absent after that.
	Then Decision
	// Hopeless says that no later lookup could do better.
	Hopeless bool
}

// NextStep is what [Conclude] needs if the call goes back to the queue.
type NextStep struct {
	// Delay is the pause before another lookup.
	Delay time.Duration
	// MaxReruns, Deadline and UpstreamReference are for a rerun.
	MaxReruns         int
	Deadline          time.Time
	UpstreamReference string
}

// beginVerifying queues a call for its first lookup.
func (r Record) beginVerifying(lostAt, now time.Time) Record {
	r.State = Queued
	r.Due = now
	r.Deadline = now.Add(r.Verification.Window)
	r.Finished = time.Time{}
	r.Verification.LostAt = lostAt
	r.Verification.Decision = 0
	return r
}

// Conclude records how a call's lookup ended.
func Conclude(lookup int, found Finding, next NextStep, now time.Time) Transition {
	return func(r Record) (Record, error) {
		if r.State != Running || !r.Verifying() || r.Verification.Lookups != lookup {
			return r, ErrConflict
		}
		quietEnds := r.Verification.LostAt.Add(found.Quiet)
		// The backend may commit at any moment until then, so an earlier lookup that finds nothing proves nothing.
		afterQuiet := found.Quiet > 0 && !r.Verification.LookupStarted.Before(quietEnds)
		switch {
		case found.Evidence == Ran:
			r = r.WithEvent(now, EventLookup, "it is there").decide(VerifiedRan, now)
			r.Cause = ""
			r.Result = found.Result
			return r.finish(Done, now), nil
		case found.Evidence == Absent && afterQuiet:
			return r.WithEvent(now, EventLookup, "it is not there").concludeAbsent(found.Then, next, now), nil
		case found.Evidence == Absent:
			r.Cause = "it is not there yet, and the backend may still be working on it"
		default:
			r.Cause = found.Detail
		}

		r = r.WithEvent(now, EventLookup, r.Cause)
		if found.Hopeless {
			r.Cause = "its answer was lost, and it cannot be verified: " + r.Cause
			return r.finish(Unknown, now), nil
		}
		r.State = Queued
		r.Due = now.Add(next.Delay)
		if found.Quiet > 0 && !afterQuiet && r.Due.After(quietEnds) {
			r.Due = quietEnds // the first lookup that can prove it absent
		}
		return r, nil
	}
}

// concludeAbsent deals with a call that is proven not to have run.
func (r Record) concludeAbsent(then Decision, next NextStep, now time.Time) Record {
	const absent = "its answer was lost, and a lookup then found that it had not run"
	switch {
	case then == 0:
		r.Cause = "its answer was lost, and a lookup did not find it; verify.then leaves that to an operator"
		return r.finish(Unknown, now)
	case then == VerifiedRerun && r.Verification.Reruns < next.MaxReruns:
		r = r.decide(VerifiedRerun, now)
		r.Verification.Reruns++
		r.clearLosses()
		r.Cause = absent
		r.State = Queued
		r.Due = now
		r.Deadline = next.Deadline
		r.setUpstreamReference(next.UpstreamReference)
		return r
	case then == VerifiedRerun:
		r.Cause = absent + ", on each of its attempts (endpoint.attempts)"
	default:
		r.Cause = absent
	}
	return r.decide(VerifiedReleased, now).release(now)
}

func (r Record) decide(decision Decision, now time.Time) Record {
	r.Verification.LostAt = time.Time{}
	r.Verification.Decision = decision
	return r.WithEvent(now, EventVerified, decision.String())
}

// release ends a call as one that did not run, and frees its Reference for any call.
func (r Record) release(now time.Time) Record {
	r.clearLosses()
	r.Result = Payload{}
	r.Released = true
	return r.finish(Undelivered, now)
}

// VerifyNow has an Unknown call looked for, for a window, or hurries the next lookup of one that is being verified.
func VerifyNow(window time.Duration, now time.Time) Transition {
	return func(r Record) (Record, error) {
		switch {
		case r.State == Unknown && !r.Salvaged:
			lostAt := r.Finished // which is no earlier than the loss
			r = r.reopen()
			r.Verification.Window = window
			return r.beginVerifying(lostAt, now), nil
		case !r.Verifying():
			return r, ErrConflict
		case r.State == Queued:
			r.Due = now
		}
		return r, nil
	}
}
