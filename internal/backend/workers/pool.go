// Package workers is the way out to programs that speak the worker protocol,
// whether the gateway starts them or they dial in.
package workers

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// missedFor is how long a method's calls wait for its last worker to come back,
// before they go to one that will say that it has no such method.
const missedFor = time.Minute

// Source brings workers to a pool: it is an [Exec] or a [Listen].
type Source interface {
	start(*Pool) error
}

// Pool is a [backend.Backend].
type Pool struct {
	source   Source
	maxFrame int
	log      *slog.Logger
	due      time.Time
	ctx      context.Context
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	mu sync.Mutex
	// workers have said hello. The one that was last given a call is last.
	workers []*worker
	// missed has when a worker that listed each method last left.
	missed map[string]time.Time
	// changed is closed, and replaced, when one may have room.
	changed  chan struct{}
	capacity func(int)
	// trouble is why the last worker left, or none came.
	trouble string
}

// New starts nothing yet.
func New(source Source, maxFrame int, log *slog.Logger) *Pool {
	p := &Pool{source: source, maxFrame: maxFrame, log: log, missed: map[string]time.Time{}, changed: make(chan struct{}), capacity: func(int) {}}
	p.ctx, p.stop = context.WithCancel(context.Background())
	return p
}

// Start starts the programs, or begins to listen. For so long, having no worker yet
// is waited out, and not taken for an outage.
func (p *Pool) Start(patience time.Duration) error {
	p.due = time.Now().Add(patience)
	return p.source.start(p)
}

// Fits reports whether the pool can go on as it is for a source, as after a reload.
func (p *Pool) Fits(source Source) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if old, listens := p.source.(Listen); listens {
		next, _ := source.(Listen)
		return old.Address == next.Address
	}
	return reflect.DeepEqual(p.source, source)
}

// Adopt applies the settings of a reload. Workers that dial in from now on are checked by
// source, which must fit, and calls from now on may have answers of up to maxFrame.
func (p *Pool) Adopt(source Source, maxFrame int) {
	p.update(func() {
		p.source = source
		p.maxFrame = maxFrame
	})
}

// Close lets go of every worker, and waits for those that it started to end.
func (p *Pool) Close() {
	p.stop()
	p.tasks.Wait()
}

// Capabilities implements [backend.Backend].
func (p *Pool) Capabilities() call.Capabilities {
	return call.Capabilities{Stoppable: true, WatchCapacity: p.watchCapacity}
}

// Format implements [backend.Backend].
func (*Pool) Format() call.Format { return call.JSON }

// watchCapacity has report called with how many calls the workers can hold, now and at each change.
func (p *Pool) watchCapacity(report func(int)) { p.update(func() { p.capacity = report }) }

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
func (p *Pool) await(ctx context.Context, stop <-chan struct{}, method string, found func() bool) *call.Outcome {
	for {
		p.mu.Lock()
		done := found()
		changed := p.changed
		cause := "there is no worker: " + cmp.Or(p.trouble, "none that has said hello is taking calls")
		none := !slices.ContainsFunc(p.workers, func(w *worker) bool { return w.capacity() > 0 && (w.lists(method) || !p.expects(method)) })
		patience := time.Until(p.due)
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
		case <-stop:
			return &call.Outcome{Verdict: call.Refused, Cause: "it was cancelled before a worker had room for it"}
		case <-ctx.Done():
			return &call.Outcome{Verdict: call.Unreachable, Cause: "no worker had room for the call"}
		}
	}
}

// expects reports whether some worker lists a method, or lately did.
func (p *Pool) expects(method string) bool {
	return time.Since(p.missed[method]) < missedFor || slices.ContainsFunc(p.workers, func(w *worker) bool { return w.lists(method) })
}

// choose takes a place at the least loaded worker, among those that list the method if it is expected.
func (p *Pool) choose(method string) *worker {
	listed := p.expects(method)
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
	if failed := p.await(ctx, nil, "", func() bool {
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
