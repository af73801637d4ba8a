package daemon

import (
	"net"
	"os"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/srgp/sartra"
)

// nodeSettings hands each part its share of the settings.
func nodeSettings(c *config.Config, all endpoints) node.Settings {
	s := node.Settings{
		Engine: engine.Settings{Quotas: map[string]engine.Quota{}, Retention: c.Retention, Remember: c.Remember},
		Outbox: outbox.Config{
			GiveUp:  c.Notify.GiveUp,
			Secrets: webhook.Secrets{ByClient: map[string][]string{}, Shared: c.Notify.Secret},
		},
		Gateway: gateway.Config{
			Endpoints:      all.served,
			Removed:        all.shared,
			Proxies:        all.proxies,
			Limits:         httpio.Limits{MaxRequest: c.Limits.Request, Stall: c.Limits.Stall, MaxValues: c.Limits.Values},
			Batch:          sartra.Limits{Response: int64(c.Limits.Reply)},
			Hosts:          hosts(c),
			Origins:        c.Origins,
			AnonymousAdmin: c.AnonymousAdmin,
			PublicMetrics:  c.PublicMetrics,
		},
		Views: all.views,
		Allow: c.Notify.Allow,
	}
	for _, client := range c.Clients {
		s.Engine.Quotas[client.Name] = engine.Quota{Rate: client.Rate.PerSecond(), Burst: client.Burst, Queue: client.Queue}
		s.Outbox.Secrets.ByClient[client.Name] = client.NotifySecret
	}
	if c.Directory != nil {
		s.Gateway.Identify = c.Directory.Identify
		s.Gateway.Clients = c.Directory.Names
	}
	return s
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
