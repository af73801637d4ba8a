// Package workers is the way out to programs that speak the worker protocol,
// whether the gateway starts them or they dial in.
package workers

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// absenceGrace is how long a method's calls wait for its last worker to come back,
// before they go to one that will say that it has no such method.
const absenceGrace = time.Minute

// Source brings workers to a pool: it is an [Exec] or a [Listen].
type Source interface {
	start(*Pool) error
}

// Pool is a [backend.Backend].
type Pool struct {
	// Listen opens the port for workers that dial in. It may be replaced before Start.
	Listen func(ctx context.Context, address string) (net.Listener, error)

	log *slog.Logger
	// accepting ends before ctx if another process takes the port over.
	accepting     context.Context
	stopAccepting context.CancelFunc
	ctx           context.Context
	stop          context.CancelFunc
	tasks         sync.WaitGroup

	mu sync.Mutex
	// startupEnds is when having no worker yet becomes an outage.
	startupEnds time.Time
	source      Source
	maxFrame    int
	// workers have said hello. The one that was last given a call is last.
	workers []*worker
	// lastListed has when a worker that listed each method last left.
	lastListed map[string]time.Time
	// changed is closed, and replaced, when one may have room.
	changed  chan struct{}
	capacity func(int)
	// lastFailure is why the last worker left, or none came.
	lastFailure string
}

// New starts nothing yet.
func New(source Source, maxFrame int, log *slog.Logger) *Pool {
	p := &Pool{
		Listen:     listenTCP,
		source:     source,
		maxFrame:   maxFrame,
		log:        log,
		lastListed: map[string]time.Time{},
		changed:    make(chan struct{}),
		capacity:   func(int) {},
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.accepting, p.stopAccepting = context.WithCancel(p.ctx)
	return p
}

// Start starts the programs, or begins to listen. During startup, having no worker yet
// is waited out, and not taken for an outage.
func (p *Pool) Start(startup time.Duration) error {
	p.ExpectWorkers(startup)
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
		hasWorker := p.hasWorkerFor(method)
		lastFailure := p.lastFailure
		changed := p.changed
		startupEnds := p.startupEnds
		p.mu.Unlock()
		if done {
			return nil
		}

		var startupOver <-chan time.Time
		if !hasWorker {
			if lastFailure != "" || !time.Now().Before(startupEnds) {
				cause := "there is no worker: " + cmp.Or(lastFailure, "none that has said hello is taking calls")
				return &call.Outcome{Verdict: call.Unreachable, Cause: cause}
			}
			startupOver = time.After(time.Until(startupEnds))
		}
		select {
		case <-changed:
		case <-startupOver:
		case <-stop:
			return &call.Outcome{Verdict: call.Refused, Cause: "it was cancelled before a worker had room for it"}
		case <-ctx.Done():
			return &call.Outcome{Verdict: call.Unreachable, Cause: "no worker had room for the call"}
		}
	}
}

// hasWorkerFor reports whether some worker could take a method's call, once it has room.
func (p *Pool) hasWorkerFor(method string) bool {
	anyWillDo := !p.expects(method)
	return slices.ContainsFunc(p.workers, func(w *worker) bool { return w.capacity() > 0 && (anyWillDo || w.lists(method)) })
}

// expects reports whether some worker lists a method, or lately did.
func (p *Pool) expects(method string) bool {
	listedNow := slices.ContainsFunc(p.workers, func(w *worker) bool { return w.lists(method) })
	return listedNow || time.Since(p.lastListed[method]) < absenceGrace
}

// choose takes a place at the least loaded worker, among those that list the method if it is expected.
func (p *Pool) choose(method string) *worker {
	listed := p.expects(method)
	var best *worker
	for _, w := range p.workers {
		if w.running >= w.capacity() || listed && !w.lists(method) {
			continue
		}
		if best == nil || w.running*best.capacity() < best.running*w.capacity() { // running/capacity is lower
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
	failed := p.await(ctx, nil, "", func() bool {
		for _, w := range p.workers {
			maps.Copy(methods, w.methods)
			d.Help = w.help
		}
		return len(p.workers) > 0
	})
	if failed != nil {
		return d, &backend.UnansweredError{Outcome: *failed}
	}
	for _, name := range slices.Sorted(maps.Keys(methods)) {
		d.Methods = append(d.Methods, methods[name])
	}
	return d, nil
}
