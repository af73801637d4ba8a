package workers

import (
	"context"
	"time"
)

// What follows is for an upgrade. Each process starts programs of its own, and workers
// that dial in move from the old one to the new as they become idle.

// DialsIn reports whether the pool's workers come to it.
func (p *Pool) DialsIn() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, listens := p.source.(Listen)
	return listens
}

// ExpectWorkers has calls wait out having no worker for a time, and not take that for an outage.
func (p *Pool) ExpectWorkers(within time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.startupEnds = time.Now().Add(within)
}

// AwaitWorker returns once one has said hello, or else says why none has.
func (p *Pool) AwaitWorker(ctx context.Context) error {
	_, err := p.Describe(ctx, "")
	return err
}

// ReleaseIdle takes no more workers, and lets go of those that have dialled in and have no
// call. calls is how many the engine is running here: one that has no worker yet may need any.
func (p *Pool) ReleaseIdle(calls int) {
	if !p.DialsIn() {
		return
	}
	p.stopAccepting()
	var idle []*worker
	p.mu.Lock()
	for _, w := range p.workers {
		calls -= w.running
		if w.running == 0 {
			idle = append(idle, w)
		}
	}
	p.mu.Unlock()
	if calls > 0 {
		return
	}
	for _, w := range idle {
		w.conn.Close(errClosed)
	}
}
