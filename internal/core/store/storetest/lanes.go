package storetest

import (
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func classed(reference any, class call.Class) call.Record {
	r := queued(reference)
	r.Class = class
	return r
}

func testPools(s *suite) {
	limits := store.Limits{Pools: map[string]int{"slow": 2}}
	for i := range 40 {
		s.admit(classed(i, call.Class{Pool: "slow", Scheduled: i == 1}))
	}
	s.admit(queued("quick"))
	s.restart()
	var claimed []string
	for range 4 {
		more, _ := s.claim(1, limits, 1)
		claimed = append(claimed, more...)
	}
	s.equal("one at a time", claimed, []string{"0", "1", "quick"})
	s.equal("when to look again", s.expectClaim(limits, 1).Equal(at(1).Add(store.Recheck)), true)
	s.update(1, answer("", 1))
	s.expectClaim(limits, 1, "2")
}

func testHeldLanes(s *suite) {
	limits := store.Limits{Held: map[string]time.Time{"down": at(50)}}
	for i := range 40 {
		s.admit(classed(i, call.Class{Via: "down"}))
	}
	s.admit(classed("other", call.Class{Via: "up"}))
	s.restart()
	claimed, _ := s.claim(1, limits, 1)
	s.equal("what passes", claimed, []string{"other"})
	s.equal("when to look again", s.expectClaim(limits, 1).Equal(at(50)), true)
	claimed, _ = s.claim(1, limits, 50)
	s.equal("what is claimed then", claimed, []string{"0"})
}

func testPaces(s *suite) {
	limits := store.Limits{Intervals: map[string]time.Duration{"": 10 * time.Second, "rare": time.Minute}}
	s.admit(classed("rare 1", call.Class{Pace: "rare"}), classed("rare 2", call.Class{Pace: "rare"}), queued("a"), queued("b"))
	last, _, err := s.store.Admit(s.Context(), queued("c"), limits)
	s.equal("when the last is expected", []any{last.Expected.Equal(at(40)), err}, []any{true, nil})

	s.expectClaim(limits, 100, "rare 1")
	s.restart()
	next := s.expectClaim(limits, 109)
	s.equal("the next is claimed just before its start", next.After(at(109)) && next.Before(at(110)), true)
	claimed, _, err := s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint}, 9, limits, next)
	s.equal("what is claimed then", []any{references(claimed), err}, []any{[]string{"a"}, nil})
	s.equal("its start", claimed[0].Started.Equal(at(110)), true)
	s.expectClaim(limits, 159, "b")
	s.expectClaim(limits, 168)
	s.expectClaim(limits, 169, "rare 2")
}

func testQueueRoom(s *suite) {
	limits := store.Limits{Queued: 2, Bytes: 100}
	try := func(reference string, size int64, scheduled bool, want error) {
		s.Helper()
		r := classed(reference, call.Class{Scheduled: scheduled})
		r.Size = size
		_, _, err := s.store.Admit(s.Context(), r, limits)
		s.equal(fmt.Sprint(reference, " gave ", err), errors.Is(err, want), true)
	}
	try("later 1", 1, true, nil)
	try("later 2", 1, true, nil)
	try("later 3", 1, true, store.ErrQueueFull)
	try("large, alone", 500, false, nil)
	try("after it", 1, false, store.ErrQueueBytes)
	s.update("large, alone", call.Cancel(at(1)))
	try("most", 90, false, nil)
	s.restart()
	try("too much", 11, false, store.ErrQueueBytes)
	limits.Shared = true
	try("the others' share", 10, false, store.ErrQueueBytes)
	limits.Shared = false
	try("the rest", 10, false, nil)
}

func testShares(s *suite) {
	limits := store.Limits{Running: 16, Shared: true}
	for i := range 20 {
		_, _, err := s.store.Admit(s.Context(), running(i), limits)
		s.must(err)
	}
	s.equal("one client's", s.counts(), store.Counts{Running: 14, Queued: 6})
	s.expectClaim(limits, 1)
	other := queued("another's")
	other.Client = "other"
	s.admit(other)
	s.expectClaim(limits, 1, "another's")

	for i := range 4 {
		s.update(i, answer("", 1))
	}
	limits.Local = map[string]int{"": 14} // with four that are not stored
	s.expectClaim(limits, 1)
	limits.Local = nil
	s.expectClaim(limits, 1, "14", "15", "16", "17")
}
