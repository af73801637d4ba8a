// Package srgp is the way out to another SRGP server. Such a server runs a call
// once however often it is sent, so a lost answer can be asked for again.
package srgp

import (
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	// wait is how many seconds the server may hold a request, and so how stale a
	// call's progress can be.
	wait = "2"
	// silence is how long a request may go unanswered before it is made again.
	silence = 2 * time.Minute
	// tokenKey is where a session keeps the Token of its twin at the server.
	tokenKey = "token"
)

var retries = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}

// Backend is a [backend.Backend].
type Backend struct{ httpconn.Server }

// Capabilities implements [backend.Backend].
func (*Backend) Capabilities() call.Capabilities {
	return call.Capabilities{Stoppable: true, KeepsReferences: true}
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.XPC }

// Describe implements [backend.Backend]. SRGP leaves the form of a description
// open, so a server that is not one of ours may have no methods to show.
func (b *Backend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	reply, err := b.Ask(ctx, http.MethodGet, header.With("Accept", "application/xml"), nil, func() {})
	if err != nil {
		return service.Description{}, &backend.UnansweredError{Outcome: httpconn.Failed(err)}
	}
	if reply.Status != http.StatusOK {
		return service.Description{}, &backend.UnansweredError{Outcome: reply.Rejected(nil)}
	}
	var description service.Description
	if isOurs := xml.Unmarshal(reply.Body, &description) == nil; !isOurs {
		description = service.Description{Help: service.Unlisted}
	}
	return description, nil
}

// Send implements [backend.Backend]. It sees the call through 202s, lost replies
// and the server's restarts, until ctx ends.
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	request, err := format.Stored().Convert(d.Request, call.XPC)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the call cannot be written as XPC"}
	}
	p := &pursuit{Backend: b, Delivery: d, body: request.Body, token: d.Values[tokenKey]}
	if p.token == "" && d.Session != "" {
		p.token = wire.NewToken
	}
	outcome := p.run(ctx)
	if p.token != d.Values[tokenKey] && p.token != wire.NewToken {
		outcome.Session = map[string]string{tokenKey: p.token}
	}
	return outcome
}

// pursuit is one attempt, which may take many requests.
type pursuit struct {
	*Backend
	call.Delivery
	body  []byte
	token string
	// sent is whether the server may have the call, and accepted whether it said so.
	sent, accepted bool
}

func (p *pursuit) run(ctx context.Context) call.Outcome {
	for failures := 0; ; {
		began := time.Now()
		reply, polled, err := p.ask(ctx)
		_, notSent := errors.AsType[*httpconn.NotSent](err)
		var pause time.Duration
		switch {
		case notSent && !p.sent:
			return httpconn.Failed(err)
		case reply.Status == http.StatusOK:
			return p.ended(reply)
		case reply.Status == http.StatusAccepted:
			p.accepted = true
			failures = 0
			if _, detail, _ := strings.Cut(reply.Header.Get("Progress"), ": "); detail != "" {
				p.Progress(detail)
			}
			p.passOnStop(ctx)
			// A server that held the request has paced us already.
			if time.Since(began) < time.Second {
				pause = max(reply.RetryAfter(), time.Second)
			}
		case reply.Status == http.StatusServiceUnavailable && reply.Header.Get("Retry-After") != "" && !p.sent:
			// Without that header it may be a proxy's, after the fact.
			return reply.Rejected([]int{reply.Status})
		case reply.Status == http.StatusForbidden && reply.Header.Get("Token") == wire.NewToken && p.token != wire.NewToken && p.token != "":
			p.token = wire.NewToken // its session has ended, as a cookie might
			continue
		case err != nil, reply.Status >= 500 && reply.Status != http.StatusHTTPVersionNotSupported, reply.Status == http.StatusTooManyRequests:
			failures++
			pause = max(reply.RetryAfter(), retries.After(failures))
		default:
			return p.refused(reply, polled)
		}
		p.sent = true
		if !backoff.Sleep(ctx, pause) {
			return call.Outcome{Verdict: call.Lost}
		}
	}
}

// passOnStop asks the server, once, to stop a call whose caller has asked that of us.
func (p *pursuit) passOnStop(ctx context.Context) {
	select {
	case <-p.Stop:
	default:
		return
	}
	ctx, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	resource := p.Server
	resource.URL = p.URL.JoinPath("calls", url.PathEscape(p.UpstreamReference))
	if _, err := resource.Ask(ctx, http.MethodDelete, p.Request.Header, nil, func() {}); err == nil {
		p.Stop = nil
	}
}

// ask posts the call, or only polls if the server has it or it is too late to start it.
func (p *pursuit) ask(ctx context.Context) (reply httpconn.Reply, polled bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	header := p.Request.Header.With("Reference", p.UpstreamReference).With("Wait", wait)
	if p.token != "" {
		header = header.With("Token", wire.FormatToken(p.token))
	}
	polled = p.accepted || p.LostAttempts > 0 && !time.Now().Before(p.Deadline)
	if polled {
		reply, err = p.Ask(ctx, wire.Poll, header, nil, p.Reached)
	} else {
		reply, err = p.Ask(ctx, http.MethodPost, header.With("Content-Type", "application/xml"), p.body, p.Reached)
	}
	if token, ok := wire.ParseToken(reply.Header.Get("Token")); ok && token != wire.NewToken && p.token != "" {
		p.token = token
	}
	return reply, polled, err
}

// ended passes on a 200. The server's own outcomes become this gateway's.
func (p *pursuit) ended(reply httpconn.Reply) call.Outcome {
	switch state := reply.Header.Get("Call-State"); state {
	case "", "done":
		return reply.Answered(call.XPC, "")
	case "expired":
		return call.Outcome{Verdict: call.Answered, Cause: "the backend no longer keeps it"}
	case "cancelled", "undelivered":
		return call.Outcome{Verdict: call.Refused, Cause: "the backend says that it is " + state, Conclusive: true}
	default:
		return call.Outcome{Verdict: call.Lost, Cause: "the backend says that it is " + excerpt.Quote(state), Conclusive: true}
	}
}

// refused is about the last request. An earlier one may still have run.
func (p *pursuit) refused(reply httpconn.Reply, polled bool) call.Outcome {
	outcome := reply.Rejected(p.RetryOn)
	switch {
	case p.sent || polled:
		return call.Outcome{Verdict: call.Lost, Cause: "asked again about the call, " + outcome.Cause, Conclusive: true}
	case outcome.Verdict == call.Lost:
		outcome.Verdict = call.Refused // in SRGP, a 400 has run nothing
	}
	return outcome
}
