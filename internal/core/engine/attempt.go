package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

var (
	// outageBackoff paces the tries of a backend or a disk that has failed.
	outageBackoff = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}
	// callBackoff paces the attempts at one call.
	callBackoff = backoff.Policy{First: 500 * time.Millisecond, Most: 30 * time.Second}
)

// send hands a call to its backend, and learns from how that went.
func (e *Engine) send(l *lane, s *slot, r call.Record) call.Outcome {
	if r.UpstreamReference != "" && r.LostAttempts > 0 && !l.KeepsReferences {
		return call.Outcome{Verdict: call.Refused, Cause: "the endpoint was given a backend that keeps no References"}
	}
	session, err := e.sessionValues(r)
	if e.failed(err) {
		return call.Outcome{Verdict: call.Deferred, Cause: "its session cannot be read", Delay: callBackoff.After(r.Attempt)}
	}
	// A node that has slept past its lease must not send what others have called unknown.
	if e.cluster != nil && r.Reference != "" && !e.cluster.Holds(r.Started) {
		return call.Outcome{Verdict: call.Deferred, Cause: "its node lost its lease", Delay: callBackoff.After(r.Attempt)}
	}

	ctx, cancel := context.WithTimeout(e.aborted, l.Timeout)
	defer cancel()
	began := time.Now()
	outcome := l.Backend.Send(ctx, call.Delivery{Record: r, Values: session, Stop: s.stop, Reached: s.reached, Progress: func(text string) { e.setProgress(s, text) }})
	switch outcome.Verdict {
	case call.Answered:
		l.durations.record(r.Method, time.Since(began))
		outcome.Faulted = l.IsFault != nil && r.Reference != "" && l.IsFault(outcome.Result)
	case call.Lost:
		if e.aborted.Err() != nil {
			outcome.Cause = "the gateway shut down before the backend answered (drain)"
		} else if ctx.Err() != nil {
			outcome.Cause = fmt.Sprintf("the backend did not answer within %v (endpoint.timeout)", l.Timeout)
		}
	default:
	}
	outcome.Delay = max(outcome.Delay, callBackoff.After(r.Attempt))
	s.report(outcome)
	e.saveSession(r, outcome.Session)
	return outcome
}

// settle stores an outcome, and with it any callback.
func (e *Engine) settle(r call.Record, outcome call.Outcome) {
	e.persist(r.Key, func() error {
		settled, err := e.store.Update(e.stopped, r.Key, call.Of(r, call.Settle(r.Attempt, outcome, time.Now())))
		if err == nil {
			e.logEnd(settled)
		} else if errors.Is(err, call.ErrConflict) || errors.Is(err, store.ErrNotFound) {
			return nil // this node was taken for dead, and has nothing to add
		}
		return err
	})
}

// persist writes part of an outcome. An answer cannot be had twice, so while the
// store fails, as on a full disk, it is kept and tried again.
func (e *Engine) persist(key call.Key, write func() error) {
	for failures := 1; ; failures++ {
		err := write()
		if err != nil && failures == 1 {
			e.log.LogAttrs(e.stopped, slog.LevelError, "an outcome cannot be stored, and is kept in memory until it can",
				append(keyAttrs(key), slog.Any("error", err))...)
		}
		if err == nil || !backoff.Sleep(e.aborted, outageBackoff.After(failures)) {
			return
		}
	}
}
