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

// patientTransport applies --patience to connecting and to an answer's header, but
// not to its body. It tries again only where there was no connection to send on.
type patientTransport struct {
	next     http.RoundTripper
	patience time.Duration
	began    time.Time
	// reached is whether any request has had a connection.
	reached atomic.Bool
}

func (p *patientTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	retries := backoff.Policy{First: 100 * time.Millisecond, Most: time.Second}
	for failures := 1; ; failures++ {
		response, connected, err := p.try(r)
		switch {
		case err == nil || r.Context().Err() != nil:
			return response, err
		case connected && !remote.Lasting(err):
			return nil, exitError{exitUnknown, fmt.Errorf("the request was sent, and may have run: %w", err)}
		case remote.Lasting(err) || time.Since(p.began) >= p.patience:
			return nil, exitError{exitNoConnection, fmt.Errorf("cannot reach %s: %w", r.URL.Host, err)}
		case !backoff.Sleep(r.Context(), retries.After(failures)):
			return nil, r.Context().Err()
		}
	}
}

func (p *patientTransport) try(r *http.Request) (_ *http.Response, connected bool, err error) {
	// With no patience there is still one try.
	limit := max(p.patience, time.Second)
	silent := fmt.Errorf("there was no answer for %v (--patience)", limit)
	ctx, cancel := context.WithCancelCause(r.Context())
	silence := time.AfterFunc(limit, func() { cancel(silent) })
	var got, answered atomic.Bool
	progress := func() {
		if !answered.Load() {
			silence.Reset(limit)
		}
	}
	r = r.Clone(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) {
		got.Store(true)
		p.reached.Store(true)
		progress()
	}}))
	if r.ContentLength > 0 {
		body, _ := r.GetBody() // which is in memory
		r.Body = watchedBody{body, progress, func() {}}
	}
	response, err := p.next.RoundTrip(r)
	answered.Store(true)
	silence.Stop()
	if err != nil {
		cancel(nil)
		if errors.Is(context.Cause(ctx), silent) {
			err = silent
		}
		return nil, got.Load(), err
	}
	response.Body = watchedBody{response.Body, func() {}, func() { cancel(nil) }}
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
