package engine_test

import (
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
)

// The engine skips to a system clock that has stayed ahead for ten minutes. Each window here begins just before that.
func TestASkipOfTheClockEndsNoWindow(t *testing.T) {
	withShop(t, call.VerifiedRerun, []time.Duration{90 * time.Second}, func(s *shop) {
		const jump = 31 * 24 * time.Hour
		var wrong atomic.Int64
		wall := func(now time.Time) time.Time { return now.Add(time.Duration(wrong.Load())) }
		s.clock = clock.New(clock.System{Wall: wall}, slog.New(slog.DiscardHandler))
		s.drain(0)
		s.Engine = s.node(s.store)
		wrong.Store(int64(jump))
		time.Sleep(10*time.Minute - 10*time.Second)

		lost := verifiable("lost")
		lost.Verification.Window = 2 * jump
		s.submit(lost, wait(time.Second), call.Queued)
		s.answerAfter(0)
		own := newCall("own retention")
		own.Retention = 8 * time.Minute
		s.submit(own, wait(time.Second), call.Done)
		s.submit(newCall("done"), wait(time.Second), call.Done)
		token, _ := s.UseSession(s.Context(), call.NewSession, key(""))
		time.Sleep(time.Minute)
		if ahead := time.Until(s.clock.Now()); ahead != jump {
			t.Fatalf("the clock is ahead by %v", ahead)
		}

		afterAnHour := func(first *call.Record) bool { return s.clock.Now().Sub(first.Finished) > time.Hour }
		s.submit(newCall("done"), engine.Options{Supersedes: afterAnHour}, call.Done)
		if _, err := s.UseSession(s.Context(), token, key("")); err != nil {
			t.Errorf("the session: %v", err)
		}
		time.Sleep(3 * time.Minute)
		s.expectSent("own retention", "done") // and the lost call, which committed late, was not sent again
		s.expect("lost", call.Done)
		s.expect("done", call.Done)
		time.Sleep(3 * time.Minute)
		s.expect("done", call.Expired)
		s.expect("own retention", call.Done)
		time.Sleep(4 * time.Minute)
		s.expect("done", 0)
	})
}
