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

// clientRequest is one request's way to the upstream and back.
type clientRequest struct {
	request *http.Request
	x       *exchange
	// unwatch stops the end of the request's context from closing the exchange.
	unwatch func() bool
	// writesBefore is how many writes the outbox had made when the request joined it.
	writesBefore uint64
}

func (c *clientConn) roundTrip(r *http.Request) (*http.Response, error) {
	q := &clientRequest{request: r}
	if err := q.send(c); err != nil {
		closeBody(r)
		return nil, notSent(err)
	}
	response, err := q.receive()
	if err != nil {
		q.done(false)
		if q.neverWritten() {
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

// neverWritten reports whether the connection failed with the request still in its outbox.
func (q *clientRequest) neverWritten() bool {
	m := q.x.mux
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.err != nil && m.out.writes == q.writesBefore
}

// send queues the request. Unless it fails, it sees to closing the request's body.
func (q *clientRequest) send(c *clientConn) error {
	r := q.request
	length, err := bodyLength(r)
	if err != nil {
		return err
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
	room := int64(min(maxInlineBody, maxPayload-len(payload)))
	inline := r.GetBody != nil && length > 0 && length <= room
	if length != 0 && !inline {
		return q.sendStream(c, payload, length)
	}
	f := flagHead
	if inline {
		f |= flagBody
		payload, err = appendBody(payload, r.Body, int(length))
		if err != nil {
			return err
		}
	}
	if err := q.begin(c, f, payload, func() {}); err != nil {
		return err
	}
	closeBody(r)
	return nil
}

// bodyLength returns -1 for a body of unknown length.
func bodyLength(r *http.Request) (int64, error) {
	hasBody := r.Body != nil && r.Body != http.NoBody
	switch {
	case !hasBody && r.ContentLength > 0:
		return 0, wrongLength(r.ContentLength, 0)
	case !hasBody:
		return 0, nil
	case r.ContentLength <= 0:
		return -1, nil
	}
	return r.ContentLength, nil
}

func appendBody(record []byte, body io.Reader, length int) ([]byte, error) {
	record = slices.Grow(record, length+1)
	n, err := io.ReadFull(body, record[len(record):][:length+1]) // One more, to find a body that is too long.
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

func (q *clientRequest) sendStream(c *clientConn, record []byte, length int64) error {
	wanted, cancel := context.WithCancel(context.Background())
	if err := q.begin(c, flagHead, record, cancel); err != nil {
		cancel()
		return err
	}
	// Closing the body is the only way to stop an upload that is blocked in its Read.
	closeOnce := sync.OnceFunc(func() { closeBody(q.request) })
	context.AfterFunc(wanted, closeOnce)
	go func() {
		defer closeOnce()
		// An error that our own Close caused must not hide the response.
		if err := q.upload(length); err != nil && wanted.Err() == nil {
			q.x.close(fmt.Errorf("rap: sending the request's body: %w", withoutNotSent(err)))
		}
	}()
	return nil
}

// upload returns only the body's own errors. The exchange's reach the response's reader.
func (q *clientRequest) upload(length int64) error {
	size := int64(maxPayload)
	if length > 0 {
		size = min(size-1, length) + 1
	}
	buffer := make([]byte, size)
	sent := func(p []byte) bool {
		_, err := q.x.write(flagBody, p)
		return err == nil
	}
	var total int64
	for {
		n, err := q.request.Body.Read(buffer)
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

func (q *clientRequest) receive() (*http.Response, error) {
	for {
		f, err := q.x.takeFrame()
		switch {
		case err == io.EOF: //nolint:errorlint // Only the final frame gives io.EOF itself.
			return nil, errNoResponse
		case err != nil:
			return nil, err
		case f.record() == recordHijack:
			return q.receiveHijacked(f)
		case f.record() != recordResponse:
			return nil, errors.New("rap: the upstream sent a body before any response")
		}
		d := newDecoder(f.payload, q.x.mux.own)
		response, err := d.response()
		if isViolation(err) {
			q.x.mux.fail(err)
			return nil, err
		}
		if err != nil {
			return nil, fmt.Errorf("rap: in the response, %w", err)
		}
		if !isInformational(response.StatusCode) {
			q.startBody(d.body(f))
			response.Body = q.responseBody(response)
			return response, nil
		}
	}
}

func (q *clientRequest) startBody(first []byte) {
	q.x.mux.mu.Lock()
	defer q.x.mux.mu.Unlock()
	q.x.unread = first
}

func (q *clientRequest) responseBody(r *http.Response) io.ReadCloser {
	switch {
	case r.StatusCode == http.StatusSwitchingProtocols:
		q.unwatch()
		return &pipe{x: q.x}
	case r.ContentLength == 0 || q.request.Method == http.MethodHead:
		q.done(true)
		return http.NoBody
	}
	return &body{x: q.x, left: r.ContentLength, finalEnds: true, done: q.done}
}

// done leaves a whole response's exchange for the upstream to end, since a final
// frame from here would cancel a handler that has done nothing wrong.
func (q *clientRequest) done(whole bool) {
	q.unwatch()
	x := q.x
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	x.responseComplete = true
	if !whole || len(x.inbox) > 0 {
		x.closeLocked(http.ErrBodyReadAfterClose)
	}
}

// receiveHijacked reads the response of a handler that writes its own, as HTTP/1.1 text.
func (q *clientRequest) receiveHijacked(f frame) (*http.Response, error) {
	if f.flags&flagBody != 0 {
		q.startBody(f.payload[1:])
	}
	p := &pipe{x: q.x}
	limited := &io.LimitedReader{R: p, N: maxExpanded}
	buffered := bufio.NewReader(limited)
	response, err := http.ReadResponse(buffered, q.request)
	for err == nil && isInformational(response.StatusCode) {
		response, err = http.ReadResponse(buffered, q.request)
	}
	if err != nil {
		if ctx := q.request.Context(); ctx.Err() != nil {
			return nil, withoutNotSent(context.Cause(ctx))
		}
		// The parser's error would quote the header.
		return nil, errors.New("rap: the upstream hijacked the exchange, and sent no valid HTTP response on it")
	}
	limited.N = math.MaxInt64
	if response.StatusCode == http.StatusSwitchingProtocols {
		q.unwatch()
		response.Body = &hijackedBody{buffered, p, q}
	} else {
		response.Body = struct{ io.ReadCloser }{&hijackedBody{response.Body, p, q}} // Not to be written to.
	}
	return response, nil
}

type hijackedBody struct {
	io.Reader
	io.Writer
	request *clientRequest
}

func (b *hijackedBody) Close() error {
	b.request.done(false)
	return nil
}

// begin opens an exchange and queues its first frame. After an error, nothing was queued.
func (q *clientRequest) begin(c *clientConn, f flags, payload []byte, cancel func()) error {
	ctx := q.request.Context()
	id, err := c.takeID(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.err != nil:
		return c.err
	case ctx.Err() != nil:
		c.released(id)
		return context.Cause(ctx)
	case c.paused.Load():
		c.released(id)
		return ErrPaused
	}
	x := c.open(id, cancel)
	x.answersFinal = true
	q.x = x
	q.unwatch = context.AfterFunc(ctx, func() { x.close(withoutNotSent(context.Cause(ctx))) })
	if err := x.awaitRoom(); err != nil {
		q.unwatch()
		x.closeLocked(err)
		return err
	}
	x.put(f, payload)
	q.writesBefore = c.out.writes
	return nil
}
