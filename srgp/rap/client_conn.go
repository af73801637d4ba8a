package rap

import (
	"context"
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
		err = misplacedRecord(f)
	}
	c.acknowledge(x, f.id)
	return true, err
}

func (c *clientConn) pause(x *exchange, f frame) error {
	d := newDecoder(f.payload, c.own)
	notice, err := d.response() //nolint:bodyclose // A record alone has no Body.
	if isViolation(err) {
		return err
	}
	if err != nil {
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
