package proxy

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// body is a request's body on its way upstream. It is read by a transport, which
// may go on after the handler has returned.
type body struct {
	upload httpio.Upload
	// reading is held through a read, and spent is the time in reads since the last progress.
	reading sync.Mutex
	spent   time.Duration

	closed, stalled atomic.Bool
}

func (b *body) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.closed.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	if b.upload.SinceDeadline >= httpio.LeastProgress {
		b.upload.SinceDeadline = 0
		b.spent = 0
	}
	// Only the time in a read counts as a stall, and not that which a slow upstream takes.
	began := time.Now()
	b.upload.SetReadDeadline(began.Add(b.upload.Stall - b.spent))
	n, err := b.upload.Read(p)
	b.spent += time.Since(began)
	switch {
	case errors.Is(err, io.EOF):
		b.upload.SetReadDeadline(time.Time{})
	case errors.Is(err, os.ErrDeadlineExceeded) && !b.closed.Load():
		b.stalled.Store(true)
	}
	return n, err
}

func (b *body) Close() error {
	b.closed.Store(true)
	return nil
}

// end returns once no read is under way, and cuts short one that is.
func (b *body) end() {
	b.closed.Store(true)
	for !b.reading.TryLock() {
		// This is repeated because a read that has just begun sets a deadline of its own.
		b.upload.SetReadDeadline(time.Now())
		time.Sleep(time.Millisecond)
	}
	b.reading.Unlock()
}
