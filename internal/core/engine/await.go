package engine

import (
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// outageCheck is how often a held caller, past its wait, looks at the backend.
const outageCheck = 100 * time.Millisecond

// Await returns a call once it is final or the wait has passed, or
// [store.ErrNotFound].
func (e *Engine) Await(ctx context.Context, key call.Key, wait time.Duration) (call.Record, error) {
	w := e.watchers.add(key)
	defer e.watchers.remove(w)
	r, err := e.store.Get(ctx, key)
	if err != nil {
		return r, e.explain(err)
	}
	return e.await(ctx, w, r, Options{Wait: wait})
}

// await follows a stored call. The watcher was added before r was read, so no
// change can fall between the two.
func (e *Engine) await(ctx context.Context, w *watcher, r call.Record, p Options) (call.Record, error) {
	if r.State.Final() || p.Wait == 0 && !p.Hold {
		return e.promise(ctx, r)
	}
	timer := time.NewTimer(p.Wait)
	defer timer.Stop()
	var unread <-chan time.Time
	follow := func(change store.Change) {
		var read bool
		r, read = e.refresh(ctx, r, change)
		if read {
			unread = nil
		} else {
			unread = time.After(storeRetry) // no other change may ever come
		}
	}
	for !r.State.Final() {
		select {
		case <-ctx.Done():
			return r, ctx.Err()
		case change := <-w.latest:
			follow(change)
		case <-unread:
			follow(store.Change{})
		case <-timer.C:
			if !p.Hold {
				return e.promise(ctx, r)
			}
			if l := e.lane(r.Endpoint); l != nil && r.State == call.Queued && r.Provisional {
				if down := l.errDown(r.Accepted); down != nil && e.withdraw(ctx, r) {
					return call.Record{}, down
				}
			}
			timer.Reset(outageCheck)
		case <-e.stopped.Done():
			if len(w.latest) > 0 { // the store may be closed by now, so news that has come counts first
				continue
			}
			return e.awaitNoLonger(ctx, r, p)
		}
	}
	if r.State == call.Withdrawn {
		return call.Record{}, errWithdrawn()
	}
	return r, nil
}

func errWithdrawn() error {
	return &Unavailable{"the call was withdrawn before it could be sent", time.Second}
}

// refresh returns the call as a change left it. If the store cannot be read, the
// call is still on disk as it was last seen.
func (e *Engine) refresh(ctx context.Context, last call.Record, change store.Change) (_ call.Record, read bool) {
	var r call.Record
	var err error
	// A withdrawal may be that of an earlier call with this Reference.
	if change.Record != nil && change.State != call.Withdrawn {
		r = *change.Record
	} else {
		r, err = e.store.Get(ctx, last.Key)
	}
	switch {
	case errors.Is(err, store.ErrNotFound), err == nil && r.Fingerprint != last.Fingerprint:
		last.State = call.Withdrawn
		return last, true
	case err == nil:
		return r, true
	}
	return last, false
}

// promise makes sure that a call which is about to be reported as accepted
// cannot be withdrawn afterwards.
func (e *Engine) promise(ctx context.Context, r call.Record) (call.Record, error) {
	if !r.Provisional || r.State.Final() {
		return r, nil
	}
	promised, err := e.store.Update(ctx, r.Key, call.Promise)
	if errors.Is(err, store.ErrNotFound) || err == nil && promised.Fingerprint != r.Fingerprint {
		return call.Record{}, errWithdrawn()
	}
	return promised, e.explain(err)
}

func (e *Engine) withdraw(ctx context.Context, r call.Record) bool {
	_, err := e.store.Update(ctx, r.Key, call.Withdraw)
	return err == nil
}

// awaitNoLonger lets a caller go when the engine has stopped.
func (e *Engine) awaitNoLonger(ctx context.Context, r call.Record, p Options) (call.Record, error) {
	r, _ = e.refresh(ctx, r, store.Change{})
	switch {
	case r.State == call.Withdrawn:
		return call.Record{}, errWithdrawn()
	case r.State.Final() || !p.Hold:
		return e.promise(ctx, r)
	case e.withdraw(ctx, r):
		return call.Record{}, errDraining()
	}
	return call.Record{}, &Unavailable{"the gateway is shutting down and has kept the call: send it again with the same Reference for its answer", time.Second}
}
