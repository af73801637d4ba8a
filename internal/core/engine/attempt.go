package engine

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
)

// callBackoff paces the attempts at one call.
var callBackoff = backoff.Policy{First: 500 * time.Millisecond, Most: 30 * time.Second}

// send hands a call to its backend, and learns from how that went.
func (e *Engine) send(ep *activeEndpoint, s *slot, r *call.Record) call.Outcome {
	if destination, moved := ep.destinationFor(r); destination != r.Destination {
		if unsent := e.redirect(ep, r, destination, moved); unsent != nil {
			return *unsent
		}
	}
	if r.AsksAgain() && !ep.capabilitiesFor(r).KeepsReferences {
		return call.Outcome{Verdict: call.Refused, Cause: "the endpoint was given a backend that keeps no References"}
	}
	session, err := e.sessionValues(r)
	if e.logIfFailed(err) {
		return call.Outcome{Verdict: call.Deferred, Cause: "its session cannot be read", Delay: callBackoff.After(r.Attempt)}
	}
	if !e.awaitPace(ep, r, r.Started) {
		return call.Outcome{Verdict: call.Unreachable, Cause: "the gateway shut down before it was sent"}
	}
	// A node that has slept past its lease must not send what others have called unknown.
	if e.cluster != nil && r.Reference != "" && !e.cluster.Holds(e.clock.Monotonic(r.Started)) {
		return call.Outcome{Verdict: call.Deferred, Cause: "its node lost its lease", Delay: callBackoff.After(r.Attempt)}
	}

	delivery := e.deliveryOf(s, r, session)
	delivery.Route = e.newRoute(ep, r)
	delivery.Stop = s.stop
	delivery.Progress = func(text string) { e.setProgress(s, text) }
	s.room.Keep(len(r.Request.Body))
	ctx, cancel := context.WithTimeout(s.room.Context(), cmp.Or(r.Timeout, ep.Timeout))
	defer cancel()
	s.connecting()
	outcome := ep.Backend.Send(ctx, delivery)
	if delivery.Route != nil {
		outcome.Address = delivery.Route.Address
	}

	switch {
	case outcome.Verdict == call.Answered:
		ep.durations.record(r.Method, time.Since(s.sentAt))
	case outcome.Verdict == call.Lost && e.aborted.Err() != nil:
		outcome.Cause = "the gateway shut down before the backend answered (drain)"
	case outcome.Verdict == call.Lost && ctx.Err() != nil && r.Timeout > 0:
		outcome.Cause = fmt.Sprintf("the backend did not answer within %v (the method's timeout)", r.Timeout)
	case outcome.Verdict == call.Lost && ctx.Err() != nil:
		outcome.Cause = fmt.Sprintf("the backend did not answer within %v (endpoint.timeout)", ep.Timeout)
	}
	s.report(outcome)
	outcome.Delay = max(outcome.Delay, callBackoff.After(r.Attempt))
	e.saveSession(r, outcome.Session)
	return outcome
}

// deliveryOf has what an attempt and a lookup share.
func (e *Engine) deliveryOf(s *slot, r *call.Record, session map[string]string) call.Delivery {
	delivery := call.DeliveryOf(r)
	delivery.Values = session
	delivery.Clock = e.clock
	delivery.Reached = s.reached
	if r.Unnamed {
		delivery.Reference = "" // as it would be, had the call not had to wait
	}
	return delivery
}

// settle stores an outcome, and with it any callback. It leaves in r what the call has become.
func (e *Engine) settle(r *call.Record, outcome call.Outcome) {
	e.persist(r.Key, func() error {
		settled, err := e.store.Update(e.stopped, r.Key, call.Of(r, call.Settle(r.Attempt, outcome, e.clock.Now())))
		if overtaken(err) {
			return nil // this node was taken for dead, and has nothing to add
		}
		if err == nil {
			*r = settled
			e.reportEnd(r)
		}
		return err
	})
}

// persist writes part of an outcome. An answer cannot be had twice, so while the
// store fails, as on a full disk, it is kept and tried again.
func (e *Engine) persist(key call.Key, write func() error) {
	for failures := 1; ; failures++ {
		err := write()
		if err == nil {
			return
		}
		if failures == 1 {
			const text = "an outcome cannot be stored, and is kept in memory until it can"
			e.logAbout(key, slog.LevelError, text, slog.Any("error", err))
		}
		if !backoff.Sleep(e.aborted, outageBackoff.After(failures)) {
			return
		}
	}
}
