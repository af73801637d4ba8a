package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/call"
)

// Cancel ends a queued call. A running one is returned as it is, once its backend
// has been asked to stop. For any other, or if the backend cannot be asked, the
// error is [call.ErrConflict].
func (e *Engine) Cancel(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := e.store.Update(ctx, key, call.Cancel(time.Now()))
	if err == nil {
		e.logEnd(r)
	} else if errors.Is(err, call.ErrConflict) && r.State == call.Running && e.askToStop(key) {
		err = nil
	}
	return r, e.explain(err)
}

func (e *Engine) askToStop(key call.Key) bool {
	found, _ := e.slots.Load(key)
	s, running := found.(*slot)
	if running = running && s.stop != nil; running {
		s.stopping.Do(func() { close(s.stop) })
	}
	return running
}

// Act makes an operator's transition, and records it in the call and in the log.
func (e *Engine) Act(ctx context.Context, key call.Key, action call.Action, transition call.Transition) (call.Record, error) {
	r, err := e.store.Update(ctx, key, call.Recorded(action, transition))
	if err == nil {
		e.log.LogAttrs(ctx, slog.LevelWarn, "an operator acted", append(keyAttrs(key), slog.String("action", action.What), slog.String("by", action.By))...)
	}
	return r, e.explain(err)
}

// Rerun is [call.Rerun] for one of this engine's calls. A backend that keeps
// References is given a new one, or it would only repeat itself.
func (e *Engine) Rerun(key call.Key, now, deadline time.Time) call.Transition {
	onward := ""
	if l := e.lanes[key.Endpoint]; l != nil && l.KeepsReferences {
		onward = onwardReference(key.Reference)
	}
	return call.Rerun(now, deadline, onward)
}
