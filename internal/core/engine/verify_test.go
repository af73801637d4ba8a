package engine_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	quiet        = 2 * time.Minute
	verifyWindow = quiet + 2*time.Minute
)

func verifiable(reference string) call.Record {
	r := newCall(reference)
	r.Verification.Window = verifyWindow
	return r
}

// shop is a backend that drops each connection at once, and commits some time later, if at all.
type shop struct {
	*world
	orders atomic.Int32
	// commitAfter has a delay for each attempt in turn. One that is negative never commits, and the last serves the rest.
	commitAfter []time.Duration
	then        call.Decision
	quiet       time.Duration
}

func withShop(t *testing.T, then call.Decision, commitAfter []time.Duration, test func(s *shop)) {
	run(t, 2, func(w *world) {
		s := &shop{world: w, commitAfter: commitAfter, then: then, quiet: quiet}
		w.endpoint.Attempts, w.endpoint.QueueTimeout = 3, time.Hour
		w.find = s.lookUp
		w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
			if delay := commitAfter[min(d.Attempt, len(commitAfter))-1]; delay >= 0 {
				time.AfterFunc(delay, func() { s.orders.Add(1) })
			}
			return call.Outcome{Cause: "dropped"}
		})
		w.restart()
		test(s)
		time.Sleep(quiet)
	})
}

func (s *shop) lookUp(call.Delivery) call.Finding {
	found := call.Finding{Evidence: call.Absent, Quiet: s.quiet, Then: s.then}
	if s.orders.Load() > 0 {
		found.Evidence, found.Result = call.Ran, call.Payload{Format: call.JSON, Body: []byte("found")}
	}
	return found
}

func events(r call.Record) string {
	var names []string
	for _, event := range r.History {
		names = append(names, event.What)
	}
	return strings.Join(names, " ")
}

const never = -1

func TestALateCommitIsNotRunAgain(t *testing.T) {
	// The second case ignores quiet, to show that this test can fail.
	for heeded, wantOrders := range map[time.Duration]int32{quiet: 1, time.Nanosecond: 3} {
		withShop(t, call.VerifiedRerun, []time.Duration{quiet - time.Second}, func(s *shop) {
			s.quiet = heeded
			got, err := s.Submit(s.Context(), verifiable("a"), held)
			time.Sleep(quiet)
			if err != nil || s.orders.Load() != wantOrders {
				s.Errorf("with a quiet of %v, there are %d orders: %v", heeded, s.orders.Load(), err)
			}
			if heeded == quiet && (string(got.Result.Body) != "found" || events(got) != "sent lost lookup lookup verified" || s.lookups[0] != 0) {
				s.Errorf("%+v, after lookups at %v", got, s.lookups)
			}
		})
	}
}

func TestWhatFollowsAbsence(t *testing.T) {
	for _, c := range []struct {
		then     call.Decision
		commits  []time.Duration
		want     call.State
		decision call.Decision
		attempts int
	}{
		{0, []time.Duration{never}, call.Unknown, 0, 1},
		{call.VerifiedReleased, []time.Duration{never}, call.Undelivered, call.VerifiedReleased, 1},
		{call.VerifiedRerun, []time.Duration{never, time.Second}, call.Done, call.VerifiedRan, 2},
		{call.VerifiedRerun, []time.Duration{never}, call.Undelivered, call.VerifiedReleased, 3},
	} {
		withShop(t, c.then, c.commits, func(s *shop) {
			got := s.submit(verifiable("a"), held, c.want)
			if got.Verification.Decision != c.decision || got.Attempt != c.attempts || got.MayTryAgain() != (c.want == call.Undelivered) ||
				!slices.Contains(s.lookups, quiet) {
				s.Errorf("%+v: got %+v, after lookups at %v", c, got, s.lookups)
			}
		})
	}
}

func TestALookupThatBeganTooEarlyProvesNothingHoweverLateItEnds(t *testing.T) {
	withShop(t, call.VerifiedRerun, []time.Duration{quiet / 2}, func(s *shop) {
		s.find = func(d call.Delivery) call.Finding {
			defer time.Sleep(quiet + time.Second)
			return s.lookUp(d)
		}
		if got := s.submit(verifiable("a"), held, call.Done); got.Attempt != 1 {
			s.Errorf("it was sent %d times", got.Attempt)
		}
	})
}

func TestUnclearLookupsEndInUnknownAndCanBeAskedForAgain(t *testing.T) {
	withShop(t, call.VerifiedRerun, []time.Duration{0}, func(s *shop) {
		s.find = func(call.Delivery) call.Finding { return call.Finding{Detail: "a fault", Quiet: quiet} }
		start := time.Now()
		got := s.submit(verifiable("a"), held, call.Unknown)
		if !strings.HasSuffix(got.Cause, "(verify.give_up): a fault") || time.Since(start).Truncate(2*time.Second) != verifyWindow || len(s.lookups) > 30 {
			s.Errorf("%q after %v and %d lookups", got.Cause, time.Since(start), len(s.lookups))
		}

		s.find = s.lookUp
		transition, _ := s.VerifyNow(got, time.Now())
		if _, err := s.Act(s.Context(), got.Key, call.Action{}, transition); err != nil {
			s.Fatal(err)
		}
		if got := s.expect("a", call.Done); events(got) != "sent lost lookup unknown lookup verified" || got.Attempt != 1 {
			s.Errorf("%+v", got)
		}
	})
}

func TestVerifyingSurvivesRestartsAndHonoursAPause(t *testing.T) {
	withShop(t, call.VerifiedRerun, []time.Duration{time.Minute}, func(s *shop) {
		s.submit(verifiable("a"), atOnce, call.Running)
		time.Sleep(time.Second)
		r, _ := s.Await(s.Context(), key("a"), 0)
		_, err := s.Cancel(s.Context(), key("a"))
		if r.Shown() != call.Running || !errors.Is(err, call.ErrConflict) {
			s.Errorf("it is shown as %v, and cancelling it gave %v", r.Shown(), err)
		}
		if err := s.Pause(s.Context(), path, true); err != nil {
			s.Fatal(err)
		}
		s.restart()
		before := len(s.lookups)
		time.Sleep(quiet + time.Minute)
		if synctest.Wait(); len(s.lookups) != before {
			s.Error("a paused backend was asked")
		}
		if err := s.Pause(s.Context(), path, false); err != nil {
			s.Fatal(err)
		}
		if got := s.expect("a", call.Done); got.Attempt != 1 {
			s.Errorf("it was sent %d times", got.Attempt)
		}
	})
}

func TestACrashInACallOrInItsLookupIsVerified(t *testing.T) {
	withShop(t, call.VerifiedRerun, []time.Duration{0}, func(s *shop) {
		s.behave(func(ctx context.Context, _ call.Delivery) call.Outcome {
			s.orders.Add(1)
			<-ctx.Done()
			return call.Outcome{}
		})
		go func() { _, _ = s.Submit(s.Context(), verifiable(""), held) }() // which has no Reference
		s.find = func(d call.Delivery) call.Finding {
			if d.Verification.Lookups == 1 {
				time.Sleep(time.Second)
			}
			return s.lookUp(d)
		}
		s.restart()
		s.restart()
		if stored := s.stored(); len(stored) != 1 || stored[0].State != call.Done || stored[0].Verification.Lookups != 2 || s.orders.Load() != 1 {
			s.Errorf("%d orders, and %+v", s.orders.Load(), stored)
		}
	})
}

func TestARealAnswerOutranksALookupThatHasNotEnded(t *testing.T) {
	withShop(t, call.VerifiedRerun, nil, func(s *shop) {
		s.answerAfter(10 * time.Second)
		s.find = func(call.Delivery) call.Finding {
			time.Sleep(20 * time.Second)
			return call.Finding{Evidence: call.Ran, Result: call.Payload{Body: []byte("found")}}
		}
		running := s.submit(verifiable("a"), atOnce, call.Running)
		if _, err := s.store.Update(s.Context(), running.Key, call.Recover(running, time.Now())); err != nil { // as by another node
			s.Fatal(err)
		}
		time.Sleep(time.Minute)
		if got := s.expect("a", call.Done); string(got.Result.Body) != "a" || got.Verification.Decision != 0 || len(s.lookups) != 1 {
			s.Errorf("%+v", got)
		}
	})
}
