package engine

import (
	"errors"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	sweepEvery = time.Second
	sweepBatch = 256
)

// sweeper makes the changes that only the passing of time brings about. Every
// node runs one: each change is conditional, so it is made once.
type sweeper struct{ *Engine }

func (s sweeper) run() {
	for backoff.Sleep(s.draining, sweepEvery) {
		s.logIfFailed(errors.Join(s.keepClock(), s.recoverOrphans(), s.abandonOverdue(), s.expire()))
		if s.cluster != nil {
			s.logIfFailed(s.readPauses(s.current.Load()))
		}
	}
}

// recoverOrphans treats each call whose node died as an attempt that was lost.
func (s sweeper) recoverOrphans() error {
	return s.updateAll(
		func() ([]call.Record, error) { return s.store.Orphans(s.draining, sweepBatch) },
		func(r call.Record) call.Transition { return call.Recover(r, s.clock.Now()) })
}

func (s sweeper) abandonOverdue() error {
	now := s.clock.Now()
	return s.updateAll(
		func() ([]call.Record, error) { return s.store.Overdue(s.draining, sweepBatch, now) },
		func(call.Record) call.Transition { return call.Abandon(now) })
}

func (s sweeper) expire() error {
	g := s.current.Load()
	results := s.clock.Ago(g.Retention)
	records := s.clock.Ago(g.Remember)
	if err := untilDone(func() (bool, error) { return s.store.Expire(s.draining, results, records, s.clock.Age) }); err != nil {
		return err
	}
	// This is now, unless the clock has skipped so lately that a session from before may still be alive.
	kept := s.clock.Ago(2 * call.SessionIdle).Add(2 * call.SessionIdle)
	return untilDone(func() (bool, error) { return s.store.ExpireKept(s.draining, kept) })
}

// untilDone repeats a step of bounded work while it reports that more may be left.
func untilDone(step func() (more bool, err error)) error {
	for {
		if more, err := step(); !more || err != nil {
			return err
		}
	}
}

// updateAll changes the calls that list returns, batch after batch. A batch's
// updates are made at once, so that the store can commit them together.
func (s sweeper) updateAll(list func() ([]call.Record, error), transition func(call.Record) call.Transition) error {
	for {
		records, err := list()
		if err != nil {
			return err
		}
		failures := make(chan error, len(records))
		var updates sync.WaitGroup
		for _, r := range records {
			updates.Go(func() {
				updated, err := s.store.Update(s.draining, r.Key, transition(r))
				if err == nil && !r.State.Final() { // a final one was listed only for its callback
					s.reportEnd(&updated)
				} else if err != nil && !overtaken(err) {
					failures <- err
				}
			})
		}
		updates.Wait()
		close(failures)
		if err := <-failures; err != nil || len(records) < sweepBatch {
			return err
		}
	}
}
