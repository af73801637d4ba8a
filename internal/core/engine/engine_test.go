package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
)

func TestRepeatsJoinTheFirst(t *testing.T) {
	run(t, 4, func(w *world) {
		w.answerAfter(time.Second)
		var callers sync.WaitGroup
		for range 200 {
			callers.Go(func() {
				if got := w.submit(newCall("a"), wait(time.Minute), call.Done); string(got.Result.Body) != "a" {
					w.Errorf("got %q", got.Result.Body)
				}
			})
		}
		callers.Wait()
		other := newCall("a")
		other.Fingerprint[0]++
		if _, err := w.Submit(w.Context(), other, atOnce); !errors.Is(err, engine.ErrMismatch) {
			w.Errorf("another call with the Reference: %v", err)
		}
		w.expectSent("a")
	})
}

func TestAFreeSlotMeansTwoWritesAndARepeatNone(t *testing.T) {
	run(t, 4, func(w *world) {
		w.answerAfter(time.Second)
		w.submit(newCall("a"), atOnce, call.Running)
		w.submit(newCall("a"), wait(time.Minute), call.Done)
		if writes := w.store.writes.Load(); writes != 2 {
			w.Errorf("%d writes", writes)
		}
	})
}

func TestACallerThatHangsUpCancelsNothing(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(5 * time.Second)
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		if _, err := w.Submit(ctx, newCall("a"), wait(time.Minute)); !errors.Is(err, context.DeadlineExceeded) {
			w.Errorf("got %v", err)
		}
		time.Sleep(5 * time.Second)
		w.expect("a", call.Done)
	})
}

func TestTheQueueIsBoundedAndKeepsItsOrder(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(time.Second)
		order := []string{"0"}
		w.submit(newCall("0"), atOnce, call.Running)
		for i := range w.endpoint.Queue {
			order = append(order, fmt.Sprint(i+1))
			w.submit(newCall(order[i+1]), atOnce, call.Queued)
		}
		if cause := w.refused(newCall("extra"), atOnce); !strings.Contains(cause, "the limit is 100 calls (endpoint.queue)") {
			w.Error(cause)
		}
		w.expect("extra", 0)
		time.Sleep(1500 * time.Millisecond)
		w.submit(newCall("extra"), wait(time.Hour), call.Done)
		w.expectSent(append(order, "extra")...)
	})
}

func TestConcurrencyBoundsStoredAndUnstoredCallsTogether(t *testing.T) {
	run(t, 3, func(w *world) {
		w.answerAfter(time.Second)
		start := time.Now()
		var callers sync.WaitGroup
		for i := range 30 {
			callers.Go(func() { w.submit(newCall([]string{"", fmt.Sprint(i)}[i%2]), wait(time.Minute), call.Done) })
		}
		callers.Wait()
		if w.peak != 3 || time.Since(start) != 10*time.Second {
			w.Errorf("%d ran at once, and all took %v", w.peak, time.Since(start))
		}
	})
}

func TestAnOutageQueuesCallsAndProbesWithOne(t *testing.T) {
	run(t, 8, func(w *world) {
		w.goDown()
		var want []string
		for i := range 8 {
			want = append(want, fmt.Sprint(i))
			w.submit(newCall(want[i]), wait(time.Second), call.Queued)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if status, _ := w.Status(w.Context(), path); status.Down != "connection refused" || status.Queued != 8 || w.tries > 25 {
			w.Errorf("%+v after %d tries", status, w.tries)
		}
		w.answerAfter(30 * time.Second)
		time.Sleep(6 * time.Second)      // the longest pause between probes, and a second to open up by degrees
		for _, reference := range want { // none waits for the probe's answer
			w.expect(reference, call.Running)
		}
		slices.Sort(w.sent)
		w.expectSent(want...)
	})
}

func TestADeadlinePassesInTheQueue(t *testing.T) {
	run(t, 1, func(w *world) {
		w.goDown()
		w.submit(newCall("first"), atOnce, call.Running)
		for _, reference := range []string{"second", ""} {
			if got := w.submit(newCall(reference), wait(time.Hour), call.Undelivered); !strings.Contains(got.Cause, "queue_timeout") {
				w.Error(got.Cause)
			}
		}
		if got := w.expect("first", call.Undelivered); !strings.Contains(got.Cause, "connection refused") {
			w.Error(got.Cause)
		}
	})
}

func TestALostCallIsNotSentAgainUnlessIdempotent(t *testing.T) {
	run(t, 2, func(w *world) {
		w.endAfter(time.Second, call.Lost)
		w.submit(newCall("once"), wait(time.Minute), call.Unknown)
		again := newCall("again")
		again.MaxResends = 2
		w.submit(again, wait(time.Minute), call.Unknown)
		w.submit(newCall("once"), atOnce, call.Unknown)
		w.expectSent("once", "again", "again", "again")
	})
}

func TestAnAttemptTimesOut(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(time.Hour)
		if got := w.submit(newCall("a"), wait(time.Hour), call.Unknown); !strings.Contains(got.Cause, "within 1m0s (endpoint.timeout)") {
			w.Error(got.Cause)
		}
	})
}

func TestADeferredCallWaitsAsLongAsItIsTold(t *testing.T) {
	run(t, 1, func(w *world) {
		w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
			if d.Attempt == 1 {
				return call.Outcome{Verdict: call.Deferred, Delay: 40 * time.Second}
			}
			return call.Outcome{Verdict: call.Answered}
		})
		for _, reference := range []string{"a", ""} {
			if got := w.submit(newCall(reference), wait(time.Hour), call.Done); got.Finished.Sub(got.Accepted) != 40*time.Second {
				w.Errorf("%q took %v", reference, got.Finished.Sub(got.Accepted))
			}
		}
	})
}

func TestRecovery(t *testing.T) {
	run(t, 2, func(w *world) {
		w.submit(newCall("done"), wait(time.Second), call.Done)
		w.answerAfter(time.Second)
		synctest.Wait()
		idempotent, scheduled := newCall("idempotent"), newCall("scheduled")
		idempotent.MaxResends, scheduled.Due = 1, time.Now().Add(time.Minute)
		w.submit(newCall("running"), atOnce, call.Running)
		synctest.Wait()
		w.submit(idempotent, atOnce, call.Running)
		w.submit(scheduled, atOnce, call.Queued)
		w.submit(newCall("queued"), atOnce, call.Queued)
		w.endpoint.Concurrency = 1
		w.restart()
		w.expect("running", call.Unknown)
		time.Sleep(59 * time.Second)
		w.expectSent("done", "running", "idempotent", "idempotent", "queued")
		time.Sleep(3 * time.Second)
		for _, reference := range []string{"done", "idempotent", "queued", "scheduled"} {
			w.expect(reference, call.Done)
		}
	})
}

func TestRetention(t *testing.T) {
	run(t, 1, func(w *world) {
		w.submit(newCall("a"), wait(time.Second), call.Done)
		time.Sleep(299 * time.Second)
		w.submit(newCall("a"), atOnce, call.Done)
		time.Sleep(3 * time.Second)
		w.submit(newCall("a"), atOnce, call.Expired)
		time.Sleep(297 * time.Second)
		w.submit(newCall("a"), atOnce, call.Expired)
		w.expectSent("a")
		time.Sleep(3 * time.Second)
		w.expect("a", 0)
	})
}

func TestCancel(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(time.Second)
		w.submit(newCall("running"), atOnce, call.Running)
		w.submit(newCall("queued"), atOnce, call.Queued)
		_, runningErr := w.Cancel(w.Context(), key("running"))
		if _, err := w.Cancel(w.Context(), key("queued")); err != nil || !errors.Is(runningErr, call.ErrConflict) {
			w.Errorf("queued: %v; running: %v", err, runningErr)
		}
		time.Sleep(time.Minute)
		w.submit(newCall("queued"), atOnce, call.Cancelled)
		w.expectSent("running")
	})
}

func TestAFullDiskRefusesCallsAndKeepsAnswers(t *testing.T) {
	run(t, 4, func(w *world) {
		w.answerAfter(5 * time.Second)
		w.submit(newCall("early"), atOnce, call.Running)
		w.expectSent("early")
		w.store.full.Store(true)
		if cause := w.refused(newCall("late"), atOnce); !strings.Contains(cause, "no space left") {
			w.Error(cause)
		}
		w.submit(newCall(""), wait(time.Second), call.Done) // it cannot be stored for a 202, so it is held
		w.submit(newCall("early"), wait(time.Minute), call.Running)
		w.store.full.Store(false)
		w.submit(newCall("early"), wait(time.Minute), call.Done)
		w.submit(newCall("late"), wait(time.Minute), call.Done)
		w.expectSent("early", "", "late")
	})
}

func TestDrain(t *testing.T) {
	for limit, want := range map[time.Duration]call.State{time.Minute: call.Done, time.Second: call.Unknown} {
		run(t, 1, func(w *world) {
			w.answerAfter(10 * time.Second)
			var callers sync.WaitGroup
			for _, c := range []struct {
				reference string
				want      call.State
			}{{"running", want}, {"queued", call.Queued}} {
				synctest.Wait()
				callers.Go(func() { w.submit(newCall(c.reference), wait(time.Hour), c.want) })
			}
			synctest.Wait()
			callers.Go(func() { w.refused(newCall("held"), held) })
			callers.Go(func() { w.refused(newCall(""), wait(time.Hour)) })
			synctest.Wait()
			callers.Go(func() { w.drain(limit) })
			synctest.Wait()
			w.refused(newCall("new"), atOnce)
			callers.Wait()
			w.restart()
			w.expect("held", 0)
			w.expectSent("running", "queued")
		})
	}
}

func TestRetryAfterFollowsRecentDurations(t *testing.T) {
	run(t, 1, func(w *world) {
		w.answerAfter(20 * time.Second)
		w.submit(newCall("first"), wait(time.Minute), call.Done)
		synctest.Wait()
		w.answerAfter(time.Minute)
		second := w.submit(newCall("second"), wait(2*time.Second), call.Running)
		early := w.RetryAfter(second)
		time.Sleep(38 * time.Second)
		if late := w.RetryAfter(second); early != 18*time.Second || late != 5*time.Second {
			w.Errorf("after 2s: %v; after 40s: %v", early, late)
		}
	})
}

func TestTwoNodesShareCallsAndTheLimit(t *testing.T) {
	run(t, 2, func(w *world) {
		other := w.node(remoteStore{w.store})
		defer other.Drain(w.Context())
		w.answerAfter(time.Second)
		var callers sync.WaitGroup
		for i := range 40 {
			callers.Go(func() {
				got, err := []*engine.Engine{w.Engine, other}[i%2].Submit(w.Context(), newCall(fmt.Sprint(i/2)), wait(time.Minute))
				if err != nil || string(got.Result.Body) != fmt.Sprint(i/2) {
					w.Errorf("got %v, %q, %v", got.State, got.Result.Body, err)
				}
			})
		}
		callers.Wait()
		if len(w.sent) != 20 || w.peak != 2 {
			w.Errorf("%d attempts, %d at once", len(w.sent), w.peak)
		}
	})
}

func TestRetryAfterHoldsBackTheWholeBackend(t *testing.T) {
	run(t, 4, func(w *world) {
		start := time.Now()
		w.behave(func(context.Context, call.Delivery) call.Outcome {
			w.answerAfter(0)
			return call.Outcome{Verdict: call.Deferred, Cause: "too many", Delay: 40 * time.Second}
		})
		w.submit(newCall("first"), wait(time.Second), call.Queued)
		_, err := w.Submit(w.Context(), newCall("held"), held)
		if refusal, ok := errors.AsType[*engine.Unavailable](err); !ok || refusal.RetryAfter != 37*time.Second {
			w.Errorf("a held caller got %#v", err)
		}
		if got := w.submit(newCall("second"), wait(time.Hour), call.Done); got.Started.Sub(start) != 40*time.Second {
			w.Errorf("another call started after %v", got.Started.Sub(start))
		}
	})
}

func TestRacingRepeatsOfACallThatMayBeTriedAgainRunItOnce(t *testing.T) {
	run(t, 8, func(w *world) {
		w.behave(func(context.Context, call.Delivery) call.Outcome {
			return call.Outcome{Verdict: call.Refused, Status: 429}
		})
		options := engine.Options{Wait: time.Minute, Supersedes: (*call.Record).MayTryAgain}
		w.submit(newCall("a"), options, call.Undelivered)
		time.Sleep(time.Second)
		w.answerAfter(time.Second)
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { w.submit(newCall("a"), options, call.Done) })
		}
		callers.Wait()
		w.expectSent("a")
	})
}
