// Package engine takes calls from admission to their stored answer. It knows no
// HTTP, XML or SQL. Read life.go first: it holds the argument for "at most once".
package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Backend is a way out.
type Backend interface {
	// Send makes one attempt, and never a second. It returns soon after ctx ends.
	Send(ctx context.Context, delivery call.Delivery) call.Outcome
	// Verify asks whether a lost call ran, and does not send that call. The Outcome is
	// the lookup's own, or nil if none could be sent.
	Verify(ctx context.Context, lost call.Delivery) (call.Finding, *call.Outcome)
	// VerifyWindow is how long to look for a lost call of a method, or 0 if there is no way to.
	VerifyWindow(method string) time.Duration
	Capabilities() call.Capabilities
}

// Endpoint is an endpoint's settings, and the way to its backend.
type Endpoint struct {
	settings.Endpoint
	Backend Backend
	// Router may be nil, if no call names a backend.
	Router Router
}

// Config is what an engine needs.
type Config struct {
	Settings
	Store store.Store
	Log   *slog.Logger
	// Clock may be nil, for the system's as it is.
	Clock *clock.Clock
	// Memory may be nil, for no limit.
	Memory *memory.Budget
	// Elsewhere is as for [Engine.SetElsewhere].
	Elsewhere map[string]int
	// Ended, if set, is told of each call that becomes final on this node, and
	// Progressed of each that reports progress. Neither may block.
	Ended      func(*call.Record)
	Progressed func(call.Key)
	// LookedUp, if set, is told what each lookup showed, with the call as that left it.
	LookedUp func(call.Record, call.Evidence)
}

// Engine runs calls. It does not own its store or its backends.
type Engine struct {
	store store.Store
	// cluster is the store again, if other nodes share it.
	cluster    store.Cluster
	log        *slog.Logger
	clock      *clock.Clock
	memory     *memory.Budget
	ended      func(*call.Record)
	progressed func(call.Key)
	lookedUp   func(call.Record, call.Evidence)
	current    atomic.Pointer[generation]

	running        runningCalls
	remoteProgress sync.Map // by Key, the progress of other nodes' calls
	watchers       watchers
	unwatch        func()
	readingPauses  sync.Mutex
	// storeFailedAt is when a failure of the store was last logged, in Unix seconds.
	storeFailedAt atomic.Int64

	// The three stages of Drain, in order. Each context ends when its stage begins.
	draining context.Context // no call is admitted or started
	aborted  context.Context // running calls are given up
	stopped  context.Context // nothing more will happen to any call
	drain    context.CancelFunc
	abort    context.CancelFunc
	stop     context.CancelFunc

	// admitting orders additions to a generation's work before the wait for it.
	admitting sync.RWMutex
	// background counts the sweeper, and the generations that a reload has replaced.
	background sync.WaitGroup
	// unnamedCallers counts those who wait for a stored call that they could not ask about again.
	unnamedCallers sync.WaitGroup
}

// Start recovers the calls that a crash left running, and begins on the queues.
func Start(config Config) *Engine {
	e := &Engine{
		store:      config.Store,
		log:        config.Log,
		clock:      config.Clock,
		memory:     config.Memory,
		ended:      config.Ended,
		running:    runningCalls{slots: map[call.Key]*slot{}},
		progressed: config.Progressed,
		lookedUp:   config.LookedUp,
	}
	e.cluster, _ = config.Store.(store.Cluster)
	e.draining, e.drain = context.WithCancel(context.Background())
	e.aborted, e.abort = context.WithCancel(context.Background())
	e.stopped, e.stop = context.WithCancel(context.Background())
	e.logIfFailed(e.resumeClock())
	e.current.Store(e.newGeneration(config.Settings, &generation{}))
	e.SetElsewhere(config.Elsewhere)
	e.unwatch = e.store.Watch(e.changed)

	s := sweeper{e}
	e.logIfFailed(s.recoverOrphans())
	e.background.Go(s.run)
	e.openQueuesGradually()
	e.startDispatching(e.current.Load())
	return e
}

func (e *Engine) openQueuesGradually() {
	all, _ := e.store.CountAll(e.draining) // without those, all open at once
	for path, counts := range all {
		if ep := e.endpoint(path); ep != nil && counts.Queued > leastWindow {
			ep.slots.openGradually()
		}
	}
}

// changed passes the store's news to those who wait for it.
func (e *Engine) changed(change store.Change) {
	if e.cluster != nil {
		e.changedInCluster(change)
	}
	switch change.State {
	case 0: // anything may have changed
		e.wakeDispatchers()
	case call.Queued:
		if ep := e.endpoint(change.Endpoint); ep != nil {
			ep.wakeDispatcher()
		}
	default:
	}
	if change.Note == (store.Note{}) {
		e.watchers.tell(change)
	}
}

func (e *Engine) wakeDispatchers() {
	for _, ep := range e.current.Load().endpoints {
		ep.wakeDispatcher()
	}
}

// Draining reports whether Drain has been called.
func (e *Engine) Draining() bool { return e.draining.Err() != nil }

// Drain stops the engine. New calls are refused, and queued ones stay queued if
// their callers can ask about them again. Running ones have until ctx ends to
// finish, and are then lost.
func (e *Engine) Drain(ctx context.Context) {
	e.admitting.Lock()
	e.drain()
	e.admitting.Unlock()
	defer context.AfterFunc(ctx, e.abort)()
	e.current.Load().work.Wait()
	e.background.Wait()

	// Another node may be running a call whose caller can be answered only here.
	callersGone := make(chan struct{})
	go func() {
		e.unnamedCallers.Wait()
		close(callersGone)
	}()
	select {
	case <-callersGone:
	case <-e.aborted.Done():
	}

	e.abort()
	e.unwatch()
	for _, ep := range e.current.Load().endpoints {
		ep.slots.close()
	}
	e.stop()
	<-callersGone // they need the store until they have left
}
