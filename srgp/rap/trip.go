package rap

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"sync"
)

// maxInlineBody is the largest body that shares the request record's frame.
const maxInlineBody = 16 << 10

var errNoResponse = errors.New("rap: the upstream ended the exchange without a response")

// trip is one request's way to the upstream and back.
type trip struct {
	request *http.Request
	x       *exchange
	// unwatch parts the exchange from the request's context.
	unwatch func() bool
	// writesBefore is the outbox's count when the request joined it.
	writesBefore uint64
}

func (c *clientConn) roundTrip(r *http.Request) (*http.Response, error) {
	t := &trip{request: r}
	if err := t.send(c); err != nil {
		closeBody(r)
		return nil, notSent(err)
	}
	response, err := t.receive()
	if err != nil {
		t.done(false)
		if t.neverWritten() {
			err = notSent(err)
		}
		return nil, err
	}
	response.Request = r
	return response, nil
}

func closeBody(r *http.Request) {
	if r.Body != nil {
		r.Body.Close()
	}
}

func (t *trip) neverWritten() bool {
	m := t.x.mux
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.err != nil && m.out.writes == t.writesBefore
}

// send queues the request. Unless it fails, it sees to closing the request's body.
func (t *trip) send(c *clientConn) error {
	r := t.request
	length := r.ContentLength
	if r.Body == nil || r.Body == http.NoBody {
		if length > 0 {
			return wrongLength(length, 0)
		}
		length = 0
	} else if length <= 0 {
		length = -1
	}
	e := encoder{bytes: make([]byte, 0, 512), peer: &c.peer}
	if err := e.request(r, length); err != nil {
		return fmt.Errorf("%w: %w", ErrUnfit, err)
	}
	payload, err := e.finish()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnfit, err)
	}
	// A body with GetBody is in memory as a rule, so reading it here does not block.
	inline := r.GetBody != nil && length > 0 && length <= int64(min(maxInlineBody, maxPayload-len(payload)))
	if length != 0 && !inline {
		return t.sendStream(c, payload, length)
	}
	f := flagHead
	if inline {
		f |= flagBody
		payload, err = appendBody(payload, r.Body, int(length))
		if err != nil {
			return err
		}
	}
	err = t.begin(c, f, payload, func() {})
	if err == nil {
		closeBody(r)
	}
	return err
}

func appendBody(record []byte, body io.Reader, length int) ([]byte, error) {
	record = slices.Grow(record, length+1)
	n, err := io.ReadFull(body, record[len(record):][:length+1])
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("reading the request's body: %w", err)
	}
	if n != length {
		return nil, wrongLength(int64(length), int64(n))
	}
	return record[:len(record)+n], nil
}

func wrongLength(declared, read int64) error {
	return fmt.Errorf("the request's ContentLength is %d, but its body gave %d bytes", declared, read)
}

func (t *trip) sendStream(c *clientConn, record []byte, length int64) error {
	wanted, cancel := context.WithCancel(context.Background())
	if err := t.begin(c, flagHead, record, cancel); err != nil {
		cancel()
		return err
	}
	// Closing the body is the only way to stop an upload that is blocked in its Read.
	closeOnce := sync.OnceFunc(func() { closeBody(t.request) })
	context.AfterFunc(wanted, closeOnce)
	go func() {
		defer closeOnce()
		// An error that our own Close caused must not hide the response.
		if err := t.upload(length); err != nil && wanted.Err() == nil {
			t.x.close(fmt.Errorf("rap: sending the request's body: %w", foreign(err)))
		}
	}()
	return nil
}

// upload returns only the body's own errors. The exchange's reach the response's reader.
func (t *trip) upload(length int64) error {
	size := int64(maxPayload)
	if length > 0 {
		size = min(size-1, length) + 1
	}
	buffer := make([]byte, size)
	sent := func(p []byte) bool {
		_, err := t.x.write(flagBody, p)
		return err == nil
	}
	for total := int64(0); ; {
		n, err := t.request.Body.Read(buffer)
		ended := err == io.EOF
		total += int64(n)
		switch {
		case err != nil && !ended:
			return err
		case length >= 0 && (total > length || ended && total < length):
			return wrongLength(length, total)
		case n > 0 && !sent(buffer[:n]):
			return nil
		case ended:
			if length < 0 {
				sent(nil)
			}
			return nil
		}
	}
}

func (t *trip) receive() (*http.Response, error) {
	for {
		f, err := t.x.takeFrame()
		switch {
		case err == io.EOF: //nolint:errorlint // Only the final frame gives io.EOF itself.
			return nil, errNoResponse
		case err != nil:
			return nil, err
		case f.record() == recordHijack:
			return t.receiveHijacked(f)
		case f.record() != recordResponse:
			return nil, errors.New("rap: the upstream sent a body before any response")
		}
		d := newDecoder(f.payload, t.x.mux.own)
		response, err := d.response()
		if _, ok := errors.AsType[violation](err); ok {
			t.x.mux.fail(err)
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("rap: in the response, %w", err)
		}
		if status := response.StatusCode; status >= 200 || status == http.StatusSwitchingProtocols {
			t.startBody(d.body(f))
			response.Body = t.responseBody(response)
			return response, nil
		}
	}
}

func (t *trip) startBody(first []byte) {
	t.x.mux.mu.Lock()
	defer t.x.mux.mu.Unlock()
	t.x.unread = first
}

func (t *trip) responseBody(r *http.Response) io.ReadCloser {
	switch {
	case r.StatusCode == http.StatusSwitchingProtocols:
		t.unwatch()
		return &pipe{x: t.x}
	case r.ContentLength == 0 || t.request.Method == http.MethodHead:
		t.done(true)
		return http.NoBody
	}
	return &body{x: t.x, left: r.ContentLength, finalEnds: true, done: t.done}
}

// done leaves a whole response's exchange for the upstream to end, since a final
// frame from here would cancel a handler that has done nothing wrong.
func (t *trip) done(whole bool) {
	t.unwatch()
	x := t.x
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	x.satisfied = true
	if !whole || len(x.inbox) > 0 {
		x.closeLocked(http.ErrBodyReadAfterClose)
	}
}

// receiveHijacked reads the response of a handler that writes its own, as HTTP/1.1 text.
func (t *trip) receiveHijacked(f frame) (*http.Response, error) {
	if f.flags&flagBody != 0 {
		t.startBody(f.payload[1:])
	}
	p := &pipe{x: t.x}
	limited := &io.LimitedReader{R: p, N: maxExpanded}
	buffered := bufio.NewReader(limited)
	response, err := http.ReadResponse(buffered, t.request)
	for err == nil && response.StatusCode < 200 && response.StatusCode != http.StatusSwitchingProtocols {
		response, err = http.ReadResponse(buffered, t.request)
	}
	if err != nil {
		if ctx := t.request.Context(); ctx.Err() != nil {
			return nil, foreign(context.Cause(ctx))
		}
		// The parser's error would quote the header.
		return nil, errors.New("rap: the upstream hijacked the exchange, and sent no valid HTTP response on it")
	}
	limited.N = math.MaxInt64
	if response.StatusCode == http.StatusSwitchingProtocols {
		t.unwatch()
		response.Body = &hijackedBody{buffered, p, t}
	} else {
		response.Body = struct{ io.ReadCloser }{&hijackedBody{response.Body, p, t}} // Not to be written to.
	}
	return response, nil
}

type hijackedBody struct {
	io.Reader
	io.Writer
	trip *trip
}

func (b *hijackedBody) Close() error {
	b.trip.done(false)
	return nil
}
