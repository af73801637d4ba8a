package rap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"runtime/debug"
	"sync/atomic"
)

// maxIdleWorkers bounds the goroutines that a connection keeps for their grown stacks.
const maxIdleWorkers = 128

// serverConn is the upstream's end of a connection. An id stays in use until its
// handler returns, so a gateway that cancels cannot pile handlers up.
type serverConn struct {
	*mux
	handler http.Handler
	logger  *slog.Logger
	base    context.Context
	remote  string

	jobs        chan job
	idleWorkers atomic.Int32

	paused bool
	// held is the first exchange refused in this pause. Only a gateway can open
	// an exchange, so this one stays open to carry the resume record.
	held *exchange
}

// job is a request that awaits its handler.
type job struct {
	ctx   context.Context
	x     *exchange
	first frame
}

func newServerConn(conn net.Conn, own *ownTables, handler http.Handler, logger *slog.Logger) *serverConn {
	c := &serverConn{handler: handler, remote: conn.RemoteAddr().String(), jobs: make(chan job)}
	c.logger = logger.With("gateway", c.remote)
	c.base = context.WithValue(context.Background(), http.LocalAddrContextKey, conn.LocalAddr())
	c.mux = newMux(conn, c, own)
	return c
}

func (c *serverConn) serve() {
	err := c.run()
	close(c.jobs)
	if !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, io.ErrUnexpectedEOF) {
		c.logger.Warn("RAP connection failed", "error", err)
	}
}

// released has nothing to do, since the gateway chooses the ids.
func (c *serverConn) released(uint16) {}

func (c *serverConn) record(x *exchange, f frame) (taken bool, err error) {
	if x != nil || f.record() != recordRequest {
		return true, misplacedRecord(f)
	}
	ctx, cancel := context.WithCancel(c.base)
	x = c.open(f.id, cancel)
	x.ack()
	if c.paused {
		c.refuse(x)
		return true, nil
	}
	select {
	case c.jobs <- job{ctx, x, f}:
	default:
		go c.work(job{ctx, x, f})
	}
	return true, nil
}

func (c *serverConn) refuse(x *exchange) {
	var e encoder
	e.begin(recordPause)
	e.length(http.StatusServiceUnavailable)
	e.entry(refusedHeader, "1")
	e.null()
	e.int64(0)
	x.put(flagHead, e.bytes)
	if c.held == nil {
		c.held = x
	} else {
		x.closeLocked(ErrPaused)
	}
}

func (c *serverConn) setPaused(paused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paused = paused
	if !paused && c.held != nil {
		c.held.put(flagHead, []byte{byte(recordResume)})
		c.held.closeLocked(ErrPaused)
		c.held = nil
	}
}

func (c *serverConn) work(j job) {
	var spare buffers
	for {
		c.handle(j, &spare)
		var ok bool
		j, ok = c.awaitJob()
		if !ok {
			return
		}
	}
}

// awaitJob reports false if enough workers are idle already, or the connection has ended.
func (c *serverConn) awaitJob() (j job, ok bool) {
	if c.idleWorkers.Add(1) <= maxIdleWorkers {
		j, ok = <-c.jobs
	}
	c.idleWorkers.Add(-1)
	return j, ok
}

func (c *serverConn) handle(j job, spare *buffers) {
	w := newResponseWriter(j.x, *spare)
	returned := false
	defer func() {
		if !returned {
			c.logPanic(recover())
		}
		if err := w.finish(returned); err != nil {
			c.logger.Error("RAP response cannot be sent", "error", err)
		}
		*spare = w.release()
	}()
	r, err := c.readRequest(j)
	switch {
	case isViolation(err):
		c.fail(err)
	case err != nil:
		http.Error(w, "rap: in the request, "+err.Error(), http.StatusBadRequest)
	default:
		w.headOnly = r.Method == http.MethodHead
		c.handler.ServeHTTP(w, r)
	}
	returned = true
}

func (c *serverConn) readRequest(j job) (*http.Request, error) {
	r := (&http.Request{RemoteAddr: c.remote, Body: http.NoBody}).WithContext(j.ctx)
	d := newDecoder(j.first.payload, c.own)
	if err := d.request(r); err != nil {
		return nil, err
	}
	// No lock is needed: only this goroutine reads or closes the exchange so far.
	j.x.unread = d.body(j.first)
	j.x.endsOnEmpty = r.ContentLength < 0
	if r.ContentLength != 0 {
		r.Body = &body{x: j.x, left: r.ContentLength}
	}
	return r, nil
}

// logPanic gives only the type of a handler's own value, which may quote the request.
func (c *serverConn) logPanic(value any) {
	err, _ := value.(error)
	if value == nil || errors.Is(err, http.ErrAbortHandler) {
		return
	}
	what := fmt.Sprintf("%T", value)
	if fault, ok := errors.AsType[runtime.Error](err); ok {
		what = fault.Error()
	}
	c.logger.Error("RAP handler panicked", "panic", what, "stack", string(debug.Stack()))
}
