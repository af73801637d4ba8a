package sartra

import (
	"net/http"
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
	b.body = append(b.body, p...)
	return len(p), nil
}
