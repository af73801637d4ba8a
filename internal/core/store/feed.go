package store

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// ErrTooOld says that the changes after a checkpoint are no longer all kept.
var ErrTooOld = errors.New("the checkpoint is too old")

// Feed lists calls, and what has changed since. Its records have no bodies.
// Pages and checkpoints are opaque, and last through restarts.
//
// Each operation looks at a bounded number of calls, so it may return fewer than
// n, or none, and still have more.
type Feed interface {
	// List returns up to n matching calls, newest first, starting at a page or at "".
	List(ctx context.Context, filter Filter, page string, n int) (Listing, error)

	// Changes returns up to n calls that have changed after a checkpoint, each as
	// it is now. One that matched the filter, and is gone or matches no longer, has
	// only its Key and the state [call.Withdrawn].
	Changes(ctx context.Context, filter Filter, checkpoint string, n int) (Listing, error)
}

// Listing is calls, and where to go on from.
type Listing struct {
	Records []call.Record
	// Checkpoint is the moment up to which Records tell all.
	Checkpoint string
	// Next is List's next page, or "". More says that Changes has more already.
	Next string
	More bool
}

// Filter chooses calls. The zero value chooses all.
type Filter struct {
	// Endpoint, if set, narrows to one client's calls there. An empty Client is the nameless one.
	Endpoint, Client string
	// AnyAt narrows to every client's calls at an endpoint, and AnyBy to a client's at every endpoint.
	AnyAt, AnyBy string
	States       []call.State
	// Method is a whole name, and Reference any part of one.
	Method, Reference string
	// Attention narrows to those that need an operator.
	Attention bool
	// Faulted narrows to those whose answer was a fault.
	Faulted bool
}

// WithinAttention reports whether only calls that need an operator can match, so that their index will do.
func (f Filter) WithinAttention() bool {
	return f.Attention || slices.Equal(f.States, []call.State{call.Unknown})
}

// Matches applies the filter.
func (f Filter) Matches(r call.Record) bool {
	return (f.Endpoint == "" || r.Endpoint == f.Endpoint && r.Client == f.Client) &&
		(f.AnyAt == "" || r.Endpoint == f.AnyAt) &&
		(f.AnyBy == "" || r.Client == f.AnyBy) &&
		(!f.Faulted || r.Faulted) &&
		(f.States == nil || slices.Contains(f.States, r.Shown())) &&
		(f.Method == "" || r.Method == f.Method) &&
		strings.Contains(r.Reference, f.Reference) &&
		(!f.Attention || r.NeedsAttention())
}

// Lasting is the part of the filter that asks about what never changes of a call.
func (f Filter) Lasting() Filter {
	f.States = nil
	f.Attention = false
	f.Faulted = false
	return f
}

// Documents holds small things that the store does not look into, by name.
type Documents interface {
	// Document returns nil if there is none.
	Document(ctx context.Context, name string) ([]byte, error)

	// Documents returns those whose names start with a prefix, in order of their names.
	Documents(ctx context.Context, prefix string) ([][]byte, error)

	// PutDocument stores one until keep, or for good if that is zero. An empty body deletes it.
	PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error

	// UpdateDocument puts what change makes of one, unless that is the same, and
	// loses no other node's update. change may run more than once.
	UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error
}

// LedgerPrefix starts the names of the documents in which views number their changes.
// An old copy of a store must drop them, or it would give the same numbers to other changes.
const LedgerPrefix = "view/"

// PausePrefix and an endpoint's path name the document that is there while the endpoint is paused.
const PausePrefix = "paused/"
