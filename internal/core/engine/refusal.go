package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// ErrMismatch says that a Reference already belongs to a different call.
var ErrMismatch = errors.New("the Reference belongs to another call")

// Unavailable says that a call cannot be taken or looked up now.
type Unavailable struct {
	Cause      string
	RetryAfter time.Duration
}

func (u *Unavailable) Error() string { return u.Cause }

const noBackendCause = "the endpoint no longer has a backend in the gateway's settings"

func errNoBackend() error { return &Unavailable{noBackendCause, time.Second} }

func errDraining() error { return &Unavailable{"the gateway is shutting down", time.Second} }

func errWithdrawn() error {
	return &Unavailable{"the call was withdrawn before it could be sent", time.Second}
}

func (ep *activeEndpoint) errFull(scheduled bool) error {
	calls := "calls"
	if scheduled {
		calls = "scheduled calls"
	}
	cause := fmt.Sprintf("the queue of %s is full; the limit is %d %s (endpoint.queue)", ep.Path, ep.Queue, calls)
	return &Unavailable{cause, 5 * time.Second}
}

func (ep *activeEndpoint) errNoRoom(size int64) error {
	cause := fmt.Sprintf("the queue of %s has no room for this client's call of %v; the limit for all its calls is %v "+
		"(endpoint.queue_bytes)", ep.Path, units.Size(size), ep.QueueBytes)
	return &Unavailable{cause, 5 * time.Second}
}

// errOutage returns nil unless a call's backend can start none, and has been found so since the call came.
func (e *Engine) errOutage(r *call.Record) error {
	ep := e.endpoint(r.Endpoint)
	if ep == nil {
		return errNoBackend()
	}
	cause, retryIn := ep.slots.outage(r.Via)
	if cause == "" || !ep.slots.confirmOutage(r.Via, e.clock.Monotonic(r.Accepted)) {
		return nil
	}
	return &Unavailable{cause, retryIn}
}

// storeError logs a failure of the store, and turns it into what
// a caller is told. The errors
// that say something about the call itself pass through.
func (e *Engine) storeError(err error) error {
	if err == nil || overtaken(err) || errors.Is(err, call.ErrNoSession) || errors.Is(err, context.Canceled) {
		return err
	}
	if _, noRoom := errors.AsType[*memory.NoRoomError](err); noRoom {
		return &Unavailable{err.Error(), time.Second}
	}
	e.logStoreFailure(err)
	if errors.Is(err, store.ErrInDoubt) {
		return store.ErrInDoubt // which is no refusal
	}
	const unavailable = "the gateway's store is unavailable: "
	// The system's own words are enough; a caller has no use for the file's path.
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	if failure, ok := errors.AsType[*store.Failure](err); ok {
		return &Unavailable{unavailable + failure.Summary, time.Second} // a database is soon back, unlike room on a disk
	}
	return &Unavailable{unavailable + err.Error(), 5 * time.Second}
}
