package engine

import (
	"context"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// supersede frees the Reference of a final call for a new one. It does nothing if the call
// is no longer as it was read: a racing repeat may have replaced it, or an operator acted on it.
func (e *Engine) supersede(ctx context.Context, first *call.Record) error {
	// The copy comes first, so a crash between the two writes loses nothing.
	if first.State == call.Unknown && !first.Callback.State.Owed() {
		if err := e.keepUnknown(ctx, first); err != nil {
			return err
		}
	}
	_, err := e.store.Update(ctx, first.Key, func(r call.Record) (call.Record, error) {
		if !sameEnd(&r, first) {
			return r, call.ErrConflict
		}
		return call.Forget(first.Accepted)(r)
	})
	return err
}

func sameEnd(a, b *call.Record) bool {
	return a.Accepted.Equal(b.Accepted) && a.State == b.State && a.Finished.Equal(b.Finished)
}

// keepUnknown copies an Unknown call to a Reference of its own, since an operator has yet
// to find out whether it ran. The copy is final, so only an operator can take it further.
func (e *Engine) keepUnknown(ctx context.Context, first *call.Record) error {
	kept, err := e.store.GetWithRequest(ctx, first.Key)
	if err != nil {
		return err
	}
	if !sameEnd(&kept, first) {
		return call.ErrConflict
	}
	kept = kept.WithEvent(e.clock.Now(), call.EventRepeated, first.Reference)
	kept.Cause += "; an identical call has since taken its Reference, " + first.Reference
	kept.Callback = call.Callback{} // its receiver has been told, and knows only the old Reference

	// Every repeat makes the same name, so there is one copy. The attempt is in
	// it because a call that was copied before a crash may since have been run again.
	kept.Reference = fmt.Sprintf("%s@%d.%d", first.Reference, first.Accepted.UnixNano(), first.Attempt)
	_, _, err = e.store.Admit(ctx, kept, store.Limits{})
	return err
}
