package engine

import (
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
	r, err := e.store.Update(ctx, key, call.Cancel(time.Now()))
	if err == nil {
		e.logEnd(r)
	} else if errors.Is(err, call.ErrConflict) && r.State == call.Running {
		if l := e.lane(key.Endpoint); e.stopHere(key) {
			err = nil
		} else if e.cluster != nil && l != nil && l.Stoppable {
			err = e.cluster.Say(ctx, key, store.Note{Stop: true})
		}
	}
	return r, e.explain(err)
}

func (e *Engine) stopHere(key call.Key) bool {
	found, _ := e.slots.Load(key)
	s, running := found.(*slot)
	running = running && s.stop != nil
	if running {
		s.stopping.Do(func() { close(s.stop) })
	}
	return running
}

// Act makes an operator's transition, and records it in the call.
func (e *Engine) Act(ctx context.Context, key call.Key, action call.Action, transition call.Transition) (call.Record, error) {
	r, err := e.store.Update(ctx, key, call.Recorded(action, transition))
	return r, e.explain(err)
}

// Rerun is [call.Rerun] for one of this engine's calls. A backend that keeps
// References is given a new one, or it would only repeat itself.
func (e *Engine) Rerun(key call.Key, now, deadline time.Time) call.Transition {
	onward := ""
	if l := e.lane(key.Endpoint); l != nil && l.KeepsReferences {
		onward = newUpstreamReference(key.Reference)
	}
	return call.Rerun(now, deadline, onward)
}
