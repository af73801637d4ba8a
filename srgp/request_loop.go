package srgp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/defaults"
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
	// defaultRetryTimeout is how long failing requests are retried, given no other limit.
	defaultRetryTimeout = time.Minute
	// maxPause bounds a Retry-After, and the extra time that a silent server is given.
	maxPause = time.Hour
)

var retries = backoff.Policy{First: 10 * time.Millisecond, Most: 2 * time.Second}

// goal is how far a request loop takes its call.
type goal int

const (
	callAccepted goal = iota
	callAnswered
)

// requestLoop is the state of one Start or Wait. It POSTs the call until the server
// has accepted it, and then POLLs for the answer or waits for a callback.
type requestLoop struct {
	*Pending
	ctx     context.Context
	session *callSession

	// wait is how long the server is asked to hold a POLL.
	wait time.Duration
	// callbackID is the Notify-Id of the callback that the server has promised, if any.
	callbackID string
	// callbackDeclined is whether the server accepted the call without promising one.
	callbackDeclined bool
	// extraTimeout is added to each request's, for a server that may ignore Wait and
	// hold a POST until the call ends.
	extraTimeout time.Duration

	// These describe the requests that have failed since the last 202.
	failures     int
	failingSince time.Time
	lastFailure  error
	lastStatus   int
}

// requestUntil makes requests until the call has reached a goal, or cannot.
func (p *Pending) requestUntil(ctx context.Context, goal goal) error {
	if err := wire.CheckReference(p.reference); err != nil {
		return &Error{Reference: p.reference, Err: err, kinds: []error{ErrNotSent, ErrNotRun}}
	}
	l := &requestLoop{Pending: p, ctx: ctx, session: &callSession{session: &p.client.session}}
	defer l.session.finishOpening()
	if goal == callAnswered {
		l.wait = p.longestWait()
	}
	for !p.reached(goal) {
		if ctx.Err() != nil {
			return l.interrupted()
		}
		pause, err := l.step()
		if err != nil {
			return err
		}
		if pause > 0 && !p.reached(goal) {
			l.sleep(pause)
		}
	}
	p.body = nil
	return nil
}

func (p *Pending) reached(goal goal) bool {
	return p.answer != nil || goal == callAccepted && p.accepted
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

// sleep ends early if a promised callback brings the answer.
func (l *requestLoop) sleep(pause time.Duration) {
	if l.callbackID != "" {
		l.answer = l.client.receiver.await(l.ctx, l.callbackID, l.reference, pause)
	} else {
		backoff.Sleep(l.ctx, pause)
	}
}

// step makes one request, and returns the pause before the next.
func (l *requestLoop) step() (time.Duration, error) {
	request := l.request()
	began := time.Now()
	reply, err := l.client.endpoint.Do(l.ctx, request)
	took := time.Since(began)
	if err != nil {
		return l.handleNoReply(err, took)
	}

	if reply.Status == http.StatusForbidden && l.session.renew(reply) {
		return 0, nil
	}
	if l.accepted {
		polled, askAgain := l.poller.Read(reply.Reply, l.body != nil)
		if askAgain {
			return 0, nil
		}
		reply.Reply = polled
	}
	if request.Verb == http.MethodGet {
		reply.URL = l.url
	}

	switch {
	case reply.IsPlaceholder() && l.session.serverIsSrgpd(): // which never sends one
	case reply.Status == http.StatusOK:
		l.session.learn(reply)
		l.sent = true
		l.accepted = true
		l.answer = &answer{reference: l.reference, state: reply.Header.Get("Call-State"), body: reply.Body}
		return 0, nil
	case reply.Status == http.StatusAccepted:
		l.session.learn(reply)
		return l.handleAccepted(reply, request.Wait, took), nil
	}
	return l.handleRefusal(reply, took)
}

// handleRefusal returns the pause after a reply that tells nothing of the call, or an
// error if asking again would not change it.
func (l *requestLoop) handleRefusal(reply *remote.Reply, took time.Duration) (time.Duration, error) {
	quick := took < defaults.RefusalTime
	believed := reply.IsGatewayRefusal() || quick && slices.Contains(gatekeeping, reply.Status)
	if !believed || reply.Status == http.StatusInternalServerError {
		l.sent = true
	}
	// A proxy can give any status to its own timeout, or to a server that is restarting.
	mayBeErrorPage := !believed && (!quick || l.session.serverIsSrgpd() && reply.Status != http.StatusBadRequest)
	if isRetryable(reply.Status) || mayBeErrorPage {
		return l.retry(reply.Refusal(), reply, took)
	}

	cause := reply.Refusal()
	switch {
	case reply.KnowsNoCall():
		cause = fmt.Errorf("%w: %w", errForgotten, cause)
	case !believed:
		cause = fmt.Errorf("%w; that may be from a proxy, and says nothing of the call", cause)
	}
	refusal := l.failed(cause)
	refusal.Status = reply.Status
	return 0, refusal
}

// gatekeeping has the statuses that, if they come at once, turn a request away whoever sends them.
var gatekeeping = []int{
	http.StatusUnauthorized, http.StatusForbidden, http.StatusProxyAuthRequired,
	http.StatusRequestEntityTooLarge, http.StatusTooManyRequests,
}

// handleNoReply returns the pause after a request that ended with no HTTP status.
func (l *requestLoop) handleNoReply(err error, took time.Duration) (time.Duration, error) {
	if !remote.NotSent(err) {
		l.sent = true
	}
	if remote.Lasting(err) {
		return 0, l.failed(err, ErrUnreachable)
	}
	mayIgnoreWait := errors.Is(err, remote.ErrSilent) && !l.session.serverIsSrgpd()
	if mayIgnoreWait && l.extraTimeout < maxPause {
		l.extraTimeout = 2*l.extraTimeout + time.Minute
		return 0, nil
	}
	return l.retry(err, nil, took)
}

func isRetryable(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusHTTPVersionNotSupported:
		return false
	}
	return status >= 500
}

func (l *requestLoop) request() remote.Request {
	r := remote.Request{Verb: http.MethodPost, URL: l.url, Wait: l.wait}
	if l.accepted {
		r.Verb = l.poller.Verb()
	}
	header := http.Header{"Reference": {l.reference}}
	switch {
	case r.Verb == http.MethodGet:
		r.URL = wire.CallURL(l.url, l.reference)
		if etag := l.poller.ETag(); etag != "" {
			header.Set("If-None-Match", etag)
		}
	case r.Verb == http.MethodPost:
		r.Body = l.body
		header.Set("Content-Type", l.contentType)
		if l.orderKey != "" {
			header.Set("Order-Key", l.orderKey)
		}
		if !l.notBefore.IsZero() {
			// A date has whole seconds, and the call must not start early.
			header.Set("Not-Before", l.notBefore.Add(time.Second-1).UTC().Format(http.TimeFormat))
		}
	case l.client.json:
		header.Set("Accept", "application/json")
	}
	wantsCallback := l.client.receiver != nil && !l.callbackDeclined
	switch {
	case l.callbackID != "":
		r.Wait = 0 // the wait for the callback comes between requests
	case !l.accepted && l.session.openOrWait(l.ctx):
		r.Wait = 0 // other calls are waiting for the Token
	case !l.accepted || wantsCallback:
		r.Wait = min(r.Wait, postWait)
	}
	header.Set("Wait", strconv.FormatFloat(r.Wait.Seconds(), 'f', -1, 64))
	if wantsCallback {
		header.Set("Notify", l.client.receiver.url)
	}
	r.Grace = l.extraTimeout
	r.Header = func(at *url.URL) http.Header {
		fields := header.Clone()
		if token := l.session.tokenFor(at, !l.accepted); token != "" {
			fields.Set("Token", wire.FormatToken(token))
		}
		return fields
	}
	return r
}

// handleAccepted takes in a 202, and returns the pause before the next request.
func (l *requestLoop) handleAccepted(reply *remote.Reply, askedWait, took time.Duration) time.Duration {
	l.sent = true
	l.accepted = true
	l.url = reply.URL
	l.poller.Accepted(reply.Header)
	l.failures = 0
	if l.progress != nil {
		l.progress(cmp.Or(reply.Header.Get("Progress"), "accepted"))
	}
	l.noteCallback(reply)
	retryAfter := cmp.Or(wire.RetryAfter(reply.Header, maxPause), time.Second)
	serverHeldRequest := reply.Header.Get("Call-State") != "" && took >= askedWait/2 && l.wait > 0
	switch {
	case !l.callbackDeclined && l.progress != nil:
		return time.Second
	case !l.callbackDeclined:
		return retryAfter + callbackGrace
	case serverHeldRequest:
		return 0 // long polls pace themselves
	}
	return retryAfter
}

// noteCallback records whether a 202 promised a callback, and if not, why not.
func (l *requestLoop) noteCallback(reply *remote.Reply) {
	l.callbackDeclined = l.client.receiver == nil || reply.Header.Get("Notify") == ""
	if l.callbackDeclined {
		l.callbackID = ""
		l.noCallback = errors.New(cmp.Or(wire.NoCallback(reply.Body), "the server promised no callback"))
		return
	}
	l.callbackID = cmp.Or(reply.Header.Get("Notify-Id"), "unnamed")
	l.noCallback = nil
}

// retry returns the pause after a failure, or an error once the time for retries is up.
func (l *requestLoop) retry(cause error, reply *remote.Reply, took time.Duration) (time.Duration, error) {
	if l.ctx.Err() != nil {
		return 0, l.interrupted()
	}
	l.failures++
	if l.failures == 1 {
		l.failingSince = time.Now()
	}
	l.lastFailure = cause
	l.lastStatus = 0
	if took > time.Second && took < l.wait {
		l.wait = took / 2 // something on the way will not wait that long
	}
	var retryAfter time.Duration
	if reply != nil {
		l.lastStatus = reply.Status
		retryAfter = wire.RetryAfter(reply.Header, maxPause)
	}
	if time.Until(l.retryDeadline()) <= retryAfter {
		return 0, l.gaveUp(cause)
	}
	pause := max(retries.After(l.failures), retryAfter)
	if l.progress != nil && pause > time.Second/2 {
		l.progress("retrying: " + cause.Error())
	}
	return pause, nil
}

// retryDeadline is when to give up, if every request until then fails.
func (l *requestLoop) retryDeadline() time.Time {
	if deadline, ok := l.ctx.Deadline(); ok && l.client.retryTimeout == 0 {
		return deadline
	}
	return l.failingSince.Add(cmp.Or(l.client.retryTimeout, defaultRetryTimeout))
}

func (l *requestLoop) gaveUp(cause error) error {
	failure := l.failed(cause, ErrUnreachable)
	failure.Status = l.lastStatus
	return failure
}

// interrupted also says what was going wrong when the context ended, if anything was.
func (l *requestLoop) interrupted() error {
	if l.failures == 0 {
		return l.failed(l.ctx.Err())
	}
	return l.gaveUp(fmt.Errorf("%w; the last request failed: %w", l.ctx.Err(), l.lastFailure))
}
