package store

import (
	"context"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Cluster is what a [Store] adds if other nodes may be using its database. While
// an endpoint is paused, such a store treats it as at its limit of running calls.
// Its Admit may leave a large result out of a call that was there already.
type Cluster interface {
	// Holds reports whether this node's lease has been unbroken since a time on its
	// own clock. If not, what it started before may have been taken for orphaned.
	Holds(since time.Time) bool

	// Leads is true of one node at a time, for work that only one should do.
	Leads() bool

	// Borrow counts a call that is not stored as Running, until giveBack is called.
	// Past limits.Running, giveBack is nil. So it is if that is 1 and a call is queued, which must not be passed.
	Borrow(ctx context.Context, endpoint string, limits Limits) (giveBack func(), err error)

	// Say passes a note to the other nodes' watchers, if its call is still Running.
	Say(ctx context.Context, key call.Key, note Note) error
}

// Note is news of a running call that its record does not keep.
type Note struct {
	Progress string
	// Stop says that its caller has asked for it to stop.
	Stop bool
}
