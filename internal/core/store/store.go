// Package store is the contract between the engine and a database of calls.
// Package storetest holds every implementation to it.
//
// An open Store is one node. Several nodes may share a database, so every
// decision that must have one winner is made inside a single operation, and the
// engine learns of all changes, its own included, from Watch.
package store

import (
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// Errors that callers act on.
var (
	ErrNotFound  = errors.New("no such call")
	ErrQueueFull = errors.New("the queue is full")
	ErrOverQuota = errors.New("the client's share of the queue is full")
	// ErrQueueBytes is ErrQueueFull, by the size of the requests.
	ErrQueueBytes = errors.New("the queue has no room for so large a call")
	ErrClosed     = errors.New("the store is closed")
	// ErrInDoubt is the one failure after which a write may have been made.
	ErrInDoubt = errors.New("the store failed in a write, and cannot say whether that was made")
)

// Errors of stored data that cannot be read. Each goes on from a subject, such as "its record".
// Neither is ever reported as [ErrNotFound].
var (
	ErrDamaged = errors.New("is damaged")
	ErrNewer   = errors.New("was written by a newer srgpd")
)

// IsUnreadable reports whether an error is one of those two, or [keyring.ErrNoKey].
func IsUnreadable(err error) bool {
	return errors.Is(err, ErrDamaged) || errors.Is(err, ErrNewer) || errors.Is(err, keyring.ErrNoKey)
}

// Failure is an error whose details, such as a database's address, are for the log alone.
type Failure struct {
	Summary string
	Err     error
}

func (f *Failure) Error() string { return f.Err.Error() }
func (f *Failure) Unwrap() error { return f.Err }

// Store keeps calls. It is safe for concurrent use.
//
// Every operation is atomic, and reports only what is durable. One that fails
// has changed nothing that will be acted on, unless it says [ErrInDoubt]. An
// operation that has begun is seen through even if its context ends.
//
// Records come back without their Request, except from Claim and GetWithRequest.
// A store drops the Request when [call.State.KeepsRequest] turns false.
//
// Get, Claim and ClaimCallbacks read no body that is over their context's
// [memory.Allowance]. A claim stops short of such a call, which stays in its queue.
// If that leaves nothing to return, the error is a [*memory.UnreadError].
type Store interface {
	Outbox
	Sessions
	Lines
	Feed
	Documents

	// Admit stores a Queued, Running or Unknown record unless its Key is taken, and
	// returns the record that has the Key. A Running record belongs to this node;
	// past limits.Running, or behind another in its line, it is stored as Queued.
	// [Limits.Fit] has the refusals.
	Admit(ctx context.Context, r call.Record, limits Limits) (stored call.Record, created bool, err error)

	// Get returns a call, or ErrNotFound.
	Get(ctx context.Context, key call.Key) (call.Record, error)

	// GetWithRequest is Get, with the Request of a call that still has one.
	GetWithRequest(ctx context.Context, key call.Key) (call.Record, error)

	// Update applies a transition to a call. If the transition refuses, Update
	// returns the record as it is, with that error. If it gives [call.Withdrawn],
	// the call is deleted with its bodies, whatever its state was.
	Update(ctx context.Context, key call.Key, transition call.Transition) (call.Record, error)

	// Claim applies [call.Start] to up to n of an endpoint's due calls, within the
	// limits. Clients take turns of one call, in order of their names, and a client's
	// calls go in order of Due and then of arrival, past those that a limit or a line
	// holds back. Claim returns those that became Running, which belong to this node,
	// and the earliest [Limits.ClaimAt] of the rest. A paced call may start a little
	// after now. A call whose request is damaged is given up instead.
	Claim(ctx context.Context, turn Turn, n int, limits Limits, now time.Time) (claimed []call.Record, next time.Time, err error)

	// Orphans returns up to n calls that are Running, or whose callback is
	// Sending, on a node that is gone.
	Orphans(ctx context.Context, n int) ([]call.Record, error)

	// Overdue returns up to n Queued calls whose GiveUpAt is not after now.
	Overdue(ctx context.Context, n int, now time.Time) ([]call.Record, error)

	// Expire applies [call.Expire] to Done calls that are KeptFrom before results,
	// with the time from records to results as the extra retention. It deletes calls
	// without a result that finished before records. It does a bounded amount of
	// work, and reports whether more may be left. It passes over a record that
	// cannot be read, and returns that error once it has dealt with the others.
	Expire(ctx context.Context, results, records time.Time, age Age) (more bool, err error)

	// ExpireKept does the same for sessions and documents whose time has passed.
	ExpireKept(ctx context.Context, now time.Time) (more bool, err error)

	// Count returns how many of an endpoint's calls are unfinished, on all nodes.
	Count(ctx context.Context, endpoint string) (Counts, error)

	// CountAll returns those counts for every endpoint that has unfinished calls.
	CountAll(ctx context.Context) (map[string]Counts, error)

	// Watch has notify called, until stop is, after each durable change to a call,
	// in order. notify must not block or call the store.
	Watch(notify func(Change)) (stop func())

	// Secret returns random bytes that last as long as the database, and are
	// the same on every node.
	Secret() []byte

	// Close waits for the operations that have begun.
	Close() error
}

// Outbox holds the callbacks that are Pending, in a queue for each receiver.
// They enter and leave it by the changes to their calls.
type Outbox interface {
	// Receivers lists the queues that are not empty.
	Receivers(ctx context.Context) ([]string, error)

	// ClaimCallbacks applies [call.StartCallback] to up to n of a receiver's due
	// callbacks, earliest first. It returns their calls, with results, and when
	// the first callback left in the queue is due, or the zero time. A callback
	// whose result is damaged is Parked instead.
	ClaimCallbacks(ctx context.Context, receiver string, n int, now time.Time) (claimed []call.Record, next time.Time, err error)
}

// Sessions holds sessions by Token. One that is not there is the zero Session.
type Sessions interface {
	// Session returns a session, whether or not it is still alive.
	Session(ctx context.Context, token string) (call.Session, error)

	// UpdateSession applies a transition, or returns its refusal.
	UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error
}

// Turn is a place in the round of an endpoint's clients.
type Turn struct {
	Endpoint string
	// After is the client that was served last.
	After string
}

// Change tells of a call's new state. A store that may have missed changes, as
// after a lost connection, sends the zero Change.
type Change struct {
	call.Key
	State call.State
	// Receiver is set if the call's callback is Pending.
	Receiver string
	// Record is what Get would return, if the store has that at hand.
	Record *call.Record
	// Note is set if only that is new.
	Note
}

// ChangeOf tells of a record that has just been written. It keeps the record, which nobody may then change.
func ChangeOf(r *call.Record) Change {
	change := Change{Key: r.Key, State: r.State, Record: r}
	if r.State == call.Done && r.Result.Body == nil {
		change.Record = nil // it was read without its result
	}
	if r.Callback.State == call.Pending && r.State != call.Withdrawn {
		change.Receiver = r.Callback.Receiver
	}
	return change
}
