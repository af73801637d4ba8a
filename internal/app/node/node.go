// Package node joins an engine, an outbox, the live resources and a gateway over
// one store. The daemon and package srgp/server each run one.
package node

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/watch/compare"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/internal/watch/monitor"
	"github.com/srgpd/srgpd/internal/watch/usage"
	"github.com/srgpd/srgpd/internal/watch/view"
)

// lastCallbacks is how long callbacks on their way have, once every call has ended.
const lastCallbacks = 3 * time.Second

// Config is what a node needs. Observer may be nil.
type Config struct {
	Settings
	Store    store.Store
	Log      *slog.Logger
	Observer Observer
	// Clocks are the machine's. Only tests set them.
	Clocks clock.System
	// Memory may be nil, for no limit.
	Memory *memory.Budget
	// Elsewhere counts the calls that an earlier process is still running, by endpoint.
	Elsewhere map[string]int
	// Usage may be nil, and so may Comparer if no method has compare.
	Usage    *usage.Counter
	Comparer *compare.Comparer
}

// Settings has each part's own. The node fills in what joins them, and gives the engine the gateway's endpoints.
type Settings struct {
	Engine  engine.Settings
	Outbox  outbox.Config
	Gateway gateway.Config
	Views   []*view.View
	// Allow says where callbacks may go.
	Allow []string
}

// Observer counts what a node does, without blocking, and serves /_/metrics.
type Observer interface {
	http.Handler
	Ended(*call.Record)
	LookedUp(call.Record, call.Evidence)
	Tried(call.CallbackState)
	Refused(status int)
}

// Node serves HTTP. It does not own its store or its backends.
type Node struct {
	store    store.Store
	log      *slog.Logger
	observer Observer
	memory   *memory.Budget
	engine   *engine.Engine
	feed     *feed.Feed
	monitor  *monitor.Monitor
	usage    *usage.Counter
	comparer *compare.Comparer

	current atomic.Pointer[generation]
	// retired is closed once every earlier generation is done with.
	retired chan struct{}
	drained context.Context
	drain   context.CancelFunc
	once    sync.Once
}

// Start recovers what a crash left, and begins on the queues, the outbox and the webhooks.
func Start(c Config) (*Node, error) {
	guard, err := webhook.NewGuard(c.Allow)
	if err != nil {
		return nil, err
	}
	n := &Node{
		store:    c.Store,
		log:      c.Log,
		observer: c.Observer,
		memory:   c.Memory,
		feed:     feed.New(c.Store),
		monitor:  monitor.New(),
		usage:    c.Usage,
		comparer: c.Comparer,
		retired:  make(chan struct{}),
	}
	close(n.retired)
	n.drained, n.drain = context.WithCancel(context.Background())
	forEngine := c.engineSettings()
	n.monitor.SetEndpoints(forEngine.Endpoints)
	n.engine = engine.Start(engine.Config{
		Clock:    clock.New(c.Clocks, c.Log),
		Settings: forEngine, Store: c.Store, Log: c.Log, Ended: n.ended, Progressed: n.feed.Progressed, LookedUp: n.lookedUp,
		Memory: c.Memory, Elsewhere: c.Elsewhere,
	})
	n.feed.Progress = n.engine.Progress
	n.monitor.Status = n.engine.Status
	if err := n.begin(c.Settings, guard); err != nil {
		n.Drain(context.Background())
		return nil, err
	}
	return n, nil
}

func (n *Node) ended(r *call.Record) {
	n.monitor.Ended(r)
	n.usage.Ended(r)
	if n.observer != nil {
		n.observer.Ended(r)
	}
}

func (n *Node) lookedUp(r call.Record, evidence call.Evidence) {
	if n.observer != nil {
		n.observer.LookedUp(r, evidence)
	}
}

func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) { n.current.Load().ServeHTTP(w, r) }

// Reload serves new requests under new settings. Watchers are let go, so that they
// come back under the new rights. It calls unused once no call needs the old
// backends. After an error nothing has changed. It must not overlap Drain.
func (n *Node) Reload(s Settings, unused func()) error {
	guard, err := webhook.NewGuard(s.Allow)
	if err != nil {
		return err
	}
	old := n.current.Load()
	callsEnded := make(chan struct{})
	forEngine := s.engineSettings()
	n.monitor.SetEndpoints(forEngine.Endpoints)
	n.engine.Reconfigure(forEngine, func() { close(callsEnded) })
	old.stopWebhooks()
	if err := n.begin(s, guard); err != nil {
		n.log.Error("no webhooks are sent until the next reload", "error", err)
	}
	old.endWatching()

	earlier := n.retired
	retired := make(chan struct{})
	n.retired = retired
	go func() {
		defer close(retired)
		old.Outbox.Close(n.drained)
		old.Views.Close()
		<-callsEnded
		<-earlier // which may share a backend with this one
		unused()
	}()
	return nil
}

// Drain refuses new calls, and gives running ones until ctx ends. Watchers see
// those end, and are then let go. Stored answers are still served afterwards.
func (n *Node) Drain(ctx context.Context) {
	n.engine.Drain(ctx)
	n.once.Do(func() {
		g := n.current.Load()
		g.stopWebhooks()
		g.Views.Close()
		ctx, cancel := context.WithTimeout(ctx, lastCallbacks)
		defer cancel()
		g.Outbox.Close(ctx)
		n.drain()
		<-n.retired
		g.endWatching()
		n.feed.Close()
	})
}
