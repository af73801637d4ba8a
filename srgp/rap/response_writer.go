package rap

import (
	"bufio"
	"errors"
	"net"
	"net/http"
	"time"
)

// smallBody is how much of a body is held back, to go out with its length in one frame.
const smallBody = 4 << 10

var errHandlerReturned = errors.New("rap: the handler has returned")

// buffers pass from one response to the next on the same goroutine.
type buffers struct{ record, body []byte }

type responseWriter struct {
	x      *exchange
	header http.Header
	// record is begun by WriteHeader, and sent when the body is due.
	record  encoder
	pending []byte

	status          int
	length, written int64
	headOnly        bool
	sniff           bool
	sentRecord      bool
	hijacked        bool
	// err stops all writing.
	err error
}

func newResponseWriter(x *exchange, spare buffers) *responseWriter {
	return &responseWriter{
		x:       x,
		header:  http.Header{},
		record:  encoder{bytes: spare.record, peer: &x.mux.peer},
		pending: spare.body,
	}
}

func (w *responseWriter) Header() http.Header { return w.header }

func (w *responseWriter) SetReadDeadline(t time.Time) error  { return w.x.readDeadline.set(w.x, t) }
func (w *responseWriter) SetWriteDeadline(t time.Time) error { return w.x.writeDeadline.set(w.x, t) }

// EnableFullDuplex succeeds because every exchange is.
func (w *responseWriter) EnableFullDuplex() error { return nil }

// WriteHeader drops an informational status, which linkdata/rap would take for the response.
func (w *responseWriter) WriteHeader(status int) {
	if w.status != 0 || w.err != nil || status/100 == 1 && status != http.StatusSwitchingProtocols {
		return
	}
	w.status = status
	w.length = declaredLength(w.header)
	_, typed := w.header["Content-Type"]
	w.sniff = !typed && w.header["Content-Encoding"] == nil
	w.record.begin(recordResponse)
	w.record.length(status)
	w.err = errors.Join(checkStatus(status), w.record.header(w.header))
	if w.err != nil {
		w.record.err = w.err
	}
}

func (w *responseWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	switch {
	case w.err != nil:
		return 0, w.err
	case !statusAllowsBody(w.status):
		return 0, http.ErrBodyNotAllowed
	case w.length >= 0 && w.written+int64(len(p)) > w.length:
		return 0, http.ErrContentLength
	}
	w.written += int64(len(p))
	if len(w.pending)+len(p) <= smallBody {
		w.pending = append(w.pending, p...)
		return len(p), nil
	}
	held := 0
	if !w.sentRecord { // Sniffing needs the body's start.
		held = smallBody - len(w.pending)
		w.pending = append(w.pending, p[:held]...)
	}
	if err := w.FlushError(); err != nil {
		return 0, err
	}
	if rest := p[held:]; len(rest) < smallBody {
		w.pending = append(w.pending, rest...)
	} else if !w.headOnly {
		var n int
		n, w.err = w.x.write(flagBody, rest)
		return held + n, w.err
	}
	return len(p), nil
}

func (w *responseWriter) Flush() { _ = w.FlushError() } // The next Write reports it.

func (w *responseWriter) FlushError() error {
	w.WriteHeader(http.StatusOK)
	if w.err != nil {
		return w.err
	}
	f := flagBody
	payload := w.pending
	if w.headOnly {
		payload = nil
	}
	if !w.sentRecord {
		w.err = w.endRecord()
		if w.err != nil {
			return w.err
		}
		f |= flagHead
		if len(payload) == 0 {
			f = flagHead
		}
		w.record.bytes = append(w.record.bytes, payload...)
		payload = w.record.bytes
		w.sentRecord = true
	}
	w.pending = w.pending[:0]
	if len(payload) > 0 {
		_, w.err = w.x.write(f, payload)
	}
	return w.err
}

func (w *responseWriter) endRecord() error {
	if w.sniff && len(w.pending) > 0 {
		w.record.entry("Content-Type", http.DetectContentType(w.pending))
	}
	w.record.null()
	w.record.int64(w.length)
	_, err := w.record.finish()
	return err
}

func (w *responseWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.status != 0 {
		w.Flush()
	}
	// A 101 already says that a pipe follows, and linkdata/rap would pass a second record on as data.
	if w.err == nil && w.status != http.StatusSwitchingProtocols {
		_, w.err = w.x.write(flagHead, []byte{byte(recordHijack)})
	}
	if w.err != nil {
		return nil, nil, w.err
	}
	w.hijacked = true
	w.err = http.ErrHijacked
	w.x.mux.mu.Lock()
	defer w.x.mux.mu.Unlock()
	w.x.hijacked = true
	w.x.endsOnEmpty = false
	w.x.readErr = nil
	w.x.readDeadline.clear()
	w.x.writeDeadline.clear()
	p := &pipe{x: w.x}
	return p, bufio.NewReadWriter(bufio.NewReader(p), bufio.NewWriter(p)), nil
}

// finish ends the exchange after its handler, which returned or else panicked.
// Its error is that of a header that RAP cannot carry.
func (w *responseWriter) finish(returned bool) error {
	x := w.x
	if w.hijacked && returned {
		x.mux.mu.Lock()
		defer x.mux.mu.Unlock()
		// The pipe lives on, but no longer needs the id once the gateway has left.
		x.answersFinal = true
		if x.gotFinal {
			x.sendFinal()
		}
		x.cancel()
		return nil
	}
	if returned {
		w.WriteHeader(http.StatusOK)
		// A handler of HEAD that wrote nothing has not shown the length.
		lengthKnown := !w.sentRecord && (w.written > 0 || !w.headOnly)
		if lengthKnown && w.length < 0 && statusAllowsBody(w.status) {
			w.length = w.written
		}
		w.Flush()
	}
	broken := !returned || w.err != nil
	wouldPassForWhole := w.sentRecord && w.length < 0 && !w.hijacked
	if broken && wouldPassForWhole {
		// Both fail only if the gateway has left the exchange.
		_ = w.SetWriteDeadline(time.Time{})
		_, _ = x.write(flagHead, []byte(abortRecord))
	}
	x.close(errHandlerReturned)
	x.cancel()
	return w.record.err
}

// release gives up the buffers, and makes a stray writer fail instead of using them.
func (w *responseWriter) release() buffers {
	spare := buffers{w.record.bytes[:0], w.pending[:0]}
	if cap(spare.record) > 2*smallBody {
		spare.record = nil
	}
	w.record.bytes = nil
	w.pending = nil
	if w.err == nil {
		w.err = errHandlerReturned
	}
	return spare
}
