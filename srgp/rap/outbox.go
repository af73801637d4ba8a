package rap

import (
	"container/list"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"
)

const (
	// Data waits while the outbox holds outboxHighWater bytes.
	outboxHighWater = 256 << 10
	// Acks, final frames and pongs cannot wait. A peer that reads never causes maxOutbox of them.
	maxOutbox = 2 << 20
	// smallWrite is a size at which the system call costs more than the bytes.
	smallWrite = 4 << 10
	// finalAckDelay is how long a final ack waits for other frames to share a write with. Sent
	// alone, it would double the times that the upstream wakes for a client that sends one
	// request after another.
	finalAckDelay = 5 * time.Millisecond
)

// outbox gathers the frames of all exchanges, so that one write carries many.
type outbox struct {
	bytes []byte
	due   bool // Something in bytes must be written now.
	ready sync.Cond
	// delayedFlush is set while a frame from sendSoon may be waiting.
	delayedFlush *time.Timer
	// writes counts the times that bytes was handed to the network.
	writes uint64
	// waiters has the exchanges that wait for room. Each wakes the next.
	waiters list.List
}

// queue adds a frame that can wait for the next write.
func (m *mux) queue(f frame) {
	if len(m.out.bytes) > maxOutbox {
		m.failLocked(fmt.Errorf("rap: the peer has left more than %d bytes unread", maxOutbox))
	}
	if m.err == nil {
		m.out.bytes = f.appendTo(m.out.bytes)
	}
}

// send adds a frame, and asks for a write.
func (m *mux) send(f frame) {
	m.queue(f)
	m.out.flush()
}

// sendSoon adds a frame that is written within finalAckDelay.
func (m *mux) sendSoon(f frame) {
	m.queue(f)
	if m.out.delayedFlush != nil || m.err != nil {
		return
	}
	m.out.delayedFlush = time.AfterFunc(finalAckDelay, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.out.delayedFlush = nil
		if len(m.out.bytes) > 0 {
			m.out.flush()
		}
	})
}

func (o *outbox) flush() {
	if !o.due {
		o.due = true
		o.ready.Signal()
	}
}

func (o *outbox) wakeNext() {
	if first := o.waiters.Front(); first != nil {
		first.Value.(*exchange).changed.Broadcast()
	}
}

// abandon drops what is unwritten, in favor of a panic frame if the peer is to blame.
func (o *outbox) abandon(cause error) {
	o.bytes = nil
	if o.delayedFlush != nil {
		o.delayedFlush.Stop()
	}
	if v, ok := errors.AsType[violation](cause); ok {
		var text encoder
		text.string(string(v))
		o.bytes = frame{controlID, controlPanic, text.bytes}.appendTo(nil)
	}
	o.flush()
}

func (m *mux) writeLoop() {
	var batch []byte
	last := false
	for !last {
		batch, last = m.nextBatch(batch[:0])
		if len(batch) == 0 {
			continue
		}
		if _, err := m.conn.Write(batch); err != nil {
			m.fail(connectionLost(err))
			return
		}
	}
}

// nextBatch waits for something to write, and takes it in return for an empty buffer.
func (m *mux) nextBatch(empty []byte) (batch []byte, last bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o := &m.out
	for !o.due {
		o.ready.Wait()
	}
	if len(o.bytes) < smallWrite && len(m.exchanges) > 1 {
		// Exchanges that are ready to run get to share this write.
		m.mu.Unlock()
		runtime.Gosched()
		m.mu.Lock()
	}
	batch = o.bytes
	o.bytes = empty
	o.due = false
	if m.err == nil {
		o.writes++
	}
	o.wakeNext()
	return batch, m.err != nil
}
