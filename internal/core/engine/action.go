package engine

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Cancel ends a queued call. A running one is returned as it is, once its backend
// has been asked to stop. For any other, or if the backend cannot be asked, the
// error is [call.ErrConflict].
func (e *Engine) Cancel(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := e.store.Update(ctx, key, call.Cancel(e.clock.Now()))
	switch {
	case err == nil:
		e.reportEnd(&r)
	case errors.Is(err, call.ErrConflict) && r.State == call.Running && !r.Verifying():
		err = e.askToStop(ctx, &r)
	}
	return r, e.storeError(err)
}

// askToStop passes a caller's wish to the node that is running its call.
func (e *Engine) askToStop(ctx context.Context, r *call.Record) error {
	if e.stopHere(r.Key) {
		return nil
	}
	if ep := e.endpoint(r.Endpoint); e.cluster != nil && ep != nil && ep.capabilitiesFor(r).Stoppable {
		return e.cluster.Say(ctx, r.Key, store.Note{Stop: true})
	}
	return call.ErrConflict
}

// stopHere reports whether this node is running the call, at a backend that can be asked to stop.
func (e *Engine) stopHere(key call.Key) bool {
	s := e.running.slotOf(key)
	if s == nil || s.stop == nil {
		return false
	}
	s.stopOnce.Do(func() { close(s.stop) })
	return true
}

// Act makes an operator's transition, and records it in the call.
func (e *Engine) Act(ctx context.Context, key call.Key, action call.Action, transition call.Transition) (call.Record, error) {
	r, err := e.store.Update(ctx, key, call.Recorded(action, transition))
	return r, e.storeError(err)
}

// Rerun is [call.Rerun] for one of this engine's calls, unless its endpoint has no backend.
func (e *Engine) Rerun(key call.Key, now time.Time) (_ call.Transition, ok bool) {
	ep := e.endpoint(key.Endpoint)
	if ep == nil {
		return nil, false
	}
	return func(r call.Record) (call.Record, error) {
		deadline := now.Add(cmp.Or(r.QueueTimeout, ep.QueueTimeout))
		return call.Rerun(now, deadline, ep.referenceForRerun(&r))(r)
	}, true
}

// referenceForRerun is new for a backend that keeps References, which would otherwise only repeat itself.
func (ep *activeEndpoint) referenceForRerun(r *call.Record) string {
	if !ep.capabilitiesFor(r).KeepsReferences {
		return ""
	}
	return newUpstreamReference(r.Reference)
}
