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
	// requestTimeout is how long a request may go unanswered before it is made again.
	requestTimeout = 2 * time.Minute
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
		return service.Description{}, &backend.UnansweredError{Outcome: b.Judge(reply, 0, "")}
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
	a := &attempt{Backend: b, Delivery: d, body: request.Body, token: d.Values[tokenKey]}
	if a.token == "" && d.Session != "" {
		a.token = wire.NewToken
	}
	outcome := a.run(ctx)
	if a.token != d.Values[tokenKey] && a.token != wire.NewToken {
		outcome.Session = map[string]string{tokenKey: a.token}
	}
	return outcome
}

// attempt is one Send, which may take many requests.
type attempt struct {
	*Backend
	call.Delivery
	body  []byte
	token string
	// sent is whether the server may have the call, and accepted whether it said so.
	sent, accepted bool
}

func (a *attempt) run(ctx context.Context) call.Outcome {
	failures := 0
	for {
		began := time.Now()
		reply, polled, err := a.ask(ctx)
		_, notSent := errors.AsType[*httpconn.NotSent](err)
		var pause time.Duration
		switch {
		case notSent && !a.sent:
			return httpconn.Failed(err)
		case reply.Status == http.StatusOK && reply.CutShort == nil:
			return a.ended(reply)
		case reply.Status == http.StatusAccepted:
			a.accepted = true
			failures = 0
			if _, detail, _ := strings.Cut(reply.Header.Get("Progress"), ": "); detail != "" {
				a.Progress(detail)
			}
			a.passOnStop(ctx)
			// A server that held the request has paced us already.
			if time.Since(began) < time.Second {
				pause = max(reply.RetryAfter(), time.Second)
			}
		case reply.Status == http.StatusServiceUnavailable && reply.Header.Get("Retry-After") != "" && !a.sent:
			// Without that header it may be a proxy's, after the fact.
			return httpconn.Evidence{RetryOn: []int{reply.Status}}.Judge(reply, call.XPC, "")
		case a.sessionEnded(reply):
			a.token = wire.NewToken // as a cookie might expire
			continue
		case err != nil, reply.Status == http.StatusOK, isTemporary(reply.Status):
			failures++
			pause = max(reply.RetryAfter(), retries.After(failures))
		default:
			return a.refused(reply, polled)
		}
		a.sent = true
		if !backoff.Sleep(ctx, pause) {
			return call.Outcome{Verdict: call.Lost}
		}
	}
}

// sessionEnded reports whether the server has refused a Token that it once gave.
func (a *attempt) sessionEnded(reply httpconn.Reply) bool {
	sentToken := a.token != "" && a.token != wire.NewToken
	return sentToken && reply.Status == http.StatusForbidden && reply.Header.Get("Token") == wire.NewToken
}

func isTemporary(status int) bool {
	return status == http.StatusTooManyRequests || status >= 500 && status != http.StatusHTTPVersionNotSupported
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
	resource := a.Server
	resource.URL = a.URL.JoinPath("calls", url.PathEscape(a.UpstreamReference))
	if _, err := resource.Ask(ctx, http.MethodDelete, a.Request.Header, nil, func() {}); err == nil {
		a.Stop = nil
	}
}

// ask posts the call, or only polls if the server has it or it is too late to start it.
func (a *attempt) ask(ctx context.Context) (reply httpconn.Reply, polled bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	header := a.Request.Header.With("Reference", a.UpstreamReference).With("Wait", wait)
	if a.token != "" {
		header = header.With("Token", wire.FormatToken(a.token))
	}
	polled = a.accepted || a.LostAttempts > 0 && !time.Now().Before(a.Deadline)
	if polled {
		reply, err = a.Ask(ctx, wire.Poll, header, nil, a.Reached)
	} else {
		reply, err = a.Ask(ctx, http.MethodPost, header.With("Content-Type", "application/xml"), a.body, a.Reached)
	}
	if token, ok := wire.ParseToken(reply.Header.Get("Token")); ok && token != wire.NewToken && a.token != "" {
		a.token = token
	}
	return reply, polled, err
}

// ended passes on a 200. The server's own outcomes become this gateway's.
func (a *attempt) ended(reply httpconn.Reply) call.Outcome {
	switch state := reply.Header.Get("Call-State"); state {
	case "", "done":
		return a.Judge(reply, call.XPC, "")
	case "expired":
		return call.Outcome{Verdict: call.Answered, Cause: "the backend no longer keeps it"}
	case "cancelled", "undelivered":
		return call.Outcome{Verdict: call.Refused, Cause: "the backend says that it is " + state, Conclusive: true}
	default:
		return call.Outcome{Verdict: call.Lost, Cause: "the backend says that it is " + excerpt.Quote(state), Conclusive: true}
	}
}

// refused is about the last request. An earlier one may still have run.
func (a *attempt) refused(reply httpconn.Reply, polled bool) call.Outcome {
	outcome := a.Judge(reply, call.XPC, "")
	switch {
	case a.sent || polled:
		return call.Outcome{Verdict: call.Lost, Cause: "asked again about the call, " + outcome.Cause, Conclusive: true}
	case outcome.Verdict == call.Lost:
		outcome.Verdict = call.Refused // in SRGP, a 400 has run nothing
	}
	return outcome
}
