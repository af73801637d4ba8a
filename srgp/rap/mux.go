package rap

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// A peer silent for one whole pingInterval is pinged, and after a second one dropped.
	pingInterval = 15 * time.Second
	// panicTimeout is how long a peer that broke the protocol has to hear why.
	panicTimeout = time.Second
	maxPanicText = 200
)

// role is what differs between a connection's two ends. The mux's lock is held.
type role interface {
	// record takes a record that may not simply join its exchange's inbox, and
	// reports whether it has. x is nil if the frame's id is not in use.
	record(x *exchange, f frame) (taken bool, err error)
	// released says that an id has finished its closing handshake.
	released(id uint16)
}

// mux is one connection. Its reader waits for nothing but the network, so a
// stalled exchange delays no other.
type mux struct {
	conn net.Conn
	role role
	own  *ownTables
	peer peerTables
	done chan struct{} // Closed when err is set.

	// mu guards what follows, and the state of every exchange.
	mu            sync.Mutex
	exchanges     map[uint16]*exchange
	out           outbox
	announced     bool // This end's tables have been sent.
	heardFromPeer bool // A frame has come since the last tick of keepAlive.
	err           error
}

func newMux(conn net.Conn, r role, own *ownTables) *mux {
	m := &mux{conn: conn, role: r, own: own, done: make(chan struct{}), exchanges: map[uint16]*exchange{}}
	m.out.ready.L = &m.mu
	return m
}

// run serves the connection until it fails, and closes it.
func (m *mux) run() error {
	var reader, writer sync.WaitGroup
	reader.Go(func() { m.fail(m.readLoop()) })
	writer.Go(m.writeLoop)
	m.keepAlive()
	if isViolation(m.err) {
		// Give the writer time to send the panic frame.
		timer := time.AfterFunc(panicTimeout, func() { m.conn.Close() })
		writer.Wait()
		timer.Stop()
	}
	m.conn.Close()
	reader.Wait()
	writer.Wait()
	return m.err
}

func (m *mux) keepAlive() {
	ticker := time.NewTicker(pingInterval)
	defer ticker.Stop()
	pinged := false
	for {
		select {
		case <-m.done:
			return
		case <-ticker.C:
		}
		m.mu.Lock()
		if !m.heardFromPeer && pinged {
			m.failLocked(fmt.Errorf("rap: the peer did not answer a ping in %v", pingInterval))
		} else if !m.heardFromPeer {
			m.send(frame{id: controlID, flags: controlPing})
		}
		pinged = !m.heardFromPeer
		m.heardFromPeer = false
		m.mu.Unlock()
	}
}

// fail ends the connection and every exchange on it. The first cause stays.
func (m *mux) fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failLocked(err)
}

func (m *mux) failLocked(err error) {
	if m.err != nil {
		return
	}
	m.err = err
	close(m.done)
	m.out.abandon(err)
	for _, x := range m.exchanges {
		x.cancel()
		x.changed.Broadcast()
	}
	clear(m.exchanges)
}

// connectionLost wraps a network error, and never io.EOF, which would pass for the end of a body.
func connectionLost(err error) error {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("rap: connection lost: %w", err)
}

func (m *mux) readLoop() error {
	r := bufio.NewReaderSize(m.conn, 32<<10)
	for {
		f, err := readFrame(r)
		if isViolation(err) {
			return err
		}
		if err != nil {
			return connectionLost(err)
		}
		if err := m.receive(f); err != nil {
			return err
		}
	}
}

func (m *mux) receive(f frame) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.heardFromPeer = true
	switch {
	case m.err != nil:
		return m.err
	case f.id == controlID:
		return m.receiveControl(f)
	case f.flags&flagFlow != 0:
		return m.receiveFlow(m.exchanges[f.id], f)
	}
	return m.receiveData(m.exchanges[f.id], f)
}

func (m *mux) receiveControl(f frame) error {
	switch f.flags {
	case controlPing:
		m.send(frame{controlID, controlPong, f.payload})
	case controlPanic:
		// The text is a string field from linkdata/rap, and bare bytes by the specification.
		d := decoder{rest: string(f.payload), own: &ownTables{}}
		text := d.string()
		if d.err != nil || d.rest != "" {
			text = string(f.payload)
		}
		return fmt.Errorf("rap: the peer panicked: %q", text[:min(len(text), maxPanicText)])
	}
	return nil
}

func (m *mux) receiveFlow(x *exchange, f frame) error {
	switch {
	case x == nil:
		if f.flags == flagsFinal {
			m.send(frame{id: f.id, flags: flagsFinalAck})
		}
	case f.flags == flagsAck:
		x.credit = min(x.credit+1, window)
		x.changed.Broadcast()
	case f.flags&flagBody == 0: // Reserved.
	case x.gotFinal:
		return violationf("exchange %d has two final frames", f.id)
	default:
		x.receiveFinal()
	}
	return nil
}

func (m *mux) receiveData(x *exchange, f frame) error {
	switch t := f.record(); {
	case x != nil && x.gotFinal:
		return violationf("exchange %d has data after its final frame", f.id)
	case f.flags&flagHead != 0 && t == noRecord:
		return violationf("exchange %d has an invalid record", f.id)
	case f.flags == 0, t >= firstUserRecord && string(f.payload) != abortRecord: // Nothing that this end has a use for.
		m.acknowledge(x, f.id)
		return nil
	case t == recordSetString:
		m.acknowledge(x, f.id)
		return m.peer.learn(f, m.own)
	case t != noRecord && t != recordHijack && t < firstUserRecord:
		if taken, err := m.role.record(x, f); taken || err != nil {
			return err
		}
	}
	if x == nil {
		return violationf("exchange %d has data but no request", f.id)
	}
	return x.deliver(f)
}

// acknowledge acks a frame that the reader has dealt with. No ack may follow a
// final frame, since it could be taken for one of the id's next exchange.
func (m *mux) acknowledge(x *exchange, id uint16) {
	if x == nil || !x.sentFinal {
		m.send(frame{id: id, flags: flagsAck})
	}
}

// open starts an exchange. Tables need an id to travel on, so the first carries them.
func (m *mux) open(id uint16, cancel func()) *exchange {
	x := &exchange{mux: m, id: id, credit: window, cancel: cancel}
	x.changed.L = &m.mu
	m.exchanges[id] = x
	if !m.announced {
		m.announced = true
		for _, record := range m.own.records {
			x.put(flagHead, record)
		}
	}
	return x
}

func misplacedRecord(f frame) error {
	return violationf("exchange %d has a record of type %#02x out of place", f.id, byte(f.record()))
}
