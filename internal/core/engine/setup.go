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

// setup is settings at work. A call stays with the one that it was started under.
type setup struct {
	Settings
	lanes      map[string]*lane
	allowances map[string]allowance
	// retired ends its dispatchers, which work counts with its calls.
	retired context.Context
	retire  context.CancelFunc
	work    sync.WaitGroup
}

func (e *Engine) lane(path string) *lane { return e.current.Load().lanes[path] }

func (e *Engine) allowance(client string) allowance { return e.current.Load().allowances[client] }

// newSetup carries over what old knows of each backend, and what each client has spent.
func (e *Engine) newSetup(settings Settings, old *setup) *setup {
	s := &setup{Settings: settings, lanes: map[string]*lane{}, allowances: map[string]allowance{}}
	s.retired, s.retire = context.WithCancel(e.draining)
	for _, endpoint := range settings.Endpoints {
		s.lanes[endpoint.Path] = newLane(endpoint, s, old.lanes[endpoint.Path], e.log)
	}
	for client, quota := range settings.Quotas {
		s.allowances[client] = old.allowances[client]
		if s.allowances[client].Quota != quota {
			s.allowances[client] = newAllowance(quota)
		}
	}
	e.failed(e.readPauses(s))
	return s
}

func (e *Engine) startLanes(s *setup) {
	for _, l := range s.lanes {
		s.work.Go(func() { e.dispatch(l) })
	}
}

// Reconfigure has calls start under new settings from now on. It calls unused
// once no call needs the old backends. It must not overlap Drain.
func (e *Engine) Reconfigure(settings Settings, unused func()) {
	old := e.current.Load()
	old.retire()
	next := e.newSetup(settings, old)
	e.admitting.Lock()
	e.current.Store(next)
	e.admitting.Unlock()
	e.startLanes(next)
	e.work.Go(func() {
		old.work.Wait()
		unused()
	})
}
