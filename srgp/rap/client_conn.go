package rap

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
)

// clientConn is the gateway's end of a connection. It hands out the ids.
type clientConn struct {
	*mux
	// freeIDs is a queue, so an id rests as long as it can before its next use.
	freeIDs chan uint16
	paused  atomic.Bool
}

func newClientConn(conn net.Conn, own *ownTables) *clientConn {
	c := &clientConn{freeIDs: make(chan uint16, controlID)}
	c.mux = newMux(conn, c, own)
	for id := range uint16(controlID) {
		c.freeIDs <- id
	}
	return c
}

func (c *clientConn) released(id uint16) {
	if c.err == nil {
		c.freeIDs <- id
	}
}

func (c *clientConn) record(x *exchange, f frame) (taken bool, err error) {
	switch f.record() {
	case recordResponse:
		return false, nil
	case recordSetRoute:
		err = c.peer.learn(f, c.own)
	case recordPause:
		err = c.pause(x, f)
	case recordResume:
		c.paused.Store(false)
	default:
		err = misplaced(f)
	}
	c.acknowledge(x, f.id)
	return true, err
}

func (c *clientConn) pause(x *exchange, f frame) error {
	d := newDecoder(f.payload, c.own)
	notice, err := d.response() //nolint:bodyclose // A record alone has no Body.
	if _, ok := errors.AsType[violation](err); ok {
		return err
	} else if err != nil {
		return violationf("in a pause record, %v", err)
	}
	c.paused.Store(true)
	// Without this promise the exchange may be running, and its response still to come.
	if x != nil && notice.Header[refusedHeader] != nil {
		x.refused = true
		x.changed.Broadcast()
	}
	return nil
}

// takeID waits for an id that is not in use.
func (c *clientConn) takeID(ctx context.Context) (uint16, error) {
	if c.paused.Load() {
		return 0, ErrPaused
	}
	select {
	case id := <-c.freeIDs:
		return id, nil
	case <-c.done:
		return 0, c.err
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	}
}

// begin opens an exchange and queues its first frame. After an error, nothing was queued.
func (t *trip) begin(c *clientConn, f flags, payload []byte, cancel func()) error {
	ctx := t.request.Context()
	id, err := c.takeID(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.err != nil:
		return c.err
	case ctx.Err() != nil:
		c.released(id)
		return context.Cause(ctx)
	case c.paused.Load():
		c.released(id)
		return ErrPaused
	}
	x := c.open(id, cancel)
	x.answersFinal = true
	t.x = x
	t.unwatch = context.AfterFunc(ctx, func() { x.close(foreign(context.Cause(ctx))) })
	if err := x.awaitRoom(); err != nil {
		t.unwatch()
		x.closeLocked(err)
		return err
	}
	x.put(f, payload)
	t.writesBefore = c.out.writes
	return nil
}
