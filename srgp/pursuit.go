package srgp

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/backoff"
	"github.com/srgpd/srgpd/internal/remote"
	"github.com/srgpd/srgpd/internal/wire"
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
	// callbacks has the call's NOTIFY, if the client has a receiver.
	callbacks <-chan answer

	// wait is how long the server is asked to hold a POLL.
	wait time.Duration
	// reposting is set where POLL does not get through, and a repeated POST must do.
	reposting bool
	// The server has promised a callback, or has declined to, or has not been asked.
	expecting, declined bool

	failures     int
	failingSince time.Time
	lastFailure  error
}

// pursue makes requests until the call has its answer or, without toTheEnd, is accepted.
func (p *Pending) pursue(ctx context.Context, toTheEnd bool) error {
	if err := wire.CheckReference(p.reference); err != nil {
		return &Error{Reference: p.reference, Err: err, kinds: []error{ErrNotRun}}
	}
	u := &pursuit{Pending: p, ctx: ctx, ticket: &ticket{session: &p.client.session}}
	defer u.ticket.release()
	if toTheEnd {
		u.wait = p.longestWait()
	}
	if r := p.client.receiver; r != nil && toTheEnd {
		var leave func()
		u.callbacks, leave = r.expect(p.client.tag(), p.reference)
		defer leave()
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
	select {
	case callback := <-u.callbacks:
		u.answer = &callback
	case <-time.After(pause):
	case <-u.ctx.Done():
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
		return u.retry(err, nil, time.Since(began))
	}

	polled := request.Verb == wire.Poll
	switch status := reply.Status; {
	case status == http.StatusOK:
		u.ticket.learn(reply)
		u.sent, u.accepted, u.answer = true, true, &answer{u.reference, reply.Header.Get("Call-State"), reply.Body}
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
		r.Verb, r.Body = http.MethodPost, u.body
		header.Set("Content-Type", u.contentType)
		if !u.notBefore.IsZero() {
			// A date has whole seconds, and the call must not start early.
			header.Set("Not-Before", u.notBefore.Add(time.Second-1).UTC().Format(http.TimeFormat))
		}
	} else if u.client.json {
		header.Set("Accept", "application/json")
	}
	switch {
	case u.expecting, !u.accepted && u.ticket.take(u.ctx): // other calls are waiting for the Token
		r.Wait = 0
	case !u.accepted || u.callbacks != nil && !u.declined:
		r.Wait = min(r.Wait, postWait)
	}
	header.Set("Wait", strconv.FormatFloat(r.Wait.Seconds(), 'f', -1, 64))
	if receiver := u.client.receiver; receiver != nil && !u.declined {
		header.Set("Notify", receiver.target(u.client.tag()))
	}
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
	u.sent, u.accepted, u.url, u.failures = true, true, reply.URL, 0
	if u.progress != nil {
		u.progress(cmp.Or(reply.Header.Get("Progress"), "accepted"))
	}
	u.expecting = u.callbacks != nil && reply.Header.Get("Notify") != ""
	u.declined = reply.Header.Get("Notify") == ""
	retryAfter := cmp.Or(backoff.RetryAfter(reply.Header, longestPause), time.Second)
	switch {
	case u.expecting && u.progress != nil:
		return time.Second
	case u.expecting:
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
	if u.failures++; u.failures == 1 {
		u.failingSince = time.Now()
	}
	u.lastFailure = cause
	if took > time.Second && took < u.wait {
		u.wait = took / 2 // something on the way will not wait that long
	}
	pause := retries.After(u.failures)
	if reply != nil {
		pause = max(pause, backoff.RetryAfter(reply.Header, longestPause))
	}
	_, bounded := u.ctx.Deadline()
	if patience := u.client.patience; (patience > 0 || !bounded) && time.Since(u.failingSince) >= cmp.Or(patience, usualPatience) {
		gaveUp := u.failed(cause, ErrUnreachable)
		if reply != nil {
			gaveUp.Status = reply.Status
		}
		return 0, gaveUp
	}
	if u.progress != nil && pause > time.Second/2 {
		u.progress("retrying: " + cause.Error())
	}
	return pause, nil
}

// interrupted also says what was going wrong when the context ended, if anything was.
func (u *pursuit) interrupted() error {
	if u.failures == 0 {
		return u.failed(u.ctx.Err())
	}
	return u.failed(fmt.Errorf("%w; the last request failed: %w", u.ctx.Err(), u.lastFailure), ErrUnreachable)
}
