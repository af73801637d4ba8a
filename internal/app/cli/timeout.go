package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/remote"
)

// timeoutTransport applies --patience to connecting and to an answer's header, but
// not to its body. It tries again only where there was no connection to send on.
type timeoutTransport struct {
	next    http.RoundTripper
	timeout time.Duration
	began   time.Time
	// reached is whether any request has had a connection.
	reached atomic.Bool
}

func (t *timeoutTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	for failures := 1; ; failures++ {
		response, connected, err := t.try(r)
		switch {
		case err == nil || r.Context().Err() != nil:
			return response, err
		case connected && !remote.Lasting(err):
			return nil, exitError{exitUnknown, fmt.Errorf("the request was sent, and may have run: %w", err)}
		case remote.Lasting(err) || time.Since(t.began) >= t.timeout:
			return nil, errUnreachable(r.URL.Host, err)
		case !backoff.Sleep(r.Context(), reconnects.After(failures)):
			return nil, r.Context().Err()
		}
	}
}

func (t *timeoutTransport) try(r *http.Request) (_ *http.Response, connected bool, err error) {
	limit := max(t.timeout, time.Second) // a timeout of 0 still allows one try
	errTimeout := fmt.Errorf("there was no answer for %v (--patience)", limit)
	ctx, cancel := context.WithCancelCause(r.Context())
	timer := time.AfterFunc(limit, func() { cancel(errTimeout) })

	// The time starts again with the connection, and with each piece of the request that is sent.
	var gotConn, answered atomic.Bool
	restartTimer := func() {
		if !answered.Load() {
			timer.Reset(limit)
		}
	}
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) {
		gotConn.Store(true)
		t.reached.Store(true)
		restartTimer()
	}}
	r = r.Clone(httptrace.WithClientTrace(ctx, trace))
	if r.ContentLength > 0 {
		body, _ := r.GetBody() // which is in memory
		r.Body = watchedBody{ReadCloser: body, onRead: restartTimer, onClose: func() {}}
	}

	response, err := t.next.RoundTrip(r)
	answered.Store(true)
	timer.Stop()
	if err != nil {
		cancel(nil)
		if errors.Is(context.Cause(ctx), errTimeout) {
			err = errTimeout
		}
		return nil, gotConn.Load(), err
	}
	response.Body = watchedBody{ReadCloser: response.Body, onRead: func() {}, onClose: func() { cancel(nil) }}
	return response, true, nil
}

type watchedBody struct {
	io.ReadCloser
	onRead, onClose func()
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.onRead()
	return b.ReadCloser.Read(p)
}

func (b watchedBody) Close() error {
	defer b.onClose()
	return b.ReadCloser.Close()
}
