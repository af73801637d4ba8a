package call_test

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
)

var epoch = time.Unix(1e9, 0)

func TestOutcomes(t *testing.T) {
	for _, c := range []struct {
		name            string
		losses, resends int
		verdict         call.Verdict
		want            call.State
		due             time.Duration
	}{
		{"an answer", 0, 0, call.Answered, call.Done, 0},
		{"a loss", 0, 0, call.Lost, call.Unknown, 0},
		{"a loss, idempotent", 0, 1, call.Lost, call.Queued, 3 * time.Second},
		{"one loss too many", 1, 1, call.Lost, call.Unknown, 0},
		{"unreachable keeps its place", 0, 0, call.Unreachable, call.Queued, 0},
		{"deferred waits", 0, 0, call.Deferred, call.Queued, 3 * time.Second},
		{"a refusal", 0, 0, call.Refused, call.Undelivered, 0},
		{"a refusal after a loss", 1, 2, call.Refused, call.Unknown, 0},
	} {
		running := call.Record{State: call.Running, Attempt: 2, LostAttempts: c.losses, MaxResends: c.resends, Due: epoch}
		got, err := call.Settle(2, call.Outcome{Verdict: c.verdict, Delay: 2 * time.Second}, epoch.Add(time.Second))(running)
		if err != nil || got.State != c.want || got.Due.Sub(epoch) != c.due || got.Finished.IsZero() == c.want.Final() {
			t.Errorf("%s: got %v, due after %v, finished %v, %v", c.name, got.State, got.Due.Sub(epoch), got.Finished, err)
		}
	}
}

// Whatever happens in whatever order, the record tells the truth about how
// often the call may have run.
func TestNoHistoryBreaksTheGuarantee(t *testing.T) {
	xpctest.Check(t, func(t *rapid.T) {
		now := epoch
		r := call.Record{
			State: call.Queued, Due: now, Deadline: now.Add(20 * time.Second),
			MaxResends: rapid.IntRange(0, 2).Draw(t, "resends"), Provisional: rapid.Bool().Draw(t, "provisional"),
		}
		mayHaveRun := 0
		for range 30 {
			now = now.Add(time.Second)
			verdict := call.Verdict(rapid.IntRange(0, int(call.Refused)).Draw(t, "verdict"))
			settle := call.Settle(r.Attempt-rapid.IntRange(0, 1).Draw(t, "stale"), call.Outcome{Verdict: verdict}, now)
			choices := []call.Transition{call.Start(now), settle, call.Start(now), settle, call.Abandon(now), call.Promise, call.Expire(0), call.Withdraw, call.Cancel(now)}
			next, err := choices[rapid.IntRange(0, len(choices)-1).Draw(t, "transition")](r)
			if err != nil {
				if !errors.Is(err, call.ErrConflict) || !reflect.DeepEqual(next, r) {
					t.Fatalf("a refused transition changed %+v to %+v: %v", r, next, err)
				}
				continue
			}
			if r.State == call.Running && next.State != call.Running && (verdict == call.Lost || verdict == call.Answered) {
				mayHaveRun++
			}
			saysNotRun := next.State == call.Cancelled || next.State == call.Undelivered || next.State == call.Withdrawn
			switch {
			case r.State.Final() && next.State != r.State && (r.State != call.Done || next.State != call.Expired) && (r.State != call.Unknown || next.State != call.Done):
				t.Fatalf("%v became %v", r.State, next.State)
			case mayHaveRun > r.MaxResends+1:
				t.Fatalf("may have run %d times", mayHaveRun)
			case saysNotRun && mayHaveRun > 0, next.State == call.Unknown && mayHaveRun == 0:
				t.Fatalf("%v after %d possible runs", next.State, mayHaveRun)
			case next.State == call.Withdrawn && r.State != call.Withdrawn && !r.Provisional:
				t.Fatal("withdrew a promised call")
			case next.Attempt > r.Attempt && !now.Before(r.Deadline):
				t.Fatal("started after its deadline")
			}
			r = next
		}
	})
}

func TestALateAnswerSettlesOnlyItsOwnAttempt(t *testing.T) {
	for resends := range 2 {
		running := call.Record{State: call.Running, Attempt: 1, MaxResends: resends, Callback: call.Callback{State: call.Promised}}
		orphan, _ := call.Recover(running, epoch)(running)
		answer := call.Outcome{Verdict: call.Answered}
		if r, err := call.Settle(1, answer, epoch)(orphan); err != nil || r.State != call.Done || r.Cause != "" || r.Callback.State != call.Pending {
			t.Errorf("from %v: %+v, %v", orphan.State, r, err)
		}
		for _, stale := range []call.Transition{call.Settle(0, answer, epoch), call.Settle(1, call.Outcome{Verdict: call.Unreachable}, epoch)} {
			if r, err := stale(orphan); !errors.Is(err, call.ErrConflict) {
				t.Errorf("%v became %v", orphan.State, r.State)
			}
		}
	}
}
