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
	g := s.Gateway
	closing := make(chan struct{})
	g.Log = n.log
	g.Closing = closing
	g.Engine = n.engine
	g.Feed = n.feed
	g.Monitor = n.monitor
	g.Audit = audit.Trail{Store: n.store, Log: n.log}
	if n.observer != nil {
		g.Metrics = n.observer
		g.Refused = n.observer.Refused
		s.Outbox.Tried = n.observer.Tried
	}
	g.Views = view.NewSet(s.Views, func(r call.Record) (call.Record, error) {
		return n.engine.Submit(context.Background(), r, engine.Options{Hold: true, Quiet: true})
	}, n.store)
	s.Outbox.Store = n.store
	s.Outbox.Log = n.log
	s.Outbox.Guard = guard
	s.Outbox.Compose = gateway.Compose
	s.Outbox.Secrets.Root = n.store.Secret()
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
