// Package node joins an engine, an outbox, the live resources and a gateway over
// one store. The daemon and package srgp/server each run one.
package node

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/feed"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/monitor"
	"github.com/srgpd/srgpd/internal/notify"
	"github.com/srgpd/srgpd/internal/store"
	"github.com/srgpd/srgpd/internal/view"
	"github.com/srgpd/srgpd/srgp/live"
)

// lastCallbacks is how long callbacks on their way have, once every call has ended.
const lastCallbacks = 3 * time.Second

// Config has each part's own settings. Start fills in what joins them.
type Config struct {
	Store   store.Store
	Log     *slog.Logger
	Engine  engine.Config
	Outbox  notify.Config
	Gateway gateway.Config
	Views   []*view.View
	// Allow says where callbacks may go.
	Allow []string
}

// Node serves HTTP. It does not own its store or its backends.
type Node struct {
	gateway     *gateway.Gateway
	endWatching func()
}

// Start recovers what a crash left, and begins on the queues, the outbox and the webhooks.
func Start(c Config) (_ *Node, err error) {
	if c.Outbox.Guard, err = notify.NewGuard(c.Allow); err != nil {
		return nil, err
	}
	g, closing := c.Gateway, make(chan struct{})
	g.Log, g.Closing, g.Feed, g.Monitor = c.Log, closing, feed.New(c.Store), monitor.New(c.Engine.Endpoints)

	c.Engine.Store, c.Engine.Log, c.Engine.Ended, c.Engine.Progressed = c.Store, c.Log, g.Monitor.Ended, g.Feed.Progressed
	g.Engine = engine.Start(c.Engine)
	g.Feed.Progress, g.Monitor.Status = g.Engine.Progress, g.Engine.Status
	g.Views = view.NewSet(c.Views, func(r call.Record) (call.Record, error) {
		return g.Engine.Submit(context.Background(), r, engine.Patience{Hold: true, Quiet: true})
	}, c.Store)

	c.Outbox.Store, c.Outbox.Log, c.Outbox.Compose, c.Outbox.Secrets.Root = c.Store, c.Log, gateway.Compose, c.Store.Secret()
	g.Outbox = notify.Start(c.Outbox)

	n := &Node{gateway.New(g), sync.OnceFunc(func() { close(closing) })}
	n.gateway.Webhooks, err = live.StartWebhooks(live.WebhookConfig{
		Resolve: n.gateway.ResolveFor, Store: c.Store, Allow: c.Allow, GiveUp: c.Outbox.GiveUp, Log: c.Log,
		Secrets: func(owner string) []string {
			secrets, _ := c.Outbox.Secrets.Of(owner)
			return secrets
		},
	})
	if err != nil {
		n.Drain(context.Background())
		return nil, err
	}
	return n, nil
}

func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) { n.gateway.ServeHTTP(w, r) }

// Drain refuses new calls, and gives running ones until ctx ends. Watchers see
// those end, and are then let go. Stored answers are still served afterwards.
func (n *Node) Drain(ctx context.Context) {
	g := n.gateway
	g.Engine.Drain(ctx)
	if g.Webhooks != nil {
		g.Webhooks.Close()
	}
	g.Views.Close()
	ctx, cancel := context.WithTimeout(ctx, lastCallbacks)
	defer cancel()
	g.Outbox.Close(ctx)
	n.endWatching()
	g.Feed.Close()
}
