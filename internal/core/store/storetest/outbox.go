package storetest

import (
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func (s *suite) receivers() []string {
	receivers, err := s.store.Receivers(s.Context())
	s.must(err)
	return slices.Sorted(slices.Values(receivers))
}

// claimCallbacks returns the results of the callbacks that it claims.
func (s *suite) claimCallbacks(receiver string, n, seconds int) (results []string, next time.Time) {
	claimed, next, err := s.store.ClaimCallbacks(s.Context(), receiver, n, at(seconds))
	s.must(err)
	for _, r := range claimed {
		s.equal("a claimed callback", r.Callback.State, call.Sending)
		results = append(results, string(r.Result.Body))
	}
	return results, next
}

func testOutbox(s *suite) {
	announced := make(chan string, 9)
	stop := s.store.Watch(func(change store.Change) {
		if change.Receiver != "" {
			announced <- change.Receiver
		}
	})
	for reference, receiver := range map[string]string{"1": "a", "2": "a", "3": "ab", "unfinished": "c"} {
		s.admit(running(reference))
		s.update(reference, call.PromiseCallback("target", receiver, at(0)))
	}
	s.equal("receivers, before any call ends", len(s.receivers()), 0)
	s.update(2, answer("two", 1))
	s.update(1, answer("one", 2))
	s.update(3, answer("three", 3))
	s.equal("announced", []string{<-announced, <-announced, <-announced}, []string{"a", "a", "ab"})
	stop()
	s.update("unfinished", call.Settle(1, call.Outcome{Verdict: call.Unreachable}, at(3)))
	s.restart()
	s.equal("receivers", s.receivers(), []string{"a", "ab"})

	results, next := s.claimCallbacks("a", 1, 5)
	s.equal("first", []any{results, next}, []any{[]string{"two"}, at(2)})
	s.update(2, call.SettleCallback(1, call.Pending, "503", at(30)))
	results, next = s.claimCallbacks("a", 9, 5)
	s.equal("second", []any{results, next}, []any{[]string{"one"}, at(30)})

	s.restart()
	orphans, err := s.store.Orphans(s.Context(), 9)
	s.equal("orphans", []any{references(orphans), err, s.counts()}, []any{[]string{"1"}, nil, store.Counts{Queued: 1}})
	s.update(1, call.Recover(orphans[0], at(6)))
	results, next = s.claimCallbacks("a", 9, 30)
	s.equal("third", []any{results, next}, []any{[]string{"one", "two"}, time.Time{}})
	s.update(1, call.SettleCallback(2, call.Delivered, "", at(31)))
	s.update(2, call.SettleCallback(2, call.Parked, "404", at(31)))
	s.restart()
	orphans, err = s.store.Orphans(s.Context(), 9)
	s.equal("what is left", []any{s.receivers(), len(orphans), err}, []any{[]string{"ab"}, 0, nil})
	s.expire(99, 99)
	s.equal("receivers of forgotten calls", len(s.receivers()), 0)
}

func testOwedResultIsKept(s *suite) {
	for _, reference := range []string{"late", "never"} {
		s.admit(running(reference))
		s.update(reference, answer(reference, 100))
		s.update(reference, call.PromiseCallback("target", reference, at(100)))
	}
	s.expire(101, 51)
	s.restart()
	results, _ := s.claimCallbacks("late", 9, 110)
	s.equal("past retention", results, []string{"late"})
	s.update("late", call.SettleCallback(1, call.Delivered, "", at(110)))
	s.expire(150, 100)
	s.equal("once delivered", []call.State{s.state("late"), s.state("never")}, []call.State{call.Expired, call.Done})
	s.expire(151, 101)
	s.equal("past remembering", []any{s.state("never"), len(s.receivers())}, []any{call.State(0), 0})
}
