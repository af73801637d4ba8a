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
	// withBackends are the endpoints that the engine runs.
	withBackends []engine.Endpoint
	endWatching  func()
}

// engineSettings gives the engine those of the gateway's endpoints that have a backend.
func (s Settings) engineSettings() engine.Settings {
	all := s.Engine
	for _, e := range s.Gateway.Endpoints {
		if e.HasBackend() {
			all.Endpoints = append(all.Endpoints, engine.Endpoint{Endpoint: e.Endpoint, Backend: e, Router: e})
		}
	}
	return all
}

// begin makes a generation the current one. After an error, that has no webhooks.
func (n *Node) begin(s Settings, guard *webhook.Guard) (err error) {
	s.Outbox.Secrets.Root = n.store.Secret()
	closing := make(chan struct{})

	g := s.Gateway
	g.Log = n.log
	g.Memory = n.memory
	g.Closing = closing
	g.Engine = n.engine
	g.Feed = n.feed
	g.Monitor = n.monitor
	g.Usage = n.usage
	g.Comparer = n.comparer
	g.Audit = audit.Trail{Store: n.store, Log: n.log}
	g.Views = view.NewSet(s.Views, n.callForView, n.store)
	g.Outbox = n.startOutbox(s.Outbox, guard)
	if n.observer != nil {
		g.Metrics = n.observer
		g.Refused = n.observer.Refused
	}

	next := &generation{
		Gateway:      gateway.New(g),
		withBackends: s.engineSettings().Endpoints,
		endWatching:  sync.OnceFunc(func() { close(closing) }),
	}
	next.Webhooks, err = live.StartWebhooks(live.WebhookConfig{
		Resolve: next.ResolveFor,
		Store:   n.store,
		Allow:   s.Allow,
		GiveUp:  s.Outbox.GiveUp,
		Log:     n.log,
		Secrets: func(owner string) []string {
			secrets, _ := s.Outbox.Secrets.Of(owner)
			return secrets
		},
	})
	n.current.Store(next)
	return err
}

// callForView waits its turn like any call, unless the backend is down.
func (n *Node) callForView(r call.Record) (call.Record, error) {
	r.Accepted = n.engine.Clock().Now()
	r.Due = r.Accepted
	r.Deadline = r.Accepted.Add(r.QueueTimeout)
	return n.engine.Submit(context.Background(), r, engine.Options{Hold: true})
}

func (n *Node) startOutbox(c outbox.Config, guard *webhook.Guard) *outbox.Outbox {
	c.Store = n.store
	c.Log = n.log
	c.Guard = guard
	c.Clock = n.engine.Clock()
	c.Compose = gateway.Compose
	c.Memory = n.memory
	c.MemoryToCompose = gateway.MemoryToCompose
	if n.observer != nil {
		c.Tried = n.observer.Tried
	}
	return outbox.Start(c)
}

func (g *generation) stopWebhooks() {
	if g.Webhooks != nil {
		g.Webhooks.Close()
	}
}
