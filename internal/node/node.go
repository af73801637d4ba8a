// Package node joins an engine, an outbox and a gateway over one store. The
// daemon and package srgp/server each run one.
package node

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/notify"
	"github.com/srgpd/srgpd/internal/store"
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
}

// Node serves HTTP. It does not own its store or its backends.
type Node struct {
	http.Handler
	engine *engine.Engine
	outbox *notify.Outbox
}

// Start recovers what a crash left, and begins on the queues and the outbox.
func Start(c Config) *Node {
	c.Engine.Store, c.Engine.Log = c.Store, c.Log
	c.Outbox.Store, c.Outbox.Log, c.Outbox.Compose, c.Outbox.Secrets.Root = c.Store, c.Log, gateway.Compose, c.Store.Secret()
	n := &Node{engine: engine.Start(c.Engine), outbox: notify.Start(c.Outbox)}
	c.Gateway.Engine, c.Gateway.Outbox, c.Gateway.Log = n.engine, n.outbox, c.Log
	n.Handler = gateway.New(c.Gateway)
	return n
}

// Drain refuses new calls, and gives running ones until ctx ends. Stored answers
// are still served afterwards.
func (n *Node) Drain(ctx context.Context) {
	n.engine.Drain(ctx)
	ctx, cancel := context.WithTimeout(ctx, lastCallbacks)
	defer cancel()
	n.outbox.Close(ctx)
}
