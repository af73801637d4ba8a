package engine

import (
	"context"
	"sync"
	"time"
)

// Settings are what can change while an engine runs.
type Settings struct {
	Endpoints []Endpoint
	// Quotas are by the client's name.
	Quotas map[string]Quota
	// Retention is how long a result is kept, and Remember how long its Reference is.
	Retention, Remember time.Duration
}

// generation is the settings at work, from one reload to the next. An attempt stays
// with the one that it began under. A queued call belongs to none.
type generation struct {
	Settings
	endpoints map[string]*activeEndpoint
	quotas    map[string]activeQuota
	// retired ends its dispatchers, which work counts with its attempts.
	retired context.Context
	retire  context.CancelFunc
	work    sync.WaitGroup
}

// endpoint returns nil for a path that has no backend now.
func (e *Engine) endpoint(path string) *activeEndpoint { return e.current.Load().endpoints[path] }

func (e *Engine) quota(client string) activeQuota { return e.current.Load().quotas[client] }

// newGeneration carries over what old knows of each backend, and what each client has spent.
func (e *Engine) newGeneration(s Settings, old *generation) *generation {
	g := &generation{Settings: s, endpoints: map[string]*activeEndpoint{}, quotas: map[string]activeQuota{}}
	g.retired, g.retire = context.WithCancel(e.draining)
	for _, endpoint := range s.Endpoints {
		g.endpoints[endpoint.Path] = newActiveEndpoint(endpoint, g, old.endpoints[endpoint.Path], e.log)
	}
	for client, quota := range s.Quotas {
		active := old.quotas[client]
		if active.Quota != quota {
			active = newActiveQuota(quota)
		}
		g.quotas[client] = active
	}
	e.logIfFailed(e.readPauses(g))
	return g
}

func (e *Engine) startDispatching(g *generation) {
	for _, ep := range g.endpoints {
		g.work.Go(func() { e.dispatch(ep) })
		if ep.Concurrency > 1 {
			g.work.Go(func() { e.logIfFailed(e.dissolveClientLines(ep, g)) })
		}
	}
	e.warnOfStranded()
}

// Reconfigure has calls start under new settings from now on. It calls unused
// once no call needs the old backends. It must not overlap Drain.
func (e *Engine) Reconfigure(s Settings, unused func()) {
	old := e.current.Load()
	old.retire()
	next := e.newGeneration(s, old)
	e.admitting.Lock()
	e.current.Store(next)
	e.admitting.Unlock()
	e.startDispatching(next)
	e.background.Go(func() {
		old.work.Wait()
		unused()
	})
}
