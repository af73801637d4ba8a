package srgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	// postWait is short, so that the client soon knows that the call is accepted.
	postWait = 2 * time.Second
	// longPoll is under the timeouts that proxies usually have.
	longPoll = 25 * time.Second
	// callbackGrace is how long after it was expected a callback counts as late.
	callbackGrace = 5 * time.Second
	usualPatience = time.Minute
	longestPause  = time.Hour
)

var retries = backoff.Policy{First: 10 * time.Millisecond, Most: 2 * time.Second}

// pursuit is the requests that one Start or Wait makes.
type pursuit struct {
	*Pending
	ctx    context.Context
	ticket *ticket

	// wait is how long the server is asked to hold a POLL.
	wait time.Duration
	// reposting is set where POLL does not get through, and a repeated POST must do.
	reposting bool
	// callback is the id of the one that the server has promised, and declined
	// whether it was asked and did not.
	callback string
	declined bool
	// holding is the extra time allowed to a server that may hold a POST to its end.
	holding time.Duration

	failures     int
	failingSince time.Time
	lastFailure  error
	lastStatus   int
}

// pursue makes requests until the call has its answer or, without toTheEnd, is accepted.
func (p *Pending) pursue(ctx context.Context, toTheEnd bool) error {
	if err := wire.CheckReference(p.reference); err != nil {
		return &Error{Reference: p.reference, Err: err, kinds: []error{ErrNotSent, ErrNotRun}}
	}
	u := &pursuit{Pending: p, ctx: ctx, ticket: &ticket{session: &p.client.session}}
	defer u.ticket.release()
	if toTheEnd {
		u.wait = p.longestWait()
	}
	for p.answer == nil && (toTheEnd || !p.accepted) {
		if ctx.Err() != nil {
			return u.interrupted()
		}
		pause, err := u.step()
		if err != nil {
			return err
		}
		if pause > 0 && (toTheEnd || !p.accepted) {
			u.sleep(pause)
		}
	}
	p.body = nil
	return nil
}

func (p *Pending) longestWait() time.Duration {
	wait := longPoll
	if p.progress != nil {
		wait = time.Second
	}
	if timeout := p.client.endpoint.HTTP.Timeout; timeout > 0 {
		wait = min(wait, timeout/2)
	}
	return wait
}

func (u *pursuit) sleep(pause time.Duration) {
	if u.callback != "" {
		u.answer = u.client.receiver.await(u.ctx, u.callback, u.reference, pause)
	} else {
		backoff.Sleep(u.ctx, pause)
	}
}

// step makes one request, and returns the pause before the next.
func (u *pursuit) step() (time.Duration, error) {
	request := u.request()
	began := time.Now()
	reply, err := u.client.endpoint.Do(u.ctx, request)
	if err != nil {
		u.sent = u.sent || !remote.NotSent(err)
		if remote.Lasting(err) {
			return 0, u.failed(err, ErrUnreachable)
		}
		if errors.Is(err, remote.ErrSilent) && !u.ticket.isExplicit() && u.holding < longestPause {
			u.holding = 2*u.holding + time.Minute
			return 0, nil
		}
		return u.retry(err, nil, time.Since(began))
	}

	polled := request.Verb == wire.Poll
	switch status := reply.Status; {
	case status == http.StatusOK:
		u.ticket.learn(reply)
		u.sent = true
		u.accepted = true
		u.answer = &answer{u.reference, reply.Header.Get("Call-State"), reply.Body}
		return 0, nil
	case status == http.StatusAccepted:
		u.ticket.learn(reply)
		return u.unfinished(reply, request.Wait, time.Since(began)), nil
	case status == http.StatusForbidden && u.ticket.renew(reply):
		return 0, nil
	case polled && u.body != nil && blocksPoll(reply):
		u.reposting = true
		return 0, nil
	case status == http.StatusRequestTimeout, status == http.StatusTooManyRequests,
		status >= 500 && status != http.StatusNotImplemented && status != http.StatusHTTPVersionNotSupported:
		// SRGP's own 503 has run nothing. Any other may be a proxy's, after the fact.
		u.sent = u.sent || status != http.StatusServiceUnavailable || reply.Header.Get("Retry-After") == ""
		return u.retry(reply.Refusal(), reply, time.Since(began))
	}
	cause := reply.Refusal()
	if polled && reply.Status == http.StatusBadRequest {
		cause = fmt.Errorf("%w: %w", errForgotten, cause)
	}
	u.sent = u.sent || reply.Status < 300
	refusal := u.failed(cause)
	refusal.Status = reply.Status
	return 0, refusal
}

// blocksPoll recognises something in between that does not know the verb. Some
// answer 400 or 403 to it, but never in plain text as SRGP does.
func blocksPoll(reply *remote.Reply) bool {
	if reply.Status == http.StatusBadRequest || reply.Status == http.StatusForbidden {
		return len(reply.Body) == 0 || reply.Body[0] == '<'
	}
	return reply.Status == http.StatusMethodNotAllowed || reply.Status == http.StatusNotImplemented
}

func (u *pursuit) request() remote.Request {
	r := remote.Request{Verb: wire.Poll, URL: u.url, Wait: u.wait}
	header := http.Header{"Reference": {u.reference}}
	if !u.accepted || u.reposting {
		r.Verb = http.MethodPost
		r.Body = u.body
		header.Set("Content-Type", u.contentType)
		if !u.notBefore.IsZero() {
			// A date has whole seconds, and the call must not start early.
			header.Set("Not-Before", u.notBefore.Add(time.Second-1).UTC().Format(http.TimeFormat))
		}
	} else if u.client.json {
		header.Set("Accept", "application/json")
	}
	switch {
	case u.callback != "", !u.accepted && u.ticket.take(u.ctx): // other calls are waiting for the Token
		r.Wait = 0
	case !u.accepted || u.client.receiver != nil && !u.declined:
		r.Wait = min(r.Wait, postWait)
	}
	header.Set("Wait", strconv.FormatFloat(r.Wait.Seconds(), 'f', -1, 64))
	if receiver := u.client.receiver; receiver != nil && !u.declined {
		header.Set("Notify", receiver.url)
	}
	r.Grace = u.holding
	r.Header = func(at *url.URL) http.Header {
		fields := header.Clone()
		if token := u.ticket.tokenFor(at, !u.accepted); token != "" {
			fields.Set("Token", wire.FormatToken(token))
		}
		return fields
	}
	return r
}

// unfinished takes in a 202, and returns the pause before the next request.
func (u *pursuit) unfinished(reply *remote.Reply, asked, took time.Duration) time.Duration {
	u.sent = true
	u.accepted = true
	u.url = reply.URL
	u.failures = 0
	if u.progress != nil {
		u.progress(cmp.Or(reply.Header.Get("Progress"), "accepted"))
	}
	u.callback = ""
	u.noCallback = nil
	u.declined = u.client.receiver == nil || reply.Header.Get("Notify") == ""
	if u.declined {
		_, excuse, _ := strings.Cut(strings.TrimSpace(string(reply.Body)), "\n")
		u.noCallback = errors.New(cmp.Or(excuse, "the server promised no callback"))
	} else {
		u.callback = cmp.Or(reply.Header.Get("Notify-Id"), "unnamed")
	}
	retryAfter := cmp.Or(wire.RetryAfter(reply.Header, longestPause), time.Second)
	switch {
	case !u.declined && u.progress != nil:
		return time.Second
	case !u.declined:
		return retryAfter + callbackGrace
	case reply.Header.Get("Call-State") != "" && took >= asked/2 && u.wait > 0:
		return 0 // it holds requests, which paces them
	}
	return retryAfter
}

// retry returns the pause after a failure, or an error once patience has run out.
func (u *pursuit) retry(cause error, reply *remote.Reply, took time.Duration) (time.Duration, error) {
	if u.ctx.Err() != nil {
		return 0, u.interrupted()
	}
	u.failures++
	if u.failures == 1 {
		u.failingSince = time.Now()
	}
	u.lastFailure = cause
	u.lastStatus = 0
	if took > time.Second && took < u.wait {
		u.wait = took / 2 // something on the way will not wait that long
	}
	var asked time.Duration
	if reply != nil {
		u.lastStatus = reply.Status
		asked = wire.RetryAfter(reply.Header, longestPause)
	}
	limit, bounded := u.ctx.Deadline()
	if patience := u.client.patience; patience > 0 || !bounded {
		limit = u.failingSince.Add(cmp.Or(patience, usualPatience))
	}
	if time.Until(limit) <= asked {
		return 0, u.gaveUp(cause)
	}
	pause := max(retries.After(u.failures), asked)
	if u.progress != nil && pause > time.Second/2 {
		u.progress("retrying: " + cause.Error())
	}
	return pause, nil
}

func (u *pursuit) gaveUp(cause error) error {
	failure := u.failed(cause, ErrUnreachable)
	failure.Status = u.lastStatus
	return failure
}

// interrupted also says what was going wrong when the context ended, if anything was.
func (u *pursuit) interrupted() error {
	if u.failures == 0 {
		return u.failed(u.ctx.Err())
	}
	return u.gaveUp(fmt.Errorf("%w; the last request failed: %w", u.ctx.Err(), u.lastFailure))
}
