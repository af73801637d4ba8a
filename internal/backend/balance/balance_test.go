package balance_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/balance"
	"github.com/srgpd/srgpd/internal/backend/description"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// fleet is members with names of one letter, which answer unless they are given another outcome.
type fleet struct {
	backend.Backend
	can call.Capabilities

	mu       sync.Mutex
	outcomes map[string]call.Outcome
	takes    map[string]time.Duration
	tried    string
}

type replica struct {
	backend.Backend
	name  string
	fleet *fleet
}

func (r replica) Capabilities() call.Capabilities { return r.fleet.can }

func (r replica) Send(context.Context, call.Delivery) call.Outcome {
	r.fleet.mu.Lock()
	r.fleet.tried += r.name
	outcome, given := r.fleet.outcomes[r.name]
	r.fleet.mu.Unlock()
	time.Sleep(r.fleet.takes[r.name])
	if !given {
		outcome.Verdict = call.Answered
	}
	return outcome
}

func (r replica) List(ctx context.Context, _ call.Header) ([]service.Method, error) {
	if outcome := r.Send(ctx, call.Delivery{}); outcome.Verdict != call.Answered {
		return nil, &backend.UnansweredError{Outcome: outcome}
	}
	return []service.Method{{Name: r.name}}, nil
}

func newFleet(names string, can call.Capabilities) *fleet {
	f := &fleet{can: can, outcomes: map[string]call.Outcome{}}
	f.list(names)
	return f
}

func (f *fleet) list(names string) {
	var members []balance.Member
	for name := range strings.SplitSeq(names, "") {
		members = append(members, balance.Member{Address: name, Backend: replica{name: name, fleet: f}})
	}
	f.Backend = balance.New(members, f.Backend, slog.New(slog.DiscardHandler))
}

// send returns the addresses that were tried, in order.
func (f *fleet) send(d call.Delivery) (string, call.Outcome) {
	f.tried = ""
	outcome := f.Send(context.Background(), d)
	return f.tried, outcome
}

var unreachable = call.Outcome{Verdict: call.Unreachable, Cause: "connection refused"}

func TestTheLeastBusyGetsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet("abc", call.Capabilities{})
		f.takes = map[string]time.Duration{"a": time.Hour}
		var calls sync.WaitGroup
		for range 21 {
			calls.Go(func() { f.Send(t.Context(), call.Delivery{}) })
			synctest.Wait()
		}
		f.list("cab")
		if a := f.Capabilities().Addresses()[1]; strings.Count(f.tried, "a") != 1 || strings.Count(f.tried, "b") < 6 || strings.Count(f.tried, "c") < 6 || a.Running != 1 {
			t.Errorf("they went to %s, and after a reload there is %+v", f.tried, a)
		}
		calls.Wait()
	})
}

func TestACallMovesOnlyIfItCannotHaveRun(t *testing.T) {
	for _, c := range []struct {
		outcome call.Outcome
		tries   int
	}{
		{unreachable, 3},
		{call.Outcome{Verdict: call.Deferred, Status: 503}, 3},
		{call.Outcome{Verdict: call.Refused, Status: 503}, 3},
		{call.Outcome{Verdict: call.Refused, Status: 404}, 1},
		{call.Outcome{Verdict: call.Refused, Status: 401}, 1},
		{call.Outcome{Verdict: call.Lost, Status: 503}, 1},
		{call.Outcome{Verdict: call.Answered, Status: 500}, 1},
	} {
		f := newFleet("abc", call.Capabilities{})
		f.outcomes = map[string]call.Outcome{"a": c.outcome, "b": c.outcome, "c": c.outcome}
		if tried, got := f.send(call.Delivery{}); len(tried) != c.tries || got.Verdict != c.outcome.Verdict || got.Alone {
			t.Errorf("after %+v it tried %s, and gave %+v", c.outcome, tried, got)
		}
	}
}

func TestAnAddressThatIsDownIsTriedWithBackoff(t *testing.T) {
	for _, failure := range []call.Outcome{unreachable, {Verdict: call.Lost}} {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet("ab", call.Capabilities{})
			triesInAMinute := func() (tries int) {
				for range 6000 {
					tried, _ := f.send(call.Delivery{})
					tries += strings.Count(tried, "a")
					time.Sleep(10 * time.Millisecond)
				}
				return tries
			}
			f.outcomes["a"] = failure
			down := triesInAMinute()
			delete(f.outcomes, "a")
			if up := triesInAMinute(); down < 8 || down > 15 || up < 2400 {
				t.Errorf("it got %d calls while it was down, and %d once it was up", down, up)
			}
		})
	}
}

func TestRetryAfterHoldsBackItsOwnAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet("ab", call.Capabilities{})
		f.outcomes["a"] = call.Outcome{Verdict: call.Deferred, Delay: time.Hour}
		f.send(call.Delivery{})
		f.send(call.Delivery{})
		time.Sleep(time.Minute)
		f.outcomes["b"] = unreachable
		if tried, got := f.send(call.Delivery{}); tried != "b" || got.Delay != 0 {
			t.Errorf("with the other down it tried %s, and gave %+v", tried, got)
		}
		f.outcomes["b"] = call.Outcome{Verdict: call.Deferred, Delay: 2 * time.Hour}
		f.send(call.Delivery{})
		if tried, got := f.send(call.Delivery{}); tried != "" || got.Verdict != call.Deferred || got.Delay != 59*time.Minute {
			t.Errorf("with both held it tried %s, and gave %+v", tried, got)
		}
	})
}

func TestWhatStaysWithItsAddress(t *testing.T) {
	lost := func(address string) call.Delivery {
		return call.Delivery{Address: address, LostAttempts: 1}
	}
	lookup := func(address string) call.Delivery {
		return call.Delivery{Address: address, Verification: call.Verification{LostAt: time.Now()}}
	}
	inSession := func(values map[string]string) call.Delivery {
		return call.Delivery{Session: "token", Values: values}
	}
	// Of the addresses a and b, a is down.
	for name, c := range map[string]struct {
		listed string
		d      call.Delivery
		want   string
	}{
		"a lost call":                 {"ab", lost("a"), "a waits alone"},
		"with no address":             {"ab", lost(""), " refused"},
		"whose address was taken out": {"b", lost("a"), " refused"},
		"a session":                   {"ab", inSession(map[string]string{"address": "a"}), "a waits alone"},
		"from before the list":        {"ab", inSession(map[string]string{"cookie": "x"}), "a waits alone"},
		"whose address has gone":      {"b", inSession(map[string]string{"address": "a"}), "b answered, and stays with b"},
		"the rest of a multicall":     {"ab", call.Delivery{Route: &call.Route{Address: "a"}}, "a waits alone"},
		"a lookup":                    {"ab", lookup("b"), "b answered"},
		"whose address is down":       {"ab", lookup("a"), "ab answered elsewhere"},
		"or not listed":               {"b", lookup("a"), "b answered elsewhere"},
	} {
		f := newFleet(c.listed, call.Capabilities{KeepsReferences: true})
		f.outcomes["a"] = unreachable
		for range 2 { // so that no turn favours the right one
			got, outcome := f.send(c.d)
			got += map[call.Verdict]string{call.Answered: " answered", call.Refused: " refused", call.Deferred: " waits"}[outcome.Verdict]
			got += map[bool]string{true: " alone"}[outcome.Alone] + map[bool]string{true: " elsewhere"}[outcome.Elsewhere]
			if outcome.Session != nil {
				got += ", and stays with " + outcome.Session["address"]
			}
			if got != c.want {
				t.Errorf("%s: %q, not %q", name, got, c.want)
			}
		}
	}
}

func TestNodesAgreeOnANewSessionsAddress(t *testing.T) {
	one, other := newFleet("abc", call.Capabilities{}), newFleet("cba", call.Capabilities{})
	chosen := map[string]bool{}
	for i := range 30 {
		d := call.Delivery{Session: fmt.Sprint(i)}
		here, _ := one.send(d)
		if there, _ := other.send(d); here != there {
			t.Errorf("one chose %s, and the other %s", here, there)
		}
		chosen[here] = true
	}
	if len(chosen) != 3 {
		t.Errorf("sessions went only to %v", chosen)
	}
}

func TestNothingIsSentUntilItsAddressIsStored(t *testing.T) {
	f := newFleet("ab", call.Capabilities{KeepsReferences: true})
	route := &call.Route{Save: func(string) error { return call.ErrConflict }}
	if tried, got := f.send(call.Delivery{Route: route}); tried != "" || got.Verdict != call.Deferred || f.Capabilities().Addresses()[0].Running != 0 {
		t.Errorf("it tried %q, and gave %+v", tried, got)
	}
}

func TestMethodsAreListedByAnAddressThatAnswers(t *testing.T) {
	f := newFleet("ab", call.Capabilities{})
	f.outcomes["a"] = unreachable
	if methods, err := f.Backend.(description.Lister).List(t.Context(), ""); len(methods) != 1 || methods[0].Name != "b" {
		t.Errorf("got %v, %v", methods, err)
	}
}
