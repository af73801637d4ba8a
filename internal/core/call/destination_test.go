package call_test

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
)

// Whatever operators and reloads do, a lookup is taken for proof only where every attempt that may have run was sent.
func TestARecordKnowsWhereItsAttemptsWereLost(t *testing.T) {
	destinations := []call.Destination{{Backend: "a", Identity: "ann"}, {Backend: "a", Identity: "bob"}, {Backend: "b", Identity: "ann"}}
	xpctest.Check(t, func(t *rapid.T) {
		r := call.Record{State: call.Queued, UpstreamReference: "first", Deadline: epoch.Add(time.Hour)}
		r.MaxResends = rapid.IntRange(0, 3).Draw(t, "resends")
		must := func(transition call.Transition) {
			var err error
			if r, err = transition(r); err != nil {
				t.Fatalf("%+v: %v", r, err)
			}
		}
		lost := map[string][]call.Destination{} // by their upstream References
		for i := 0; i < 12 && r.State == call.Queued; i++ {
			must(call.Start(epoch))
			to := rapid.SampledFrom(destinations).Draw(t, "destination")
			must(call.Redirect(r.Attempt, to, r.UpstreamReference))
			outcome := rapid.SampledFrom([]call.Outcome{
				{Verdict: call.Lost}, {Verdict: call.Unreachable}, {Verdict: call.Refused}, {Verdict: call.Refused, Conclusive: true},
			}).Draw(t, "outcome")
			if outcome.Verdict == call.Lost {
				lost[r.UpstreamReference] = append(lost[r.UpstreamReference], to)
			} else if outcome.Conclusive {
				delete(lost, r.UpstreamReference)
			}
			must(call.Settle(r.Attempt, outcome, epoch))
			if r.State == call.Queued && rapid.Bool().Draw(t, "cancel") {
				must(call.Cancel(epoch))
			}
			if r.State == call.Queued {
				continue
			}
			if (r.State == call.Unknown) != (len(lost) > 0) {
				t.Fatalf("it is %v after losing %v", r.State, lost)
			}
			for _, each := range lost {
				for _, at := range each {
					if at != r.Destination && !r.Loss.Scattered {
						t.Fatalf("a lookup at %v would speak for %v", r.Destination, at)
					}
				}
			}
			if r.State == call.Unknown {
				must(call.Rerun(epoch, r.Deadline, fmt.Sprint("rerun ", i)))
			}
		}
	})
}
