package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// outageCheck is how often a held caller, past its wait, looks at the backend.
const outageCheck = 100 * time.Millisecond

// Pending is one caller's wait for a call. Every caller waits in this one way,
// whether it made the call, repeated it or polled for it.
type Pending struct {
	// Record is the call as it was last seen.
	Record call.Record

	engine *Engine
	// These are as in the [Options].
	hold, keep bool
	// room is the caller's, and may be nil.
	room      *memory.Room
	waitUntil time.Time
	// watcher is nil if the call ended without being stored.
	watcher *watcher
	// attempt is nil unless this caller has started one, and is closed once that has freed its slot.
	attempt <-chan struct{}
	// unnamed is true for the caller that made a call without a Reference, and has not been told one.
	unnamed bool
	// reread fires when the store, which failed to show a change, should be asked again.
	reread <-chan time.Time
	// unreadable is why the store could not show it, if asking again will not help.
	unreadable error
	// vanished is set if the call was gone when the store could not say what had changed, as after a failover.
	vanished bool
}

// Await returns a call once it is final or the wait has passed, or [store.ErrNotFound].
func (e *Engine) Await(ctx context.Context, key call.Key, wait time.Duration) (call.Record, error) {
	p := Pending{engine: e, waitUntil: time.Now().Add(wait)}
	p.watch(key, false)
	if err := p.load(ctx, key); err != nil {
		p.Leave()
		return call.Record{}, err
	}
	err := p.Wait(ctx)
	return p.Record, err
}

// Wait leaves in p the call as it stands when it is final or the caller's wait ends. One
// that is not final is on disk, and has a Reference. If ctx ends, the call goes on.
func (p *Pending) Wait(ctx context.Context) error {
	if p.watcher == nil {
		return nil
	}
	defer p.Leave()
	err := p.follow(ctx)
	if p.unnamed {
		return p.answerUnnamed(ctx, err)
	}
	if err != nil {
		return err
	}
	return p.promise(ctx)
}

// watch comes before a call is read or written, so that no change can fall between the two.
func (p *Pending) watch(key call.Key, unnamed bool) {
	p.watcher = p.engine.watchers.add(key)
	p.unnamed = unnamed
	if p.unnamed {
		p.engine.unnamedCallers.Add(1)
	}
}

// Leave is for a caller that will not wait after all. The call goes on.
func (p *Pending) Leave() {
	if p.watcher == nil {
		return
	}
	p.engine.watchers.remove(p.watcher)
	p.watcher = nil
	if p.unnamed {
		p.engine.unnamedCallers.Done()
	}
}

// load reads a call that somebody else may have made.
func (p *Pending) load(ctx context.Context, key call.Key) error {
	err := p.engine.get(ctx, key, &p.Record)
	if err == nil && p.Record.Unnamed && !p.Record.State.Final() {
		// This caller has found the Reference in a list, so the call must no longer be deleted when it ends.
		p.Record, err = p.engine.store.Update(ctx, key, call.Promise)
	}
	return p.engine.storeError(err)
}

// follow keeps p.Record up to date until it is final, or the caller is to wait no longer.
func (p *Pending) follow(ctx context.Context) error {
	if p.Record.State.Final() || !p.hold && p.overdue() {
		return nil
	}
	p.awaitAttempt(ctx)
	p.takeNews(ctx)
	if !p.Record.State.Final() {
		if err := p.awaitEnd(ctx); err != nil {
			return err
		}
	}
	if p.Record.State == call.Withdrawn {
		return p.errGone()
	}
	return nil
}

// awaitAttempt keeps a caller from its answer until its call's slot is free, so that its next call need not queue.
func (p *Pending) awaitAttempt(ctx context.Context) {
	if p.attempt == nil {
		return
	}
	timer := time.NewTimer(time.Until(p.waitUntil))
	defer timer.Stop()
	select {
	case <-p.attempt:
	case <-timer.C:
	case <-ctx.Done():
	}
}

// takeNews does not wait for any.
func (p *Pending) takeNews(ctx context.Context) {
	select {
	case change := <-p.watcher.latest:
		p.refresh(ctx, change)
	default:
	}
}

func (p *Pending) awaitEnd(ctx context.Context) error {
	timer := time.NewTimer(time.Until(p.waitUntil))
	defer timer.Stop()
	var draining <-chan struct{}
	if p.unnamed {
		draining = p.engine.draining.Done()
	}
	for !p.Record.State.Final() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case change := <-p.watcher.latest:
			p.refresh(ctx, change)
		case <-p.reread:
			p.refresh(ctx, store.Change{})
		case <-timer.C:
			if !p.hold {
				return nil
			}
			timer.Reset(outageCheck)
		case <-draining:
			draining = nil
		case <-p.engine.stopped.Done():
			return p.engineStopped(ctx)
		}
		refusal := p.refusal()
		switch {
		case refusal != nil && p.keep:
			return nil
		case refusal != nil && p.withdraw(ctx, refusal):
			return refusal
		case p.unreadable != nil && p.hold: // it would wait for ever, and a refusal would say that the call did not run
			return fmt.Errorf("a call that a caller waits for cannot be read: %w", p.unreadable)
		}
		if p.unnamed && p.Record.Verifying() && p.engine.Draining() {
			return nil // this node will make no more lookups, and must not wait for this caller
		}
	}
	return nil
}

// errGone is for a call that is no longer stored. Only one that was seen to be withdrawn is known not to have run.
func (p *Pending) errGone() error {
	if p.vanished {
		return store.ErrInDoubt
	}
	return errWithdrawn()
}

func (p *Pending) overdue() bool { return !time.Now().Before(p.waitUntil) }

// refresh reads the call as a change left it. If the store cannot be read, the call
// is still on disk as it was last seen.
func (p *Pending) refresh(ctx context.Context, change store.Change) {
	r := change.Record
	var err error
	// The change may be that of an earlier call with this Reference.
	if r == nil || change.State == call.Withdrawn || !r.Accepted.Equal(p.Record.Accepted) {
		r = new(call.Record)
		err = p.engine.get(ctx, p.Record.Key, r)
	}
	p.reread = nil
	switch {
	case errors.Is(err, store.ErrNotFound), err == nil && r.Fingerprint != p.Record.Fingerprint:
		p.Record.State = call.Withdrawn
		p.vanished = change.State == 0 && p.engine.cluster != nil
	case err == nil:
		p.Record = *r
	case store.IsUnreadable(err):
		p.unreadable = err
	default:
		p.reread = time.After(storeRetry) // no other change may ever come
	}
}

// refusal says why a queued call, which nobody has been promised, should wait no longer.
func (p *Pending) refusal() error {
	switch {
	case p.Record.Shown() != call.Queued || !p.Record.Provisional:
		return nil
	case p.unnamed && p.engine.Draining():
		return errDraining()
	case p.hold && p.overdue():
		return p.engine.errOutage(&p.Record)
	}
	return nil
}

// withdraw takes a call back, and reports whether its caller can be told that it did not run.
func (p *Pending) withdraw(ctx context.Context, refusal error) bool {
	e := p.engine
	if p.Record.LostAttempts == 0 {
		_, err := e.store.Update(ctx, p.Record.Key, call.Of(&p.Record, call.Withdraw))
		return err == nil
	}
	// It may have run. A caller with no Reference cannot ask again, so is told that now.
	if p.unnamed {
		if r, err := e.store.Update(ctx, p.Record.Key, call.GiveUp(refusal.Error(), e.clock.Now())); err == nil {
			p.Record = r
			e.reportEnd(&r)
		}
	}
	return false
}

// engineStopped lets a caller go whose call will not change while this node lasts.
func (p *Pending) engineStopped(ctx context.Context) error {
	p.takeNews(ctx) // which comes first, since the store may be closed by now
	if !p.Record.State.Final() {
		p.refresh(ctx, store.Change{})
	}
	switch {
	case p.Record.State == call.Withdrawn:
		return p.errGone()
	case p.Record.State.Final(), !p.hold && !p.unnamed, p.keep:
		return nil
	case p.withdraw(ctx, errDraining()):
		return errDraining()
	case p.unnamed:
		return nil
	}
	const cause = "the gateway is shutting down and has kept the call: send it again with the same Reference for its answer"
	return &Unavailable{cause, time.Second}
}

// promise makes sure that a call which is about to be reported as accepted
// cannot be withdrawn afterwards.
func (p *Pending) promise(ctx context.Context) error {
	if !p.Record.Provisional || p.Record.State.Final() {
		return nil
	}
	promised, err := p.engine.store.Update(ctx, p.Record.Key, call.Promise)
	if errors.Is(err, store.ErrNotFound) || err == nil && promised.Fingerprint != p.Record.Fingerprint {
		return errWithdrawn()
	}
	if err == nil {
		p.Record = promised
	}
	return p.engine.storeError(err)
}
