package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/xpc"
)

// ActOnCall serves a POST to /_/calls/ID. It returns the call as it then is, for the caller to be sent.
func (a *Routes) ActOnCall(x *httpio.Exchange, id string) (call.Record, error) {
	o, err := a.readOrder(x)
	if err != nil {
		return call.Record{}, err
	}
	key, ok := feed.KeyOf(id)
	if !ok {
		return call.Record{}, live.ErrNotFound
	}
	now := a.Engine.Clock().Now()
	transition, needs, err := a.transitionFor(x.R.Context(), key, o, now)
	if err != nil {
		return call.Record{}, err
	}

	action := call.Action{At: now, By: x.Caller.Name, What: o.Action, Note: o.Note}
	r, err := a.Engine.Act(x.R.Context(), key, action, transition)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return r, live.ErrNotFound
	case errors.Is(err, call.ErrConflict) && o.Action == "release" && a.mayStillCommit(r):
		return r, httpio.Refusef(http.StatusConflict, "the backend may be working on this call until %s (verify.quiet), "+
			"so nobody can know yet that it did not run", r.Verification.QuietEnds().UTC().Format(time.RFC3339))
	case errors.Is(err, call.ErrConflict) && o.Correct && r.State == call.Done && !r.Settled:
		return r, httpio.Refusef(http.StatusConflict, "this call's answer came from its backend, so it cannot be corrected; "+
			"if one was released, a new call has taken its Reference")
	case errors.Is(err, call.ErrConflict):
		return r, httpio.Refusef(http.StatusConflict, "%s is for %s; this call is %s", o.Action, needs, describeState(r))
	case err != nil:
		return r, err
	}
	a.Record(x, o.Action, key, o.Note)
	return r, nil
}

func describeState(r call.Record) string {
	if r.Callback.State == 0 {
		return r.Shown().String()
	}
	return r.Shown().String() + ", and its callback " + r.Callback.State.String()
}

// transitionFor returns what an order does, and in words the calls that it can be done to.
func (a *Routes) transitionFor(
	ctx context.Context, key call.Key, o order, now time.Time,
) (_ call.Transition, needs string, _ error) {
	const unknown = "a call whose outcome is unknown"
	const orCorrected = `, or, with "correct": true (--correct), for one that an operator has decided`
	switch o.Action {
	case "rerun":
		transition, ok := a.Engine.Rerun(key, now)
		if !ok {
			return nil, "", httpio.Refusef(http.StatusConflict,
				"%s no longer has a backend, so nothing can run there", key.Endpoint)
		}
		return transition, unknown + ", and whose request was not lost to damage", nil
	case "settle":
		answer, err := readAnswer(o.Result)
		shown := fmt.Sprintf("%.*s", maxShownAnswer, bytes.TrimSpace(answer.Result.Body))
		return o.decide(call.Resolve(answer, shown, now)), unknown + orCorrected, err
	case "release":
		return o.decide(a.release(now)), unknown + orCorrected, nil
	case "verify":
		transition, err := a.verifyNow(ctx, key, now)
		return transition, unknown + ", or is being verified", err
	case "redeliver":
		return call.Redeliver(now), "a callback that is parked, dismissed or delivered", nil
	case "dismiss":
		return call.Dismiss, "a callback that is parked", nil
	case "cancel":
		return call.Cancel(now), "a call that is queued (a DELETE of a running call asks its backend to stop)", nil
	}
	return nil, "", httpio.Refusef(http.StatusBadRequest,
		"%s is not an action: those are rerun, settle, release, verify, redeliver, dismiss and cancel", excerpt.Quote(o.Action))
}

// mayStillCommit counts no time that the clock has skipped.
func (a *Routes) mayStillCommit(r call.Record) bool {
	clock := a.Engine.Clock()
	return r.MayStillCommit(clock.Now().Add(-clock.Skipped(r.Verification.LostAt)))
}

func (a *Routes) release(now time.Time) call.Transition {
	return func(r call.Record) (call.Record, error) {
		if a.mayStillCommit(r) {
			return r, call.ErrConflict
		}
		return call.Release(now)(r)
	}
}

// decide keeps an operator from overruling another without meaning to, as when both work through one list.
func (o order) decide(transition call.Transition) call.Transition {
	return func(r call.Record) (call.Record, error) {
		if r.State.Final() && r.State != call.Unknown && !o.Correct {
			return r, call.ErrConflict
		}
		return transition(r)
	}
}

func (a *Routes) verifyNow(ctx context.Context, key call.Key, now time.Time) (call.Transition, error) {
	r, err := a.Engine.Find(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return nil, live.ErrNotFound
	} else if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(r.History, func(e call.Event) bool { return e.What == call.EventRepeated }) {
		return nil, httpio.Refusef(http.StatusConflict,
			"an identical call was made after this one, and a lookup cannot tell which of them ran")
	}
	transition, ok := a.Engine.VerifyNow(r, now)
	if !ok {
		return nil, httpio.Refusef(http.StatusConflict, "%s has no verify table for %s", key.Endpoint, excerpt.Quote(r.Method))
	}
	return transition, nil
}

// maxShownAnswer is how much of an operator's answer stays in the call's history.
const maxShownAnswer = 200

// readAnswer checks the answer that an operator gives a call, and writes it afresh.
func readAnswer(given []byte) (call.Outcome, error) {
	answer, err := format.Stored().Read(call.Payload{Format: format.Own, Body: given})
	if err != nil || answer.Call() != nil {
		return call.Outcome{}, httpio.Refusef(http.StatusBadRequest,
			`settle needs a "result": {"response": …}, or {"fault": {"code": …, "text": "…"}}`)
	}
	var outcome call.Outcome
	if fault, ok := answer.Message.(*xpc.Fault); ok {
		outcome.Faulted = true
		outcome.FaultCode = fault.Code
	}
	outcome.Result, err = format.Stored().Write(answer, format.Own, call.Style{})
	return outcome, err
}
