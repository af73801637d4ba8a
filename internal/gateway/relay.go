package gateway

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// proxiedBody is read by a transport, which may go on after the handler has returned.
type proxiedBody struct {
	upload
	// reading is held through a read, and spent is the time in reads since the last progress.
	reading sync.Mutex
	spent   time.Duration

	closed, stalled atomic.Bool
}

func (b *proxiedBody) Read(p []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if b.closed.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	if b.sinceDeadline >= leastProgress {
		b.sinceDeadline = 0
		b.spent = 0
	}
	// Only the time in a read counts as a stall, and not that which a slow upstream takes.
	began := time.Now()
	b.setReadDeadline(began.Add(b.Stall - b.spent))
	n, err := b.upload.Read(p)
	b.spent += time.Since(began)
	if errors.Is(err, io.EOF) {
		b.setReadDeadline(time.Time{})
	} else if errors.Is(err, os.ErrDeadlineExceeded) && !b.closed.Load() {
		b.stalled.Store(true)
	}
	return n, err
}

func (b *proxiedBody) Close() error {
	b.closed.Store(true)
	return nil
}

// end returns once no read is under way, and cuts short one that is.
func (b *proxiedBody) end() {
	for b.closed.Store(true); !b.reading.TryLock(); time.Sleep(time.Millisecond) {
		b.setReadDeadline(time.Now())
	}
	b.reading.Unlock()
}

// pacedWriter sends each piece at once, and drops a caller that stops reading.
type pacedWriter struct {
	http.ResponseWriter
	stall time.Duration
}

func (w pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w pacedWriter) Write(p []byte) (int, error) {
	control := http.NewResponseController(w.ResponseWriter)
	_ = control.SetWriteDeadline(time.Now().Add(w.stall)) // a wrapped writer may have no deadlines
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	n, err := w.ResponseWriter.Write(p)
	return n, cmp.Or(err, control.Flush())
}
