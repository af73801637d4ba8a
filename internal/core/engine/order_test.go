package engine_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/settings"
)

func keyed(reference, orderKey string) call.Record {
	r := newCall(reference)
	r.OrderKey = orderKey
	r.Deadline = r.Due.Add(time.Hour)
	return r
}

// failFirst has the first attempt at each of some calls end so, and notes the attempts that are answered.
func (w *world) failFirst(verdict call.Verdict, requests ...string) {
	w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
		d.Reached()
		time.Sleep(time.Second)
		if d.Attempt == 1 && slices.Contains(requests, string(d.Request.Body)) {
			return call.Outcome{Verdict: verdict}
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.sent = append(w.sent, string(d.Request.Body))
		return call.Outcome{Verdict: call.Answered}
	})
}

func TestOneSlotKeepsAClientsOrder(t *testing.T) {
	for _, verdict := range []call.Verdict{call.Deferred, call.Lost, call.Unreachable} {
		for _, named := range []bool{true, false} {
			run(t, 1, func(w *world) {
				w.failFirst(verdict, "1", "3")
				var callers sync.WaitGroup
				for _, request := range []string{"1", "2", "3", "4"} {
					r := newCall(request)
					r.MaxResends = 1
					if !named {
						r.Reference = ""
					}
					callers.Go(func() { w.submit(r, wait(time.Minute), call.Done) })
					time.Sleep(400 * time.Millisecond) // so the last comes while the first waits to be tried again
				}
				callers.Wait()
				w.expectSent("1", "2", "3", "4")
			})
		}
	}
}

func TestOneSlotIsNotHeldByAnUnknownOrAScheduledCall(t *testing.T) {
	run(t, 1, func(w *world) {
		w.failFirst(call.Lost, "lost")
		later := newCall("later")
		later.Due = later.Due.Add(time.Minute)
		w.submit(later, atOnce, call.Queued)
		synctest.Wait() // for the dispatcher, which holds the slot while it looks at the queue
		w.submit(newCall("lost"), atOnce, call.Running)
		w.submit(newCall("next"), wait(5*time.Second), call.Done)
	})
}

func TestALostCallHoldsItsOwnLine(t *testing.T) {
	for _, how := range []string{"release", "rerun", "verify"} {
		run(t, 4, func(w *world) {
			w.failFirst(call.Lost, "a1")
			w.endpoint.QueueTimeout = time.Hour
			w.restart()
			w.submit(keyed("a1", "a"), atOnce, call.Running)
			w.submit(keyed("a2", "a"), atOnce, call.Queued)
			w.submit(keyed("b1", "b"), wait(time.Minute), call.Done)
			w.restart()
			time.Sleep(time.Minute)
			lost := w.expect("a1", call.Unknown)
			if holder, _ := w.Holder(w.Context(), new(w.expect("a2", call.Queued))); holder.Reference != "a1" {
				t.Errorf("the line is held by %q", holder.Reference)
			}

			transition, want := call.Release(time.Now()), []string{"b1", "a2"}
			switch how {
			case "rerun":
				transition, _ = w.Rerun(lost.Key, time.Now())
				want = []string{"b1", "a1", "a2"}
			case "verify":
				w.find = func(d call.Delivery) call.Finding {
					if d.Verification.Lookups < 3 {
						w.expectStillQueued("a2")
						return call.Finding{}
					}
					return call.Finding{Evidence: call.Ran}
				}
				transition, _ = w.VerifyNow(lost, time.Now())
			}
			if _, err := w.Act(w.Context(), lost.Key, call.Action{}, transition); err != nil {
				t.Fatal(err)
			}
			w.submit(keyed("a2", "a"), wait(5*time.Minute), call.Done)
			w.expectSent(want...)
		})
	}
}

func (w *world) expectStillQueued(reference string) {
	if r, _ := w.Find(w.Context(), key(reference)); r.State != call.Queued {
		w.Errorf("%s is %v", reference, r.State)
	}
}

func TestIdenticalCallsThatRaceInALineRunOnce(t *testing.T) {
	run(t, 4, func(w *world) {
		w.answerAfter(time.Second)
		options := engine.Options{Wait: time.Minute, Supersedes: func(*call.Record) bool { return false }}
		want := []string{"confirm", "cancel", "confirm", "cancel", "confirm"}
		for _, name := range want {
			var callers sync.WaitGroup
			for range 8 {
				r := keyed(name, "k")
				r.Deduped = true
				callers.Go(func() { w.submit(r, options, call.Done) })
			}
			callers.Wait()
		}
		w.expectSent(want...)
	})
}

// timeSends returns when each attempt reached the backend.
func (w *world) timeSends() (sends func() []time.Time) {
	var times []time.Time
	w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
		d.Reached()
		w.mu.Lock()
		defer w.mu.Unlock()
		times = append(times, time.Now())
		return call.Outcome{Verdict: call.Answered}
	})
	return func() []time.Time {
		synctest.Wait()
		w.mu.Lock()
		defer w.mu.Unlock()
		return slices.Clone(times)
	}
}

func perSecond(count int) units.Rate {
	return units.Rate{Count: count, Per: units.Duration{Duration: time.Second}}
}

func TestARateIsNeverPassed(t *testing.T) {
	const calls = 30
	for _, count := range []int{5, 1000} {
		for _, trouble := range []string{"none", "a pause", "an outage", "a restart", "three nodes"} {
			run(t, 64, func(w *world) {
				w.endpoint.Rate = perSecond(count)
				w.restart()
				sends := w.timeSends()
				nodes := []*engine.Engine{w.Engine}
				switch trouble {
				case "a pause":
					w.pause(true)
				case "an outage":
					w.goDown()
				case "three nodes":
					for range 2 {
						other := w.node(remoteStore{w.store})
						defer other.Drain(w.Context())
						nodes = append(nodes, other)
					}
				}
				for i := range calls {
					if _, err := nodes[i%len(nodes)].Submit(w.Context(), newCall(fmt.Sprint(i)), atOnce); err != nil {
						t.Fatal(err)
					}
				}
				switch trouble {
				case "a pause":
					time.Sleep(time.Minute)
					w.pause(false)
				case "an outage":
					time.Sleep(time.Minute)
					sends = w.timeSends()
				case "a restart":
					time.Sleep(time.Second + time.Millisecond)
					w.restart()
				}
				time.Sleep(time.Minute)
				expectPace(w, trouble, sends(), calls, time.Second/time.Duration(count))
			})
		}
	}
}

func (w *world) pause(paused bool) {
	if err := w.Pause(w.Context(), path, paused); err != nil {
		w.Fatal(err)
	}
}

func expectPace(w *world, trouble string, sends []time.Time, calls int, interval time.Duration) {
	if len(sends) != calls {
		w.Fatalf("with %s, %d calls were sent", trouble, len(sends))
	}
	for i := 1; i < calls; i++ {
		if gap := sends[i].Sub(sends[i-1]); gap != interval {
			w.Errorf("with %s, call %d came %v after the one before it, and not %v", trouble, i, gap, interval)
		}
	}
}

func TestRetryAfterAllowsForThePace(t *testing.T) {
	run(t, 64, func(w *world) {
		w.endpoint.Rate = perSecond(2)
		w.restart()
		var last call.Record
		for i := range 41 {
			last = w.submit(newCall(fmt.Sprint(i)), atOnce, call.Queued)
			synctest.Wait()
		}
		time.Sleep(w.RetryAfter(last) - time.Second)
		w.expect("40", call.Queued)
		time.Sleep(2 * time.Second)
		w.expect("40", call.Done)
	})
}

func TestSlowReportsDoNotStarveQuickReads(t *testing.T) {
	run(t, 4, func(w *world) {
		w.endpoint.Methods = []settings.Method{{Name: []string{"report.*"}, Concurrency: 2}}
		w.restart()
		w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
			d.Reached()
			if d.Reference != "read" {
				time.Sleep(10*time.Second + time.Millisecond)
			}
			return call.Outcome{Verdict: call.Answered}
		})
		began := time.Now()
		for i := range 10 {
			r := newCall(fmt.Sprint(i))
			r.Pool = "report.*"
			w.submit(r, atOnce, call.Queued)
		}
		synctest.Wait()
		w.submit(newCall("read"), wait(time.Millisecond), call.Done)
		w.submit(newCall("9"), wait(time.Hour), call.Done)
		if took := time.Since(began); took != 50*time.Second+5*time.Millisecond || w.peak != 3 {
			t.Errorf("the reports took %v, and %d calls ran at once", took, w.peak)
		}
	})
}

func TestAMethodsOwnTimes(t *testing.T) {
	run(t, 4, func(w *world) {
		w.answerAfter(2 * time.Second)
		hasty := newCall("hasty")
		hasty.Timeout = time.Second
		if r := w.submit(hasty, wait(time.Minute), call.Unknown); !strings.Contains(r.Cause, "1s (the method's timeout)") {
			t.Error(r.Cause)
		}

		for reference, retention := range map[string]time.Duration{"brief": time.Minute, "usual": 0, "lasting": 8 * time.Minute} {
			r := newCall(reference)
			r.Retention = retention
			w.submit(r, atOnce, call.Running)
		}
		time.Sleep(2 * time.Minute)
		w.expect("brief", call.Expired)
		w.expect("usual", call.Done)

		shorter := w.settings()
		shorter.Retention = time.Second
		w.Reconfigure(shorter, func() {})
		time.Sleep(6 * time.Minute)
		w.expect("usual", call.Expired)
		w.expect("lasting", call.Done)
		time.Sleep(5 * time.Second)
		w.expect("lasting", call.Expired)
	})
}

func TestOneClientsHungCallsLeaveRoomForOthers(t *testing.T) {
	for _, named := range []bool{true, false} {
		run(t, 64, func(w *world) {
			w.quotas = map[string]engine.Quota{"a": {}, "b": {}, "c": {}}
			w.restart()
			w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
				d.Reached()
				if d.Client != "c" {
					time.Sleep(30 * time.Second)
				}
				return call.Outcome{Verdict: call.Answered}
			})
			var callers sync.WaitGroup
			for i := range 140 {
				r := newCall("")
				r.Client = []string{"a", "b"}[i/70]
				if named {
					r.Reference = fmt.Sprint(i)
				}
				callers.Go(func() { w.submit(r, wait(time.Hour), call.Done) })
				synctest.Wait()
			}
			quick := newCall("quick")
			quick.Client = "c"
			if tries := w.triesSoFar(); tries != 56+7 {
				t.Errorf("%d calls are running", tries)
			}
			w.submit(quick, wait(time.Millisecond), call.Done)
			callers.Wait()
		})
	}
}

func TestAQueueIsLetThroughByDegrees(t *testing.T) {
	run(t, 64, func(w *world) {
		w.goDown()
		for i := range 90 {
			if _, err := w.Submit(w.Context(), newCall(fmt.Sprint(i)), atOnce); err != nil {
				t.Fatal(err)
			}
		}
		w.pause(true)
		before := w.triesSoFar()
		time.Sleep(10 * time.Second)
		w.answerAfter(30 * time.Second)
		w.pause(false)
		var running []int
		for _, step := range []time.Duration{0, 450 * time.Millisecond, 2 * time.Second} {
			time.Sleep(step)
			running = append(running, w.triesSoFar()-before)
		}
		if !slices.Equal(running, []int{4, 8, 64}) {
			t.Errorf("running: %v", running)
		}
	})
}

func TestStalledConnectionsNarrowTheFlow(t *testing.T) {
	run(t, 64, func(w *world) {
		w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
			time.Sleep(time.Second)
			d.Reached()
			return call.Outcome{Verdict: call.Answered}
		})
		for i := range 160 {
			if _, err := w.Submit(w.Context(), newCall(fmt.Sprint(i)), atOnce); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(1100 * time.Millisecond)
		if tries := w.triesSoFar(); tries != 64+32 {
			t.Errorf("%d calls have been sent", tries)
		}
	})
}
