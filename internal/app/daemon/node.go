package daemon

import (
	"net"
	"os"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// nodeSettings hands each part its share of the settings.
func nodeSettings(c *config.Config, all endpoints) node.Settings {
	n := node.Settings{
		Engine: engine.Settings{Endpoints: all.lanes, Quotas: map[string]engine.Quota{}, Retention: c.Retention.Duration, Remember: c.Remember.Duration},
		Outbox: outbox.Config{
			GiveUp: c.Notify.GiveUp.Duration, Secrets: webhook.Secrets{ByClient: map[string][]string{}, Shared: c.Notify.Secret},
		},
		Gateway: gateway.Config{Endpoints: all.served, Proxies: all.proxies, MaxRequest: c.Limits.Request, Stall: c.Limits.Stall.Duration, Hosts: hosts(c), AnonymousAdmin: c.AnonymousAdmin},
		Views:   all.views, Allow: c.Notify.Allow,
	}
	n.Gateway.Batch.Response = int64(c.Limits.Reply)
	n.Gateway.PublicMetrics = c.PublicMetrics
	for _, client := range c.Clients {
		n.Engine.Quotas[client.Name] = engine.Quota{Rate: client.Rate.PerSecond(), Burst: client.Burst, Queue: client.Queue}
		n.Outbox.Secrets.ByClient[client.Name] = client.NotifySecret
	}
	if c.Directory != nil {
		n.Gateway.Identify = c.Directory.Identify
		n.Gateway.Clients = c.Directory.Names
	}
	return n
}

// hosts adds the names that the daemon is plainly meant to have.
func hosts(c *config.Config) []string {
	listening, _, _ := net.SplitHostPort(c.Listen) // which config has checked
	names := append([]string{listening}, c.Hosts...)
	if machine, err := os.Hostname(); err == nil {
		names = append(names, machine)
	}
	if c.TLS.Loaded != nil {
		names = append(names, c.TLS.Loaded.Certificates[0].Leaf.DNSNames...)
	}
	return names
}
