package daemon

import (
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/demo"
	"github.com/srgpd/srgpd/internal/backend/local"
	"github.com/srgpd/srgpd/internal/backend/srgp"
	"github.com/srgpd/srgpd/internal/backend/system"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/backend/xmlrpc"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/watch/view"
	"github.com/srgpd/srgpd/srgp/rap"
	"github.com/srgpd/srgpd/xpc"
)

// endpoints are the configured endpoints, as the gateway and the engine see them.
type endpoints struct {
	served  []*endpoint.Endpoint
	lanes   []engine.Endpoint
	views   []*view.View
	proxies []*gateway.Proxy
	// backends are by path, and pools are those of them that have workers.
	backends map[string]backend.Backend
	pools    map[string]*workers.Pool
}

// newEndpoints connects to nothing, and starts nothing. It shares with old the
// backends that have a state of their own, where they still fit.
func newEndpoints(c *config.Config, secret []byte, log *slog.Logger, old endpoints) (all endpoints, err error) {
	codec := &format.Codec{Limits: xpc.Limits{Depth: c.Limits.Depth, Digits: c.Limits.Digits}, MaxSize: int(c.Limits.Request)}
	for _, p := range c.Proxies {
		all.proxies = append(all.proxies, newProxy(p, old.proxies))
	}
	all.backends = map[string]backend.Backend{}
	all.pools = map[string]*workers.Pool{}
	for _, e := range c.Endpoints {
		served := &endpoint.Endpoint{
			Path: e.Path, MovedTo: e.MovedTo, Wait: e.Wait.Duration, QueueTimeout: e.QueueTimeout.Duration,
			Idempotent: pattern.NewSet(e.Idempotent), Attempts: e.Attempts, Aliases: e.Aliases,
			Rule: pattern.NewRule(e.Allow, e.Deny), PassCredentials: e.Credentials.PassThrough,
			Style: call.Style{Dialect: string(e.Preset.Write)}, Operation: e.Preset.Operation, Repair: e.Repair,
			Codec: codec, Secret: secret,
		}
		if e.Timezone != "UTC" {
			served.Zone = e.Timezone
		}
		for _, m := range e.Methods {
			served.Safeguards = append(served.Safeguards, endpoint.Safeguard{
				Methods: pattern.NewSet(m.Name), From: m.ReferenceFrom, Dedupe: m.Dedupe.Duration, RetryFaults: m.RetryFaults,
			})
		}
		for _, v := range e.Views {
			all.views = append(all.views, &view.View{Template: v.Template, Endpoint: served, Every: v.Every.Duration, ID: v.ID, Ignore: v.Ignore, Missing: v.Missing})
		}
		all.served = append(all.served, served)
		if e.Backend == "" {
			continue
		}
		own, err := newBackend(c, e, log, old.backends[e.Path])
		if err != nil {
			return all, err
		}
		all.backends[e.Path] = own
		served.Backend = &system.Backend{Backend: own, MaxReply: c.Limits.Reply}
		lane := engine.Endpoint{
			Path: e.Path, Backend: served.Backend, Concurrency: e.Concurrency, Queue: e.Queue, Timeout: e.Timeout.Duration,
			KeepsReferences: e.Address.Protocol == "srgp", Attempts: e.Attempts, Stoppable: e.Address.Protocol != "xmlrpc",
		}
		if pool, ok := own.(*workers.Pool); ok {
			all.pools[e.Path] = pool
			lane.WatchCapacity = pool.WatchCapacity
		}
		if slices.ContainsFunc(e.Methods, func(m config.Method) bool { return m.RetryFaults }) {
			lane.IsFault = backend.IsFault
		}
		all.lanes = append(all.lanes, lane)
	}
	return all, nil
}

func newBackend(c *config.Config, e config.Endpoint, log *slog.Logger, old backend.Backend) (backend.Backend, error) {
	_, wasDemo := old.(*local.Backend)
	if pool, wasPool := old.(*workers.Pool); wasPool && pool.Fits(e.Workers.Source) || wasDemo && e.Address.Protocol == "demo" {
		return old, nil
	}
	if e.Address.Protocol == "demo" {
		return demo.New(log)
	}
	if e.Workers.Source != nil {
		return workers.New(e.Workers.Source, int(c.Limits.Reply), log.With("endpoint", e.Path)), nil
	}
	server := e.Address.Server(e.Credentials.TLS, c.Limits.Reply, e.KeepAlive)
	server.Authorization = e.Credentials.Authorization
	server.RetryOn = e.RetryOn
	if e.Address.Protocol == "srgp" {
		return &srgp.Backend{Server: server}, nil
	}
	return &xmlrpc.Backend{Server: server}, nil
}

func newProxy(p config.Proxy, old []*gateway.Proxy) *gateway.Proxy {
	proxy := &gateway.Proxy{Path: p.Path, Target: p.Target, Authorization: p.Credentials.Authorization, KeepHost: p.KeepHost, Concurrency: p.Concurrency, Busy: new(atomic.Int64)}
	if i := slices.IndexFunc(old, func(o *gateway.Proxy) bool { return o.Path == p.Path }); i >= 0 {
		proxy.Busy = old[i].Busy
	}
	proxy.Transport = new(rap.Transport)
	if p.Target.Scheme != "rap" {
		transport := http.DefaultTransport.(*http.Transport).Clone()
		transport.Proxy = nil
		transport.TLSClientConfig = p.Credentials.TLS
		transport.DisableCompression = true
		transport.MaxIdleConnsPerHost = 100
		proxy.Transport = transport
	}
	return proxy
}

func (all endpoints) startWorkers(old endpoints) error {
	for path, pool := range all.pools {
		if old.pools[path] == pool {
			continue
		}
		if err := pool.Start(3 * time.Second); err != nil {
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
	for path, own := range all.backends {
		if others.backends[path] != own {
			own.Close()
		}
	}
}
