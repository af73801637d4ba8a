package node

import (
	"context"
	"sync"

	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/watch/view"
	"github.com/srgpd/srgpd/srgp/live"
)

// generation is the parts that a reload replaces.
type generation struct {
	*gateway.Gateway
	lanes       []engine.Endpoint
	endWatching func()
}

// begin makes a generation the current one. After an error, that has no webhooks.
func (n *Node) begin(s Settings, guard *webhook.Guard) (err error) {
	g, closing := s.Gateway, make(chan struct{})
	g.Log, g.Closing, g.Engine, g.Feed, g.Monitor, g.Audit = n.log, closing, n.engine, n.feed, n.monitor, audit.Trail{Store: n.store, Log: n.log}
	if n.observer != nil {
		g.Metrics, g.Refused, s.Outbox.Tried = n.observer, n.observer.Refused, n.observer.Tried
	}
	g.Views = view.NewSet(s.Views, func(r call.Record) (call.Record, error) {
		return n.engine.Submit(context.Background(), r, engine.Options{Hold: true, Quiet: true})
	}, n.store)
	s.Outbox.Store, s.Outbox.Log, s.Outbox.Guard, s.Outbox.Compose, s.Outbox.Secrets.Root = n.store, n.log, guard, gateway.Compose, n.store.Secret()
	g.Outbox = outbox.Start(s.Outbox)

	next := &generation{Gateway: gateway.New(g), lanes: s.Engine.Endpoints, endWatching: sync.OnceFunc(func() { close(closing) })}
	next.Webhooks, err = live.StartWebhooks(live.WebhookConfig{
		Resolve: next.ResolveFor, Store: n.store, Allow: s.Allow, GiveUp: s.Outbox.GiveUp, Log: n.log,
		Secrets: func(owner string) []string {
			secrets, _ := s.Outbox.Secrets.Of(owner)
			return secrets
		},
	})
	n.current.Store(next)
	return err
}

func (g *generation) stopWebhooks() {
	if g.Webhooks != nil {
		g.Webhooks.Close()
	}
}
