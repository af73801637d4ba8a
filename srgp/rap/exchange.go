package rap

import (
	"container/list"
	"errors"
	"io"
	"net"
	"os"
	"sync"
)

var (
	errPeerEnded = errors.New("rap: the peer has ended the exchange")
	errAborted   = errors.New("rap: the upstream's handler failed in mid-response")
)

// exchange is one use of an id. Each use has its own, so a late reader or writer
// cannot touch the next. The mux's lock guards it: read, write, close and
// takeFrame take the lock, and the other methods expect it.
type exchange struct {
	mux     *mux
	id      uint16
	changed sync.Cond
	// cancel stops the work that only the peer had a use for.
	cancel func()

	credit        int // Frames that may be sent before an ack.
	inbox         []frame
	unread        []byte // What is left of the frame last taken.
	unflushedAcks int    // Acks queued since this exchange last asked for a write.
	refused       bool   // A paused upstream turned the request away.

	// endsOnEmpty says that an empty frame ends the body, as it does a request's of unknown length.
	endsOnEmpty bool
	// answersFinal says that no handler needs the id, so the peer's final frame is answered at once.
	answersFinal bool
	// responseComplete says that the whole response is here, so nobody would ack more data.
	responseComplete bool
	hijacked         bool

	sentFinal, gotFinal bool
	closed              error // Why this end gave the exchange up.
	readErr             error

	readDeadline, writeDeadline deadline
}

func (x *exchange) deliver(f frame) error {
	if x.responseComplete {
		x.closeLocked(net.ErrClosed)
	}
	if x.sentFinal {
		return nil // It crossed our final frame.
	}
	if len(x.inbox) == window {
		return violationf("exchange %d overran its window of %d frames", x.id, window)
	}
	x.inbox = append(x.inbox, f)
	x.changed.Broadcast()
	return nil
}

// next waits for a frame and acks it. It returns io.EOF after the peer's last.
func (x *exchange) next() (frame, error) {
	for {
		switch {
		case x.closed != nil:
			return frame{}, x.closed
		case x.refused:
			return frame{}, notSent(ErrPaused)
		case x.readDeadline.passed:
			return frame{}, os.ErrDeadlineExceeded
		case len(x.inbox) > 0:
			f := x.inbox[0]
			x.inbox[0] = frame{} // So that its payload can be freed.
			x.inbox = x.inbox[1:]
			x.ack()
			return f, nil
		case x.gotFinal:
			return frame{}, io.EOF
		case x.mux.err != nil:
			return frame{}, x.mux.err
		}
		x.changed.Wait()
	}
}

func (x *exchange) takeFrame() (frame, error) {
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	return x.next()
}

// ack asks for a write only once in half a window. The peer still has the other
// half, and a small exchange's acks travel with its answer.
func (x *exchange) ack() {
	if x.sentFinal {
		return
	}
	x.mux.queue(frame{id: x.id, flags: flagsAck})
	x.unflushedAcks++
	if x.unflushedAcks == window/2 {
		x.unflushedAcks = 0
		x.mux.out.flush()
	}
}

func (x *exchange) read(p []byte) (int, error) {
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	if x.closed != nil {
		return 0, x.closed
	}
	for len(x.unread) == 0 && len(p) > 0 {
		if x.readErr != nil {
			return 0, x.readErr
		}
		f, err := x.next()
		if err != nil {
			return 0, err
		}
		x.unpack(f)
	}
	n := copy(p, x.unread)
	x.unread = x.unread[n:]
	return n, nil
}

// unpack takes a frame that comes in the course of a body.
func (x *exchange) unpack(f frame) {
	switch t := f.record(); {
	case t == noRecord:
		x.unread = f.payload
		if len(f.payload) == 0 && x.endsOnEmpty {
			x.readErr = errEndOfBody
		}
	case t == recordHijack:
		if f.flags&flagBody != 0 {
			x.unread = f.payload[1:]
		}
	case t >= firstUserRecord:
		x.readErr = errAborted
	default:
		x.readErr = misplacedRecord(f)
		x.mux.failLocked(x.readErr)
	}
}

// put sends a frame without waiting, for a caller that knows the window to have room.
func (x *exchange) put(f flags, payload []byte) {
	x.credit--
	x.mux.send(frame{x.id, f, payload})
}

// awaitRoom waits until both the window and the outbox can take a frame.
func (x *exchange) awaitRoom() error {
	out := &x.mux.out
	var place *list.Element
	defer func() {
		if place != nil {
			out.waiters.Remove(place)
			out.wakeNext()
		}
	}()
	for {
		switch {
		case x.closed != nil:
			return x.closed
		case x.gotFinal:
			return errPeerEnded
		case x.mux.err != nil:
			return x.mux.err
		case x.writeDeadline.passed:
			return os.ErrDeadlineExceeded
		case x.credit > 0 && len(out.bytes) < outboxHighWater:
			return nil
		case x.credit > 0 && place == nil:
			place = out.waiters.PushBack(x)
		}
		x.changed.Wait()
	}
}

// write sends a payload in as many frames as it needs, and at least one. Only one
// goroutine may write at a time.
func (x *exchange) write(f flags, payload []byte) (n int, err error) {
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	for {
		if err := x.awaitRoom(); err != nil {
			return n, err
		}
		size := min(len(payload)-n, maxPayload)
		x.put(f, payload[n:n+size])
		n += size
		if n == len(payload) {
			return n, nil
		}
		f = flagBody
	}
}

// close gives the exchange up. Its reads and writes then fail with cause.
func (x *exchange) close(cause error) {
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	x.closeLocked(cause)
}

func (x *exchange) closeLocked(cause error) {
	if x.closed != nil {
		return
	}
	x.closed = cause
	x.inbox = nil
	x.unread = nil
	x.readDeadline.clear()
	x.writeDeadline.clear()
	x.sendFinal()
	x.changed.Broadcast()
	if !x.hijacked {
		x.cancel()
	}
}

// sendFinal and receiveFinal are the closing handshake: each end sends one final
// frame, and the second of them frees the id.
func (x *exchange) sendFinal() {
	if x.sentFinal {
		return
	}
	x.sentFinal = true
	if x.gotFinal {
		x.mux.sendSoon(frame{id: x.id, flags: flagsFinalAck})
		x.release()
	} else {
		x.mux.send(frame{id: x.id, flags: flagsFinal})
	}
}

func (x *exchange) receiveFinal() {
	x.gotFinal = true
	if x.sentFinal {
		x.release()
	} else if x.answersFinal {
		x.sendFinal()
	}
	x.changed.Broadcast()
	if !x.hijacked { // A hijacker has yet to read what came before, and then finds the end.
		x.cancel()
	}
}

func (x *exchange) release() {
	delete(x.mux.exchanges, x.id)
	x.mux.role.released(x.id)
}
