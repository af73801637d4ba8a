package daemon

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/watch/view"
	"github.com/srgpd/srgpd/xpc"
)

// firstWorkerWait is how long a new pool's having no worker is waited out, and not taken for an outage.
const firstWorkerWait = 3 * time.Second

// endpoints are the configured endpoints, with what the daemon has built for them.
type endpoints struct {
	served  []*endpoint.Endpoint
	views   []*view.View
	proxies []*proxy.Proxy
	// shared is what every endpoint is given, and all that a removed one has.
	shared endpoint.Config
	// backends are by path, and pools are those of them that have workers.
	backends map[string]backend.Backend
	pools    map[string]*workers.Pool
	// methodBackends are those that methods name. No reload shares one.
	methodBackends []backend.Backend
	builder        backendBuilder
}

// newEndpoints connects to nothing, and starts nothing. It shares with old the
// backends that have a state of their own, where they still fit.
func newEndpoints(c *config.Config, secret []byte, log *slog.Logger, old endpoints) (endpoints, error) {
	codec := &format.Codec{Limits: xpc.Limits{Depth: c.Limits.Depth, Digits: c.Limits.Digits}, MaxSize: int(c.Limits.Request)}
	all := endpoints{
		shared:   endpoint.Config{Codec: codec, MaxReply: c.Limits.Reply, Secret: secret},
		backends: map[string]backend.Backend{},
		pools:    map[string]*workers.Pool{},
		builder:  backendBuilder{maxReply: c.Limits.Reply, log: log, answered: old.builder.answered},
	}
	if all.builder.answered == nil {
		all.builder.answered = map[string]*atomic.Bool{}
	}
	for _, p := range c.Proxies {
		all.proxies = append(all.proxies, newProxy(p, old.proxies))
	}
	for _, e := range c.Endpoints {
		if err := all.add(e, old.backends[e.Path]); err != nil {
			return all, err
		}
	}
	return all, nil
}

func (all *endpoints) add(e config.Endpoint, old backend.Backend) error {
	parts := all.shared
	parts.Preset = e.Preset
	parts.Identity = e.Identity()
	parts.Expressions = e.Expressions
	if e.Backend != "" {
		own, err := all.builder.newBalanced(e, old)
		if err != nil {
			return err
		}
		parts.Backend = own
		all.backends[e.Path] = own
		if err := all.addMethodBackends(e, &parts); err != nil {
			return err
		}
		if pool, ok := own.(*workers.Pool); ok {
			all.pools[e.Path] = pool
		}
	}
	served := endpoint.New(e.Endpoint, parts)
	all.served = append(all.served, served)
	for _, v := range e.Views {
		all.views = append(all.views, &view.View{
			Template: v.Template, Endpoint: served, Every: v.Every, ID: v.ID, Ignore: v.Ignore, Missing: v.Missing,
		})
	}
	return nil
}

// startWorkers starts the pools that old does not have.
func (d *daemon) startWorkers(all, old endpoints, wait time.Duration) error {
	for path, pool := range all.pools {
		if old.pools[path] == pool {
			continue
		}
		pool.Listen = d.process.Listen
		if err := pool.Start(wait); err != nil {
			return fmt.Errorf("the workers of %s: %w", path, err)
		}
	}
	return nil
}

// close leaves open what is shared with others.
func (all endpoints) close(others endpoints) {
	for _, p := range all.proxies {
		p.Retire()
	}
	for _, b := range all.methodBackends {
		b.Close()
	}
	for path, own := range all.backends {
		if others.backends[path] != own {
			own.Close()
		}
	}
}
