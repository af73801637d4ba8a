package engine

import (
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	// clockDocument has the clock's last reading, so that a start does not depend on the system clock.
	clockDocument = "clock"
	// A node that is alone saves the time seldom. Nodes that share a store keep in step by it.
	saveClockEvery          = time.Minute
	saveClockInClusterEvery = time.Second
)

// Clock is the one by which calls are stamped.
func (e *Engine) Clock() *clock.Clock { return e.clock }

// resumeClock has the time go on from where the store left it.
func (e *Engine) resumeClock() error {
	if e.clock == nil {
		return nil
	}
	saved, err := e.store.Document(e.stopped, clockDocument)
	if err != nil {
		return err
	}
	e.clock.Resume(saved)
	e.clock.Check(e.noCallIsOverdueAt)
	return e.saveClock()
}

// keepClock notices a jump of the system clock, and keeps the saved reading fresh.
func (e *Engine) keepClock() error {
	if e.clock == nil {
		return nil
	}
	before := e.clock.Skipped(time.Time{})
	saved, err := e.store.Document(e.draining, clockDocument)
	due := e.clock.Follow(saved)
	changed := e.clock.Check(e.noCallIsOverdueAt)
	if e.clock.Skipped(time.Time{}) != before {
		e.wakeDispatchers() // whose calls may now be due
	}
	switch {
	case store.IsUnreadable(err):
		return errors.Join(err, e.store.PutDocument(e.stopped, clockDocument, nil, time.Time{}))
	case err == nil && (due || changed):
		return e.saveClock()
	}
	return err
}

func (e *Engine) saveClock() error {
	every := saveClockEvery
	if e.cluster != nil {
		every = saveClockInClusterEvery
	}
	// Another node may have just skipped ahead, which this reading must not undo.
	return e.store.UpdateDocument(e.stopped, clockDocument, func(saved []byte) []byte {
		e.clock.Follow(saved)
		return e.clock.Save(every)
	}, time.Time{})
}

func (e *Engine) noCallIsOverdueAt(t time.Time) bool {
	overdue, err := e.store.Overdue(e.draining, 1, t)
	return err == nil && len(overdue) == 0
}
