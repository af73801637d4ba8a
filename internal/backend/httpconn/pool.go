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

	inFlight int
	// concurrent is whether the server has answered while another connection was idle.
	concurrent bool
	yielding   *time.Timer
}

// track counts an exchange until the result is called.
func (p *pool) track() (done func()) {
	step := func(by int) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.inFlight += by
		if !p.concurrent && p.yielding == nil && p.inFlight > 0 && len(p.idle) > 0 {
			p.yielding = time.AfterFunc(yieldAfter, p.yield)
		}
	}
	step(+1)
	return func() { step(-1) }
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
	c.expiry = time.AfterFunc(trial, func() { p.ifIdle(c, parked, func() { p.trusted = true }) })
	c.listen(func() { p.ifIdle(c, parked, p.distrust) })
}

// ifIdle closes a connection that has not been used since it was parked, and
// draws the conclusion.
func (p *pool) ifIdle(c *conn, parked int, conclude func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.timesIdle == parked && p.remove(c) {
		c.close()
		conclude()
	}
}

func (p *pool) remove(c *conn) bool {
	i := slices.Index(p.idle, c)
	if i >= 0 {
		p.idle = slices.Delete(p.idle, i, i+1)
		c.expiry.Stop()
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
		c.expiry.Stop()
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
