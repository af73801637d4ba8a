package sartra

import (
	"net/http"
	"sync/atomic"
	"time"
)

// bodyBuffer holds a body, within what the batch has left.
type bodyBuffer struct {
	walk *walk
	body []byte
	// overLimit is set once the body has been dropped for want of room.
	overLimit bool
	// idle fires if a body that may be endless has stopped coming.
	idle    *time.Timer
	endless bool
	// counted is how much of the body the batch's room holds.
	counted atomic.Int64
}

func (w *walk) newBodyBuffer() *bodyBuffer {
	b := &bodyBuffer{walk: w, idle: time.NewTimer(w.Idle)}
	b.idle.Stop()
	return b
}

// mayNotEnd is for an answer that has begun without a length. Only its silence can show that it is a stream.
func (b *bodyBuffer) mayNotEnd() {
	if !b.endless {
		b.endless = true
		b.idle.Reset(b.walk.Idle)
	}
}

func (b *bodyBuffer) Write(p []byte) (int, error) {
	if b.endless {
		b.idle.Reset(b.walk.Idle)
	}
	if !b.overLimit && b.walk.bytes.Add(int64(len(p))) > b.walk.Response {
		b.walk.bytes.Add(-int64(len(p) + len(b.body))) // smaller answers may yet fit
		b.overLimit = true
		b.body = nil
	}
	if b.overLimit {
		return 0, http.ErrContentLength
	}
	b.counted.Add(int64(len(p)))
	b.walk.held.add(copiesUntilSent * len(p))
	b.body = append(b.body, p...)
	return len(p), nil
}

// release gives back the room of a body that has been sent, less one copy if rules may yet read it.
func (b *bodyBuffer) release(isKept bool) {
	copies := copiesUntilSent
	if isKept {
		copies--
	}
	b.walk.held.add(-copies * int(b.counted.Swap(0)))
}
