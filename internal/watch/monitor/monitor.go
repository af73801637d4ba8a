// Package monitor keeps, in memory, what the console shows of this node's traffic.
package monitor

import (
	"cmp"
	"context"
	"encoding/json"
	"math"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/srgp/live"
)

// The plots have so many points, each for this long.
const (
	points = 60
	step   = 2 * time.Second
)

// Monitor is the endpoints as a [live.Object]. Set Status before it is read.
type Monitor struct {
	Status func(ctx context.Context, endpoint string) (engine.Status, error)
	Recent *Recent

	watched atomic.Pointer[watched]
}

type watched struct {
	endpoints []engine.Endpoint
	traffic   map[string]*traffic
}

// traffic has a point for each step, and one for the step that is under way.
type traffic struct {
	mu     sync.Mutex
	points [points + 1]point
}

type point struct {
	step           int64
	calls          int
	total, longest time.Duration
}

func stepAt(t time.Time) int64 { return t.UnixNano() / int64(step) }

// New returns a monitor that has seen nothing.
func New() *Monitor {
	m := &Monitor{Recent: newRecent()}
	m.watched.Store(new(watched))
	return m
}

// SetEndpoints keeps the traffic of those that it had before.
func (m *Monitor) SetEndpoints(endpoints []engine.Endpoint) {
	old := m.watched.Load()
	next := &watched{endpoints, map[string]*traffic{}}
	for _, e := range endpoints {
		next.traffic[e.Path] = cmp.Or(old.traffic[e.Path], new(traffic))
	}
	m.watched.Store(next)
}

// Ended counts a call that has become final.
func (m *Monitor) Ended(r *call.Record) {
	if r.Reference == "" {
		m.Recent.add(r)
	}
	t := m.watched.Load().traffic[r.Endpoint]
	// The time until an operator or a lookup decided is not the backend's.
	decidedLater := r.Settled || r.Released || r.Verification.Decision == call.VerifiedRan
	if t == nil || r.Started.IsZero() || decidedLater {
		return
	}
	now := stepAt(time.Now())
	took := r.Finished.Sub(r.Started)
	t.mu.Lock()
	defer t.mu.Unlock()
	p := &t.points[now%(points+1)]
	if p.step != now {
		*p = point{step: now}
	}
	p.calls++
	p.total += took
	p.longest = max(p.longest, took)
}

type endpointView struct {
	Path        string `json:"path"`
	Backend     string `json:"backend"`
	Cause       string `json:"cause,omitempty"`
	Paused      bool   `json:"paused,omitempty"`
	Queued      int    `json:"queued"`
	Running     int    `json:"running"`
	Concurrency int    `json:"concurrency"`
	// Tried is when Backend was found out. Only calls find it out, so it may be long ago, or never.
	Tried     time.Time     `json:"tried,omitzero"`
	Addresses []AddressView `json:"addresses,omitempty"`
	// Methods are the tables that name a backend or a compare, in order. Address is where the other methods go.
	Methods []methodView `json:"methods,omitempty"`
	Address string       `json:"address,omitempty"`
	// These have a point for each step, oldest first: calls a second, and milliseconds at the backend.
	Rate    [points]float64 `json:"rate"`
	Mean    [points]float64 `json:"mean"`
	Longest [points]float64 `json:"longest"`
}

// Get implements [live.Object].
func (m *Monitor) Get(ctx context.Context) (live.Value, error) {
	w := m.watched.Load()
	views := make([]endpointView, len(w.endpoints))
	for i, e := range w.endpoints {
		status, err := m.Status(ctx, e.Path)
		if err != nil {
			return live.Value{}, &live.Error{Status: http.StatusServiceUnavailable, Text: err.Error()}
		}
		views[i] = endpointView{
			Path: e.Path, Backend: "up", Cause: status.Down, Paused: status.Paused, Tried: status.Tried.UTC(),
			Queued: status.Queued, Running: status.Running, Concurrency: e.Concurrency,
			Addresses: AddressViews(status.Addresses),
		}
		views[i].addMethods(e, status)
		w.traffic[e.Path].plot(&views[i])
		if status.Down != "" {
			views[i].Backend = "down"
		}
	}
	text, err := json.Marshal(map[string]any{"step": step.Seconds(), "endpoints": views})
	return live.Value{JSON: text}, err
}

func (t *traffic) plot(view *endpointView) {
	milliseconds := func(d time.Duration) float64 { return math.Round(d.Seconds()*1e5) / 100 }
	t.mu.Lock()
	defer t.mu.Unlock()
	first := stepAt(time.Now()) - points
	for i := range int64(points) {
		p := t.points[(first+i)%(points+1)]
		if p.step != first+i {
			continue // no call ended in that step
		}
		view.Rate[i] = float64(p.calls) / step.Seconds()
		view.Mean[i] = milliseconds(p.total / time.Duration(p.calls))
		view.Longest[i] = milliseconds(p.longest)
	}
}

// Watch implements [live.Resource]. The plots move with the clock, so it wakes by that.
func (m *Monitor) Watch(wake func()) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var ticking sync.WaitGroup
	ticking.Go(func() {
		ticks := time.Tick(time.Second)
		for {
			select {
			case <-ticks:
				wake()
			case <-ctx.Done():
				return
			}
		}
	})
	return func() {
		cancel()
		ticking.Wait()
	}
}
