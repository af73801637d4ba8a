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

	"github.com/srgpd/srgpd/internal/call"
)

// Errors that callers act on.
var (
	ErrNotFound  = errors.New("no such call")
	ErrQueueFull = errors.New("the queue is full")
	ErrClosed    = errors.New("the store is closed")
)

// Store keeps calls. It is safe for concurrent use.
//
// Every operation is atomic, and reports only what is durable. One that fails
// has changed nothing that will be acted on. An operation that has begun is
// seen through even if its context ends, so its caller always learns the result.
//
// Records come back without their Request, except from Claim. A store drops the
// Request when [call.State.KeepsRequest] turns false.
type Store interface {
	// Admit stores a Queued or Running record unless its Key is taken, and
	// returns the record that has the Key. A Running record belongs to this node;
	// past limits.Running, it is stored as Queued. A Queued one past
	// limits.Queued is ErrQueueFull.
	Admit(ctx context.Context, r call.Record, limits Limits) (stored call.Record, created bool, err error)

	// Get returns a call, or ErrNotFound.
	Get(ctx context.Context, key call.Key) (call.Record, error)

	// Update applies a transition to a call. If the transition refuses, Update
	// returns the record as it is, with that error.
	Update(ctx context.Context, key call.Key, transition call.Transition) (call.Record, error)

	// Claim applies [call.Start] to up to n of an endpoint's due calls, in order
	// of Due and then of arrival, and within limits.Running. It returns those
	// that became Running, which belong to this node, and when the first call
	// left in the queue is due, or the zero time.
	Claim(ctx context.Context, endpoint string, n int, limits Limits, now time.Time) (claimed []call.Record, next time.Time, err error)

	// Orphans returns up to n Running calls whose node is gone.
	Orphans(ctx context.Context, n int) ([]call.Record, error)

	// Overdue returns up to n Queued calls whose Deadline is not after now.
	Overdue(ctx context.Context, n int, now time.Time) ([]call.Record, error)

	// Expire applies [call.Expire] to calls that were Done before results, and
	// deletes calls without a result that finished before records. It does a
	// bounded amount of work, and reports whether more may be left.
	Expire(ctx context.Context, results, records time.Time) (more bool, err error)

	// Count returns how many of an endpoint's calls are unfinished, on all nodes.
	Count(ctx context.Context, endpoint string) (Counts, error)

	// Watch has notify called, until stop is, after each durable change by Admit,
	// Update or Claim, in order. notify must not block or call the store.
	Watch(notify func(Change)) (stop func())

	// Secret returns random bytes that last as long as the database, and are
	// the same on every node.
	Secret() []byte

	// Close waits for the operations that have begun.
	Close() error
}

// Limits bound one endpoint's calls across all nodes. Zero is no bound.
type Limits struct{ Running, Queued int }

// Counts are one endpoint's unfinished calls.
type Counts struct{ Running, Queued int }

// Change tells of a call's new state. A store that may have missed changes, as
// after a lost connection, sends the zero Change.
type Change struct {
	call.Key
	State call.State
	// Record is what Get would return, if the store has that at hand.
	Record *call.Record
}
