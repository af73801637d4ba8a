package engine

import (
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// What follows is only for a store that other nodes share.

// relayEvery is how often the other nodes are told of one call's progress, at most.
const relayEvery = 250 * time.Millisecond

// hear takes in what a change means for calls that run elsewhere.
func (e *Engine) hear(change store.Change) {
	switch {
	case change.State == 0:
		e.heard.Clear()
	case change.Stop:
		e.stopHere(change.Key)
	case change.Progress != "":
		e.heard.Store(change.Key, change.Progress)
		if e.progressed != nil {
			e.progressed(change.Key)
		}
	case change.State != call.Running:
		e.heard.Delete(change.Key)
		if l := e.lane(change.Endpoint); l != nil {
			l.vacated()
		}
	}
}

// relay tells the other nodes of a call's latest progress.
func (e *Engine) relay(key call.Key, s *slot) {
	for told := (*string)(nil); told != s.progress.Load() && s.relaying.CompareAndSwap(false, true); s.relaying.Store(false) {
		told = s.progress.Load()
		_ = e.cluster.Say(e.stopped, key, store.Note{Progress: *told}) // the next may get through
		if !backoff.Sleep(e.stopped, relayEvery) {
			return
		}
	}
}

// admitsUnasked reports whether a call can go straight to Admit, which finds a
// repeat anyway. That saves a round trip, if nothing would be spent on a repeat.
func (e *Engine) admitsUnasked(r call.Record) bool {
	return e.cluster != nil && r.Session == "" && e.allowance(r.Client).limiter == nil && e.lane(r.Endpoint) != nil && !e.Draining()
}

// borrow waits until a call that has a slot here has one among all nodes too, or its deadline has passed.
func (u *unstored) borrow(s *slot) error {
	vacated := make(chan struct{}, 1)
	defer u.lane.vacancy.Watch(func() { wakeup.Nudge(vacated) })()
	for time.Now().Before(u.record.GiveUpAt()) {
		giveBack, err := u.cluster.Borrow(u.stopped, u.lane.Path, store.Limits{Running: u.lane.Concurrency})
		if err != nil {
			return u.explain(err)
		}
		if giveBack != nil {
			s.giveBack = func() { giveBack(); u.lane.vacated() }
			return nil
		}
		select {
		case <-vacated:
		case <-time.After(crowdedRetry):
		case <-u.draining.Done():
			return errDraining()
		case <-u.waited:
			if err := u.reconsider(); err != nil {
				return err
			}
		}
	}
	return nil
}
