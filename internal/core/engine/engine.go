// Package engine takes calls from admission to their stored answer. It knows no
// HTTP, XML or SQL. Read life.go first: it holds the argument for "at most once".
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Backend is a way out.
type Backend interface {
	// Send makes one attempt, and never a second. It returns soon after ctx ends.
	Send(ctx context.Context, delivery call.Delivery) call.Outcome
}

// Endpoint is a backend and the bounds on its calls.
type Endpoint struct {
	Path    string
	Backend Backend
	// Concurrency bounds the calls that run, and Queue those that wait.
	Concurrency, Queue int
	// Timeout bounds one attempt.
	Timeout time.Duration
	// KeepsReferences is true of a backend that runs a call once however often it
	// is sent with its UpstreamReference. A lost call is sent up to Attempts times.
	KeepsReferences bool
	Attempts        int
	// IsFault, if set, decides [call.Record.Faulted].
	IsFault func(call.Payload) bool
	// Stoppable is true of a backend that heeds [call.Delivery.Stop].
	Stoppable bool
	// WatchCapacity is set for a backend whose room for calls varies. It has report
	// called with that room, so that calls beyond it stay in the queue.
	WatchCapacity func(report func(calls int))
}

// Config is what an engine needs.
type Config struct {
	Settings
	Store store.Store
	Log   *slog.Logger
	// Ended, if set, is told of each call that becomes final on this node, and
	// Progressed of each that reports progress. Neither may block.
	Ended      func(call.Record)
	Progressed func(call.Key)
}

// ErrMismatch says that a Reference already belongs to a different call.
var ErrMismatch = errors.New("the Reference belongs to another call")

// Unavailable says that a call cannot be taken or looked up now.
type Unavailable struct {
	Cause      string
	RetryAfter time.Duration
}

func (u *Unavailable) Error() string { return u.Cause }

// Engine runs calls. It does not own its store or its backends.
type Engine struct {
	store store.Store
	// cluster is the store again, if other nodes share it.
	cluster    store.Cluster
	log        *slog.Logger
	ended      func(call.Record)
	progressed func(call.Key)
	current    atomic.Pointer[setup]
	slots      sync.Map // by Key, for Progress
	heard      sync.Map // by Key, the progress of other nodes' calls
	pausing    sync.Mutex
	watchers   watchers
	unwatch    func()
	// storeFailedAt is when a failure of the store was last logged, in Unix seconds.
	storeFailedAt atomic.Int64

	// The three stages of Drain.
	draining context.Context // no call is admitted or started
	aborted  context.Context // running calls are given up
	stopped  context.Context // nothing more will happen to any call
	drain    context.CancelFunc
	abort    context.CancelFunc
	stop     context.CancelFunc

	admitting sync.RWMutex   // orders additions to work before the wait for it
	work      sync.WaitGroup // all but the current setup's
}

// Start recovers the calls that a crash left running, and begins on the queues.
func Start(config Config) *Engine {
	e := &Engine{store: config.Store, log: config.Log, ended: config.Ended, progressed: config.Progressed}
	e.cluster, _ = config.Store.(store.Cluster)
	e.draining, e.drain = context.WithCancel(context.Background())
	e.aborted, e.abort = context.WithCancel(context.Background())
	e.stopped, e.stop = context.WithCancel(context.Background())
	e.current.Store(e.newSetup(config.Settings, &setup{}))
	e.unwatch = e.store.Watch(e.changed)

	s := sweeper{e}
	e.failed(s.recoverOrphans())
	e.work.Go(s.run)
	e.startLanes(e.current.Load())
	return e
}

// changed passes the store's news to those who wait for it.
func (e *Engine) changed(change store.Change) {
	if e.cluster != nil {
		e.hear(change)
	}
	if change.State == 0 {
		for _, l := range e.current.Load().lanes {
			wakeup.Nudge(l.nudged)
		}
	} else if l := e.lane(change.Endpoint); l != nil && change.State == call.Queued {
		wakeup.Nudge(l.nudged)
	}
	if change.Note == (store.Note{}) {
		e.watchers.tell(change)
	}
}

// begin returns an endpoint's lane, and counts the caller as its work, which Drain waits for.
func (e *Engine) begin(path string) (*lane, error) {
	e.admitting.RLock()
	defer e.admitting.RUnlock()
	l := e.lane(path)
	switch {
	case l == nil:
		return nil, &Unavailable{path + " has no backend", time.Second}
	case e.Draining():
		return nil, errDraining()
	}
	l.work.Add(1)
	return l, nil
}

// Draining reports whether Drain has been called.
func (e *Engine) Draining() bool { return e.draining.Err() != nil }

// Drain stops the engine. New calls are refused and queued ones stay queued.
// Running ones have until ctx ends to finish, and are then lost.
func (e *Engine) Drain(ctx context.Context) {
	e.admitting.Lock()
	e.drain()
	e.admitting.Unlock()
	defer context.AfterFunc(ctx, e.abort)()
	e.current.Load().work.Wait()
	e.work.Wait()
	e.abort()
	e.unwatch()
	for _, l := range e.current.Load().lanes {
		l.gate.close()
	}
	e.stop()
}

// Status is how an endpoint is doing.
type Status struct {
	store.Counts
	// Busy counts the calls that are running, stored or not.
	Busy int
	// Down says why the backend cannot be reached, if the last attempt failed so.
	Down   string
	Paused bool
}

// Status reports on an endpoint. The counts are of all nodes' calls.
func (e *Engine) Status(ctx context.Context, endpoint string) (status Status, err error) {
	if l := e.lane(endpoint); l != nil {
		l.gate.update(func() {
			status.Busy = l.gate.busy
			status.Down = l.gate.down
			status.Paused = l.gate.paused
		})
	}
	status.Counts, err = e.store.Count(ctx, endpoint)
	if e.cluster != nil {
		status.Busy = status.Running
	}
	return status, e.explain(err)
}

// Outage says why an endpoint's calls are not being started, or returns "".
func (e *Engine) Outage(endpoint string) (cause string) {
	if l := e.lane(endpoint); l != nil {
		cause, _ = l.gate.outage()
	}
	return cause
}

// Clustered reports whether other nodes may share the store.
func (e *Engine) Clustered() bool { return e.cluster != nil }

// Ready says why this node cannot take new calls, if it cannot.
func (e *Engine) Ready(ctx context.Context) error {
	switch {
	case e.Draining():
		return errDraining()
	case e.cluster != nil && !e.cluster.Holds(time.Now()):
		return &Unavailable{"this node has no lease: the database cannot be reached, or its store has been upgraded or migrated", time.Second}
	}
	_, err := e.store.Count(ctx, "")
	return e.explain(err)
}

// logEnd reports a call that has become final. Parameters and results stay out.
func (e *Engine) logEnd(r call.Record) {
	if r.State.Final() && e.ended != nil {
		e.ended(r)
	}
	level := slog.LevelInfo
	if r.State == call.Unknown || r.State == call.Undelivered {
		level = slog.LevelWarn
	}
	if !r.State.Final() || !e.log.Enabled(e.stopped, level) {
		return
	}
	attrs := append(keyAttrs(r.Key), slog.String("method", r.Method), slog.String("state", r.State.String()),
		slog.Duration("took", r.Finished.Sub(r.Accepted).Round(time.Microsecond)))
	if r.Cause != "" {
		attrs = append(attrs, slog.String("cause", r.Cause))
	}
	e.log.LogAttrs(e.stopped, level, "call ended", attrs...)
}

func keyAttrs(key call.Key) []slog.Attr {
	attrs := append(make([]slog.Attr, 0, 8), slog.String("endpoint", key.Endpoint))
	if key.Client != "" {
		attrs = append(attrs, slog.String("client", key.Client))
	}
	if key.Reference != "" {
		attrs = append(attrs, slog.String("reference", key.Reference))
	}
	return attrs
}
