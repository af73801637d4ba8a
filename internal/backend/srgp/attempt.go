package srgp

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	// wait is how many seconds the server may hold a request, and so how stale a
	// call's progress can be.
	wait = "2"
	// requestTimeout is how long a request may go unanswered before it is made again.
	requestTimeout = 2 * time.Minute
)

var retries = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}

// attempt is one Send, which may take many requests.
type attempt struct {
	*Backend
	call.Delivery
	body   []byte
	token  string
	poller wire.Poller
	// sent is whether the server may have the call, and accepted whether it said so.
	sent, accepted bool
	// postLost is whether a POST has gone unanswered, and so may still be on its way.
	postLost bool
	// failures counts the requests that have failed since the last 202.
	failures int
}

// exchange is one request's reply. That of a poll is as a POLL would have had it.
type exchange struct {
	httpconn.Reply
	verb string
	// polled is true of a request that only asks about the call, whatever its verb.
	polled bool
}

func (x exchange) wire() wire.Reply {
	return wire.Reply{Status: x.Status, Header: x.Header, Body: x.Body}
}

func (a *attempt) run(ctx context.Context) call.Outcome {
	for {
		began := time.Now()
		x, err := a.ask(ctx)
		_, notSent := errors.AsType[*httpconn.NotSent](err)
		var pause time.Duration
		switch {
		case notSent && !a.sent:
			return httpconn.Failed(err)
		case err != nil:
			pause = a.noteFailure(x)
		case x.Status == http.StatusAccepted:
			a.noteAccepted(x)
			a.passOnStop(ctx)
			// A server that held the request has paced us already.
			if time.Since(began) < time.Second {
				pause = max(x.RetryAfter(), time.Second)
			}
		case a.sessionEnded(x.Reply):
			a.token = wire.NewToken // as a cookie might expire
			continue
		default:
			if outcome, settled := a.judge(x); settled {
				return outcome
			}
			pause = a.noteFailure(x)
		}
		a.sent = true
		if !backoff.Sleep(ctx, pause) {
			return call.Outcome{Verdict: call.Lost}
		}
	}
}

func (a *attempt) noteAccepted(x exchange) {
	a.accepted = true
	a.failures = 0
	a.HasAnswered.Store(true)
	a.poller.Accepted(x.Header)
	if _, detail, _ := strings.Cut(x.Header.Get("Progress"), ": "); detail != "" {
		a.Progress(detail)
	}
}

// noteFailure returns the pause before the next request.
func (a *attempt) noteFailure(x exchange) time.Duration {
	a.failures++
	a.postLost = a.postLost || x.verb == http.MethodPost
	return max(x.RetryAfter(), retries.After(a.failures))
}

// sessionEnded reports whether the server has refused a Token that it once gave.
func (a *attempt) sessionEnded(reply httpconn.Reply) bool {
	sentToken := a.token != "" && a.token != wire.NewToken
	return sentToken && reply.Status == http.StatusForbidden && reply.Header.Get("Token") == wire.NewToken
}

// passOnStop asks the server, once, to stop a call whose caller has asked that of us.
func (a *attempt) passOnStop(ctx context.Context) {
	select {
	case <-a.Stop:
	default:
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := a.resource().Ask(ctx, http.MethodDelete, a.Request.Header, nil, func() {}); err == nil {
		a.Stop = nil
	}
}

// resource is the server at the call's own URL.
func (a *attempt) resource() httpconn.Server {
	resource := a.Server
	resource.URL = wire.CallURL(a.URL, a.UpstreamReference)
	return resource
}

// ask posts the call, or only polls if the server has it or it is too late to start it.
func (a *attempt) ask(ctx context.Context) (exchange, error) {
	tooLate := a.LostAttempts > 0 && !a.Clock.Now().Before(a.Deadline)
	if !a.accepted && !tooLate {
		return a.request(ctx, http.MethodPost)
	}
	for {
		x, err := a.request(ctx, a.poller.Verb())
		x.polled = true
		if err != nil || a.sessionEnded(x.Reply) {
			return x, err
		}
		if x.CutShort != nil && x.TooLarge == nil && x.Status == http.StatusOK {
			return x, x.CutShort
		}
		reply, askAgain := a.poller.Read(x.wire(), a.accepted)
		if !askAgain {
			x.Status = reply.Status
			x.Header = reply.Header
			x.Body = reply.Body
			return x, nil
		}
	}
}

func (a *attempt) request(ctx context.Context, verb string) (exchange, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	header := a.Request.Header.With("Reference", a.UpstreamReference).With("Wait", wait)
	if a.token != "" {
		header = header.With("Token", wire.FormatToken(a.token))
	}
	server := a.Server
	var body []byte
	switch verb {
	case http.MethodPost:
		header = header.With("Content-Type", "application/xml")
		body = a.body
	case http.MethodGet:
		header = header.With("If-None-Match", a.poller.ETag())
		server = a.resource()
	}
	reply, err := server.Ask(ctx, verb, header, body, a.Reached)
	if token, ok := wire.ParseToken(reply.Header.Get("Token")); ok && token != wire.NewToken && a.token != "" {
		a.token = token
	}
	return exchange{Reply: reply, verb: verb}, err
}
