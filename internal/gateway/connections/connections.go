// Package connections bounds the callers' connections (limits.connections). At the limit,
// idle ones make way for new ones. If none is idle, new ones wait in the system's backlog.
package connections

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/srgpd/srgpd/internal/base/wakeup"
)

const (
	// leastIdle spares a connection whose request is likely on its way.
	leastIdle = 500 * time.Millisecond
	// recheck is how often connections are looked at while a new one waits.
	recheck = 100 * time.Millisecond
	// closedAtOnce is the share of the limit that is closed together, so that each new connection needs no search.
	closedAtOnce = 16
)

// Limiter is a listener. Its server must have [Limiter.Track] as its ConnState.
type Limiter struct {
	net.Listener
	log     *slog.Logger
	warning rate.Sometimes
	began   time.Time
	freed   chan struct{}

	mu     sync.Mutex
	limit  int
	open   map[*conn]struct{}
	closed bool
}

// conn keeps the methods of a TCP connection, which net/http uses to close one gently.
type conn struct {
	*net.TCPConn
	limiter *Limiter
	// idleSince is counted from when its limiter began, and is busy while it has a request.
	idleSince atomic.Int64
}

const (
	busy = -1
	// evicted is final.
	evicted = -2
)

// Limit takes a TCP listener. Set its limit before it is used.
func Limit(listener net.Listener, log *slog.Logger) *Limiter {
	return &Limiter{
		Listener: listener,
		log:      log,
		warning:  rate.Sometimes{Interval: time.Minute},
		began:    time.Now(),
		freed:    make(chan struct{}, 1),
		open:     map[*conn]struct{}{},
	}
}

// SetLimit closes no connection by itself.
func (l *Limiter) SetLimit(limit int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.limit = limit
}

// Count returns how many connections are open.
func (l *Limiter) Count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.open)
}

// Accept holds one connection over the limit, unread, so that none is closed unless another wants its place.
func (l *Limiter) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{TCPConn: accepted.(*net.TCPConn), limiter: l}
	for {
		added, limit := l.add(c)
		if added {
			return c, nil
		}
		l.warning.Do(func() {
			l.log.Warn("callers have all the connections that are allowed: idle ones are closed, and new ones wait "+
				"(limits.connections, or the limit on open files)", "limit", limit)
		})
		l.CloseIdle(leastIdle, 1+limit/closedAtOnce)
		select {
		case <-l.freed:
		case <-time.After(recheck):
		}
	}
}

// add lets the last connection in once the listener is closed, so that it is answered.
func (l *Limiter) add(c *conn) (added bool, limit int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= l.limit && !l.closed {
		return false, l.limit
	}
	c.idleSince.Store(int64(time.Since(l.began)))
	l.open[c] = struct{}{}
	return true, l.limit
}

// Close stops accepting, and leaves the connections open. It may be called twice.
func (l *Limiter) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil
	}
	l.closed = true
	return l.Listener.Close()
}

// CloseIdle closes up to n connections that have had no request for some time, the longest idle first.
func (l *Limiter) CloseIdle(idleFor time.Duration, n int) {
	type idle struct {
		conn  *conn
		since int64
	}
	var all []idle
	latest := int64(time.Since(l.began) - idleFor)
	l.mu.Lock()
	for c := range l.open {
		if since := c.idleSince.Load(); since >= 0 && since <= latest {
			all = append(all, idle{c, since})
		}
	}
	l.mu.Unlock()
	slices.SortFunc(all, func(a, b idle) int { return cmp.Compare(a.since, b.since) })
	for _, found := range all[:min(n, len(all))] {
		if found.conn.idleSince.CompareAndSwap(found.since, evicted) {
			_ = found.conn.Close() // its caller dials again
		}
	}
}

// Track notes whether a connection has a request. One whose headers are not all there has none.
func (l *Limiter) Track(tracked net.Conn, state http.ConnState) {
	if secure, ok := tracked.(*tls.Conn); ok {
		tracked = secure.NetConn()
	}
	c, ok := tracked.(*conn)
	switch {
	case !ok:
	case state == http.StateIdle:
		c.idleSince.Store(int64(time.Since(l.began)))
	case state == http.StateActive:
		c.idleSince.Store(busy)
	}
}

// Read gives nothing once the connection has been chosen to be closed. Some clients send a call
// again if a connection that was idle closes, so one that arrives at that moment must not run.
func (c *conn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	for n > 0 {
		since := c.idleSince.Load()
		if since == evicted {
			return 0, net.ErrClosed
		}
		if since == busy || c.idleSince.CompareAndSwap(since, int64(time.Since(c.limiter.began))) {
			break
		}
	}
	return n, err
}

func (c *conn) Close() error {
	err := c.TCPConn.Close()
	l := c.limiter
	l.mu.Lock()
	delete(l.open, c)
	l.mu.Unlock()
	wakeup.Nudge(l.freed)
	return err
}
