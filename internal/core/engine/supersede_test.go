package engine_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store"
)

// deduped lets a repeat run from a second after its call has ended.
var deduped = engine.Options{
	Wait:       time.Minute,
	Supersedes: func(first *call.Record) bool { return time.Since(first.Finished) > time.Second },
}

// loseAndOutlastWindow leaves the call "a" unknown, and the backend mended.
func (w *world) loseAndOutlastWindow() call.Record {
	w.endAfter(0, call.Lost)
	lost := w.submit(newCall("a"), deduped, call.Unknown)
	time.Sleep(2 * time.Second)
	w.answerAfter(time.Second)
	return lost
}

// onlyUnknown returns the one call that needs attention, with its request.
func (w *world) onlyUnknown() call.Record {
	w.Helper()
	listing, err := w.store.List(w.Context(), store.Filter{Attention: true}, "", 9)
	if err != nil || len(listing.Records) != 1 {
		w.Fatalf("%d calls need attention, %v; want one", len(listing.Records), err)
	}
	r, err := w.store.GetWithRequest(w.Context(), listing.Records[0].Key)
	if err != nil {
		w.Fatal(err)
	}
	return r
}

func TestRacingRepeatsKeepOneCopyOfAnUnknownCall(t *testing.T) {
	run(t, 8, func(w *world) {
		lost := w.loseAndOutlastWindow()
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { w.submit(newCall("a"), deduped, call.Done) })
		}
		callers.Wait()
		w.restart()
		time.Sleep(time.Minute)
		w.expectSent("a", "a")

		kept := w.onlyUnknown()
		if !strings.HasPrefix(kept.Reference, "a@") || string(kept.Request.Body) != "a" || !kept.Accepted.Equal(lost.Accepted) {
			w.Errorf("the copy is %+v", kept)
		}
		if last := kept.History[len(kept.History)-1]; last.What != call.EventRepeated || last.Detail != "a" {
			w.Errorf("its history ends with %+v", last)
		}
	})
}

func TestACrashAfterTheCopyMakesNoSecondOne(t *testing.T) {
	run(t, 8, func(w *world) {
		w.loseAndOutlastWindow()
		lost := w.onlyUnknown()
		w.submit(newCall("a"), deduped, call.Done)

		// With the first call back beside its copy, the store is as such a crash leaves it.
		if _, err := w.store.Update(w.Context(), key("a"), call.Erase); err != nil {
			w.Fatal(err)
		}
		if _, _, err := w.store.Admit(w.Context(), lost, store.Limits{}); err != nil {
			w.Fatal(err)
		}
		w.restart()
		w.submit(newCall("a"), deduped, call.Done)
		w.onlyUnknown()
	})
}

func TestAnUnknownCallThatCannotBeCopiedIsNotForgotten(t *testing.T) {
	run(t, 8, func(w *world) {
		w.loseAndOutlastWindow()
		before := w.store.writes.Load()
		w.store.full.Store(true)
		w.refused(newCall("a"), deduped)
		if writes := w.store.writes.Load() - before; writes != 1 {
			w.Errorf("%d writes were tried, want the copy alone", writes)
		}
		w.expect("a", call.Unknown)
		w.expectSent("a")
	})
}
