package engine_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

func TestAQuickCallWithoutAReferenceTouchesNoDisk(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(time.Second)
		got := w.submit(newCall(""), wait(2*time.Second), call.Done)
		if got.Reference != "" || w.store.writes.Load() != 0 {
			w.Errorf("Reference %q, %d writes", got.Reference, w.store.writes.Load())
		}
	})
}

func TestASlowCallWithoutAReferenceIsStoredFirst(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(10 * time.Second)
		running := w.submit(newCall(""), wait(time.Second), call.Running)
		queued := w.submit(newCall(""), wait(time.Second), call.Queued)
		async := w.submit(newCall(""), atOnce, call.Queued)
		w.expect(running.Reference, call.Running)
		time.Sleep(time.Minute)
		for _, r := range []call.Record{running, queued, async} {
			if w.expect(r.Reference, call.Done); len(r.Reference) < 26 {
				w.Errorf("the Reference %q could be guessed", r.Reference)
			}
		}
		w.expectSent("", "", "")
	})
}

func TestAHeldCallerWaitsThroughTheQueueAndTheCall(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(20 * time.Second)
		for _, reference := range []string{"", "a"} {
			w.submit(newCall("ahead of "+reference), atOnce, call.Running)
			w.submit(newCall(reference), held, call.Done)
			synctest.Wait()
		}
	})
}

func TestAHeldCallLeavesNothingBehindInAnOutage(t *testing.T) {
	run(t, 1, func(w *world) {
		w.goDown()
		for _, reference := range []string{"", "a"} {
			start := time.Now()
			if cause := w.refused(newCall(reference), held); cause != "connection refused" || time.Since(start) < held.Wait || time.Since(start) > held.Wait+outageCheck {
				w.Errorf("%q after %v", cause, time.Since(start))
			}
		}
		w.answerAfter(0)
		time.Sleep(time.Minute)
		w.expect("a", 0)
		w.expectSent()
	})
}

const outageCheck = 100 * time.Millisecond

func TestAHeldCallIsNotRefusedOnOldNews(t *testing.T) {
	for _, reference := range []string{"", "a"} {
		run(t, 1, func(w *world) {
			w.goDown()
			w.submit(newCall("probe"), atOnce, call.Running)
			time.Sleep(time.Minute)
			for tries := w.triesSoFar(); w.triesSoFar() == tries; {
				time.Sleep(10 * time.Millisecond)
			}
			w.answerAfter(0) // seconds before the next try
			w.submit(newCall(reference), held, call.Done)
		})
	}
}

func TestACallThatMayHaveRunIsNeverRefused(t *testing.T) {
	run(t, 1, func(w *world) {
		w.behave(func(context.Context, call.Delivery) call.Outcome {
			w.goDown()
			return call.Outcome{Verdict: call.Lost}
		})
		r := newCall("")
		r.MaxResends = 3
		w.submit(r, held, call.Unknown)
	})
}

func TestHeldCallsDoNotPileUpInMemory(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(30 * time.Second)
		w.submit(newCall("ahead"), atOnce, call.Running)
		scheduled := newCall("")
		scheduled.Due = time.Now().Add(time.Minute)
		for _, r := range []call.Record{scheduled, newCall("")} {
			ctx, hangUp := context.WithTimeout(w.Context(), 3*time.Second)
			_, _ = w.Submit(ctx, r, held)
			hangUp()
		}
		if status, _ := w.Status(w.Context(), path); status.Queued != 2 {
			w.Errorf("%d are queued on disk", status.Queued)
		}
		time.Sleep(2 * time.Minute)
		w.expectSent("ahead", "", "")
	})
}

func TestAHeldCallStaysOnceAnotherCallerIsToldOfIt(t *testing.T) {
	run(t, 1, func(w *world) {
		w.goDown()
		done := make(chan call.Record)
		go func() { done <- w.submit(newCall("a"), held, call.Done) }()
		synctest.Wait()
		w.submit(newCall("a"), atOnce, call.Queued)
		time.Sleep(time.Minute)
		w.answerAfter(0)
		<-done
		w.expectSent("a")
	})
}
