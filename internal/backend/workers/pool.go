// Package workers is the way out to programs that speak the worker protocol,
// whether the gateway starts them or they dial in.
package workers

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/service"
)

// firstWorker is how long after the pool's start a call waits for a worker, and
// not in the queue, so that a start is not taken for an outage.
const firstWorker = 3 * time.Second

// Source brings workers to a pool: it is an [Exec] or a [Listen].
type Source interface {
	start(*Pool) error
}

// Pool is a [backend.Backend].
type Pool struct {
	source   Source
	maxFrame int
	log      *slog.Logger
	started  time.Time
	ctx      context.Context
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	mu sync.Mutex
	// workers have said hello. The one that was last given a call is last.
	workers []*worker
	// changed is closed, and replaced, when one may have room.
	changed  chan struct{}
	capacity func(int)
	// trouble is why the last worker left, or none came.
	trouble string
}

// New starts nothing yet.
func New(source Source, maxFrame int, log *slog.Logger) *Pool {
	p := &Pool{source: source, maxFrame: maxFrame, log: log, changed: make(chan struct{}), capacity: func(int) {}}
	p.ctx, p.stop = context.WithCancel(context.Background())
	return p
}

// Start starts the programs, or begins to listen.
func (p *Pool) Start() error {
	p.started = time.Now()
	return p.source.start(p)
}

// Close lets go of every worker, and waits for those that it started to end.
func (p *Pool) Close() {
	p.stop()
	p.tasks.Wait()
}

// Format implements [backend.Backend].
func (*Pool) Format() call.Format { return call.JSON }

// WatchCapacity has report called with how many calls the workers can hold, now and at each change.
func (p *Pool) WatchCapacity(report func(int)) { p.update(func() { p.capacity = report }) }

func (p *Pool) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	total := 0
	for _, w := range p.workers {
		total += max(w.capacity(), w.running)
	}
	p.capacity(total)
	close(p.changed)
	p.changed = make(chan struct{})
}

// await returns once found does, which runs under the lock. If there is no worker
// to wait for, it says so as an outcome.
func (p *Pool) await(ctx context.Context, found func() bool) *call.Outcome {
	for {
		p.mu.Lock()
		done, changed, cause := found(), p.changed, strings.TrimSuffix("there is no worker: "+p.trouble, ": ")
		none := !slices.ContainsFunc(p.workers, func(w *worker) bool { return w.capacity() > 0 })
		patience := time.Until(p.started.Add(firstWorker))
		failed := none && (patience <= 0 || p.trouble != "")
		p.mu.Unlock()
		var late <-chan time.Time
		switch {
		case done:
			return nil
		case failed:
			return &call.Outcome{Verdict: call.Unreachable, Cause: cause}
		case none:
			late = time.After(patience)
		}
		select {
		case <-changed:
		case <-late:
		case <-ctx.Done():
			return &call.Outcome{Verdict: call.Unreachable, Cause: "no worker had room for the call"}
		}
	}
}

// choose takes a place at the least loaded worker, among those that list the method if any does.
func (p *Pool) choose(method string) *worker {
	listed := slices.ContainsFunc(p.workers, func(w *worker) bool { return w.capacity() > 0 && w.lists(method) })
	var best *worker
	for _, w := range p.workers {
		if w.running < w.capacity() && (!listed || w.lists(method)) && (best == nil || w.running*best.capacity() < best.running*w.capacity()) {
			best = w
		}
	}
	if best != nil {
		best.running++
		p.workers = append(slices.DeleteFunc(p.workers, func(w *worker) bool { return w == best }), best)
	}
	return best
}

// Describe implements [backend.Backend], with every method that some worker has.
func (p *Pool) Describe(ctx context.Context, _ call.Header) (d service.Description, _ error) {
	methods := map[string]service.Method{}
	if failed := p.await(ctx, func() bool {
		for _, w := range p.workers {
			maps.Copy(methods, w.methods)
			d.Help = w.help
		}
		return len(p.workers) > 0
	}); failed != nil {
		return d, &backend.UnansweredError{Outcome: *failed}
	}
	for _, name := range slices.Sorted(maps.Keys(methods)) {
		d.Methods = append(d.Methods, methods[name])
	}
	return d, nil
}
