package engine_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store"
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

// stored lists the calls that are on disk.
func (w *world) stored() []call.Record {
	w.Helper()
	synctest.Wait()
	listing, err := w.store.List(w.Context(), store.Filter{}, "", 100)
	if err != nil {
		w.Fatal(err)
	}
	return listing.Records
}

func TestACallThatWaitedLooksLikeOneThatDidNot(t *testing.T) {
	for _, options := range []engine.Options{held, wait(time.Minute)} {
		run(t, 1, func(w *world) {
			w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
				time.Sleep(time.Second)
				return call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: []byte("as " + d.Reference)}}
			})
			w.submit(newCall("ahead"), atOnce, call.Running)
			got := w.submit(newCall(""), options, call.Done)
			if got.Reference != "" || string(got.Result.Body) != "as " || len(w.stored()) != 1 {
				w.Errorf("it has the Reference %q, ran %s, and left %d calls", got.Reference, got.Result.Body, len(w.stored()))
			}
		})
	}
}

func TestACallThatSomebodyElseAsksAboutIsKept(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(time.Second)
		w.submit(newCall("ahead"), atOnce, call.Running)
		go w.submit(newCall(""), held, call.Done)
		reference := w.stored()[0].Reference
		if got, err := w.Await(w.Context(), key(reference), time.Minute); got.State != call.Done || reference == "ahead" {
			w.Errorf("%s is %v, %v", reference, got.State, err)
		}
		w.expect(reference, call.Done)
	})
}

func TestAnUnknownCallIsStoredUnlessItIsTheGatewaysOwn(t *testing.T) {
	run(t, 1, func(w *world) {
		w.endAfter(time.Second, call.Lost)
		own := newCall("")
		own.Internal = true
		w.submit(own, held, call.Unknown)
		got := w.submit(newCall(""), held, call.Unknown)
		w.restart()
		if stored := w.stored(); len(stored) != 1 || stored[0].Reference != got.Reference || !stored[0].NeedsAttention() {
			w.Errorf("its Reference is %q, and the store has %+v", got.Reference, stored)
		}
	})
}

func TestAFullDiskRefusesOnlyACallThatCannotHaveRun(t *testing.T) {
	run(t, 1, func(w *world) {
		w.store.full.Store(true)
		w.endAfter(0, call.Lost)
		idempotent := newCall("")
		idempotent.MaxResends = 3
		for _, r := range []call.Record{newCall(""), idempotent} {
			w.submit(r, held, call.Unknown)
		}
		w.goDown()
		w.refused(newCall(""), held)
		w.answerAfter(0)
		w.store.full.Store(false)
		time.Sleep(time.Minute)
		w.expectSent("", "")
	})
}

func TestAStoredCallIsNotRefusedWhenItsPromiseCannotBeWritten(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(10 * time.Second)
		w.submit(newCall("ahead"), atOnce, call.Running)
		time.AfterFunc(time.Second, func() { w.store.full.Store(true) })
		got := w.submit(newCall(""), wait(2*time.Second), call.Queued)
		w.store.full.Store(false)
		time.Sleep(time.Minute)
		w.expect(got.Reference, call.Done)
	})
}

func TestAHeldCallerIsNotRefusedAtAShutdownWhileAnotherNodeRunsItsCall(t *testing.T) {
	for limit, want := range map[time.Duration]call.State{time.Minute: call.Done, time.Second: call.Unknown} {
		run(t, 1, func(w *world) {
			w.answerAfter(10 * time.Second)
			if err := w.Pause(w.Context(), path, true); err != nil {
				w.Fatal(err)
			}
			answered := make(chan call.Record)
			go func() { answered <- w.submit(newCall(""), engine.Options{Wait: time.Hour, Hold: true}, want) }()
			reference := w.stored()[0].Reference
			other := w.node(remoteStore{w.store})
			defer other.Drain(w.Context())
			if err := other.Pause(w.Context(), path, false); err != nil { // which only that node hears of
				w.Fatal(err)
			}
			w.expect(reference, call.Running)
			w.drain(limit)
			if got := <-answered; want == call.Unknown && got.Reference != reference {
				w.Errorf("it was not told its Reference: %+v", got)
			}
		})
	}
}
