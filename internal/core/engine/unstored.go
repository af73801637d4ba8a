package engine

import (
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// unstored is a call without a Reference. It goes through the same states as
// any other, in memory, and is written to disk only if it outlasts its caller's
// patience.
type unstored struct {
	*Engine
	lane     *lane
	record   call.Record
	patience Options
	waited   <-chan time.Time
	// gone reports whether the caller has hung up.
	gone func() bool
}

var errOutOfPatience = errors.New("the caller's wait has passed")

func (e *Engine) runUnstored(ctx context.Context, r call.Record, p Options) (call.Record, error) {
	l, err := e.enter(&r)
	if err != nil {
		return call.Record{}, err
	}
	defer l.work.Done()
	timer := time.NewTimer(p.Wait)
	defer timer.Stop()
	u := &unstored{Engine: e, lane: l, record: r, patience: p, waited: timer.C, gone: func() bool { return ctx.Err() != nil }}

	for !u.record.State.Final() {
		s, err := u.takeTurn()
		if errors.Is(err, errOutOfPatience) {
			var kept call.Record
			kept, err = u.keep(e.limits(l, r.Client))
			if err == nil {
				return kept, nil
			}
		}
		switch {
		case err != nil && u.record.LostAttempts > 0:
			// A refusal would say that it has not run.
			u.record, _ = call.GiveUp(err.Error(), time.Now())(u.record) // which is Queued, so cannot conflict
		case err != nil:
			return call.Record{}, err
		case s == nil: // its deadline passed
		default:
			if kept, handedOver := u.attempt(s); handedOver {
				return kept, nil
			}
		}
	}
	if !p.Quiet {
		e.logEnd(u.record)
	}
	return u.record, nil
}

// takeTurn waits until the call is due and has a slot, and starts it.
func (u *unstored) takeTurn() (*slot, error) {
	s, err := u.acquire()
	if s != nil && u.cluster != nil {
		err = u.borrow(s)
		if err != nil {
			s.release()
		}
	}
	if err != nil {
		return nil, err
	}
	// The timers have shown the call to be due, whatever the wall clock has done.
	now := time.Now()
	u.record.Due = now
	u.record, err = call.Start(now)(u.record)
	if u.record.State == call.Running {
		return s, nil
	}
	if s != nil {
		s.release()
	}
	return nil, err
}

// acquire returns no slot only once the call's deadline has passed.
func (u *unstored) acquire() (*slot, error) {
	gate := &u.lane.gate
	if !time.Now().Before(u.record.Due) {
		if s := gate.tryAcquire(); s != nil {
			return s, nil
		}
	}
	due := time.After(time.Until(u.record.Due))
	deadline := time.After(time.Until(u.record.GiveUpAt()))
	var turn <-chan *slot
	for {
		select {
		case <-due:
			all, own := gate.waiting(u.record.Client)
			if quota := u.allowance(u.record.Client); quota.Queue > 0 && own >= quota.Queue {
				return nil, quota.errFull(u.lane.Path)
			} else if all >= u.lane.Queue {
				return nil, u.lane.errFull()
			}
			t := gate.join(u.record.Client)
			defer gate.leave(t)
			turn = t.turn
		case s := <-turn:
			return s, nil
		case <-deadline:
			u.record.Deadline = time.Time{}
			return nil, nil
		case <-u.draining.Done():
			return nil, errDraining()
		case <-u.waited:
			if err := u.reconsider(); err != nil {
				return nil, err
			}
		}
	}
}

// reconsider says why a call that has waited long enough should wait in memory no more.
func (u *unstored) reconsider() error {
	if !u.patience.Hold {
		return errOutOfPatience
	}
	if err := u.lane.errDown(u.record.Accepted); err != nil {
		return err
	}
	if u.gone() {
		return errOutOfPatience // so that it waits on disk
	}
	u.waited = time.After(outageCheck)
	return nil
}

// attempt sends the call. If the caller's patience ends first, the call is
// stored, and from then on is like any other.
func (u *unstored) attempt(s *slot) (kept call.Record, handedOver bool) {
	if u.patience.Hold {
		u.end(s, u.send(u.lane, s, u.record))
		return kept, false
	}
	outcomes := make(chan call.Outcome, 1)
	u.lane.work.Go(func() { outcomes <- u.send(u.lane, s, u.record) })
	select {
	case outcome := <-outcomes:
		u.end(s, outcome)
		return kept, false
	case <-u.waited:
		return u.handOver(s, outcomes)
	}
}

func (u *unstored) end(s *slot, outcome call.Outcome) {
	s.release()
	u.record, _ = call.Settle(u.record.Attempt, outcome, time.Now())(u.record) // which is Running, so cannot conflict
}

func (u *unstored) handOver(s *slot, outcomes <-chan call.Outcome) (call.Record, bool) {
	kept, err := u.keep(store.Limits{}) // it has a slot already, so no limit applies
	if err != nil {
		// It is running, so it cannot be refused: its caller has to wait on.
		u.patience.Hold = true
		u.waited = time.After(0)
		u.end(s, <-outcomes)
		return call.Record{}, false
	}
	if s.giveBack != nil { // its record counts it now
		s.giveBack()
	}
	withdraw := u.publish(kept.Key, s)
	u.lane.work.Go(func() {
		defer s.release()
		defer withdraw()
		u.settle(kept, <-outcomes)
	})
	return kept, true
}

// keep stores the call under a new Reference.
func (u *unstored) keep(limits store.Limits) (call.Record, error) {
	r := u.record
	r.Reference = newReference()
	stored, _, err := u.put(u.lane, r, limits)
	return stored, err
}
