package engine

import (
	"context"
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
)

// answerUnnamed ends the wait of a caller whose call had no Reference, and was stored
// under one that the gateway made up. err is why the wait ended, if the call did not.
func (p *Pending) answerUnnamed(ctx context.Context, err error) error {
	r := &p.Record
	_, refused := errors.AsType[*Unavailable](err)
	switch {
	case refused:
		return err
	case r.Disposable():
		p.engine.discard(r.Key)
		r.Reference = ""
		return nil
	case r.State.Final():
		return nil
	}

	// The call goes on without its caller, so it is kept like any other. It is on
	// disk and will run even if this write fails, so that must not be a refusal.
	if promised, err := p.engine.store.Update(context.WithoutCancel(ctx), r.Key, call.Promise); err == nil {
		*r = promised
	}
	if err == nil && p.hold {
		// Its caller cannot poll, and all that can be said in truth is that it may run.
		*r = call.Doubt(*r, "the gateway shut down, and has kept the call under the Reference "+r.Reference, p.engine.clock.Now())
	}
	return err
}

// discard deletes a call that nobody can ask about again. Its caller's answer does
// not wait for that, and if it fails the call expires as others do.
func (e *Engine) discard(key call.Key) {
	e.unnamedCallers.Go(func() {
		if _, err := e.store.Update(context.Background(), key, call.Discard); !overtaken(err) {
			e.logIfFailed(err)
		}
	})
}
