package httpconn

import (
	"slices"
	"sync"
	"time"
)

// A request that crosses the server's closing of an idle connection looks just
// like one that the server read before it crashed, so it would have to be called
// unknown. The pool therefore reuses a connection only well inside an idle time
// that this server has been seen to allow.
const (
	// trial is how long a connection is kept idle. One that lasts earns trust.
	trial = 750 * time.Millisecond
	// maxIdle is the longest idle time after which a connection is reused.
	maxIdle = 250 * time.Millisecond
	// distrustFor follows the server's closing of a connection within its trial.
	distrustFor = time.Minute
	// yieldAfter is how long an idle connection may keep a request waiting. A server
	// with one thread serves nobody else until that connection is closed.
	yieldAfter = 25 * time.Millisecond
)

type pool struct {
	mu        sync.Mutex
	idle      []*conn // oldest first
	trusted   bool
	nextTrial time.Time
	closed    bool
	// trials is set while any connection is idle.
	trials *time.Timer

	inFlight int
	// concurrent is whether the server has answered while another connection was idle.
	concurrent bool
	yielding   *time.Timer
}

// countExchange is told +1 when one begins, and -1 when it ends.
func (p *pool) countExchange(by int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.inFlight += by
	if !p.concurrent && p.yielding == nil && p.inFlight > 0 && len(p.idle) > 0 {
		p.yielding = time.AfterFunc(yieldAfter, p.yield)
	}
}

func (p *pool) yield() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.yielding = nil
	if !p.concurrent && p.inFlight > 0 {
		p.closeIdle()
	}
}

// take returns a connection that is safe to write to, or nil.
func (p *pool) take() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.trusted || len(p.idle) == 0 {
		return nil
	}
	newest := p.idle[len(p.idle)-1]
	switch {
	case newest.hasSpoken():
		p.distrust()
	case time.Since(newest.idleSince) > maxIdle:
		p.closeIdle() // a server with one thread is kept from others by any of them
	default:
		p.remove(newest)
		return newest
	}
	return nil
}

// park keeps a connection for reuse, or as the one on trial, or else closes it.
func (p *pool) park(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.concurrent = p.concurrent || len(p.idle) > 0
	if p.closed || !p.trusted && (len(p.idle) > 0 || time.Now().Before(p.nextTrial)) {
		c.close()
		return
	}
	p.idle = append(p.idle, c)
	c.idleSince = time.Now()
	c.timesIdle++
	parked := c.timesIdle
	c.listen(func() { p.heard(c, parked) })
	if p.trials == nil {
		p.trials = time.AfterFunc(trial, p.endTrials)
	}
}

// endTrials closes the connections that have lasted their trial, and comes again for the oldest of the rest.
func (p *pool) endTrials() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) > 0 {
		oldest := p.idle[0]
		if left := trial - time.Since(oldest.idleSince); left > 0 {
			p.trials.Reset(left)
			return
		}
		p.remove(oldest)
		oldest.close()
		p.trusted = true
	}
	p.trials = nil
}

// heard is told when the server speaks on a connection. If that has not been used since it was parked, the server has closed it.
func (p *pool) heard(c *conn, parked int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.timesIdle == parked && p.remove(c) {
		c.close()
		p.distrust()
	}
}

func (p *pool) remove(c *conn) bool {
	i := slices.Index(p.idle, c)
	if i >= 0 {
		p.idle = slices.Delete(p.idle, i, i+1)
	}
	return i >= 0
}

func (p *pool) distrust() {
	p.trusted = false
	p.nextTrial = time.Now().Add(distrustFor)
	p.closeIdle()
}

func (p *pool) closeIdle() {
	for _, c := range p.idle {
		c.close()
	}
	p.idle = nil
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.closeIdle()
}
