package storetest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func keyed(r call.Record, orderKey string) call.Record {
	r.OrderKey = orderKey
	return r
}

// ends returns the References of a line's first and last calls.
func (s *suite) ends(orderKey string) [2]string {
	s.Helper()
	ends, err := s.store.Line(s.Context(), call.Line{Endpoint: endpoint, OrderKey: orderKey})
	s.must(err)
	return [2]string{ends.First.Reference, ends.Last.Reference}
}

func (s *suite) expectClaim(limits store.Limits, seconds int, want ...string) (next time.Time) {
	s.Helper()
	claimed, next := s.claim(9, limits, seconds)
	s.equal("claimed", claimed, want)
	return next
}

func testLines(s *suite) {
	s.admit(keyed(running("a1"), "a"), keyed(running("a2"), "a"), keyed(queued("a3"), "a"))
	s.admit(keyed(queued("b1"), "b"), queued("free"))
	other := keyed(running("another client's"), "a")
	other.Client = "other"
	s.admit(other)
	s.equal("counts", s.counts(), store.Counts{Running: 2, Queued: 4})
	s.equal("the next call", s.expectClaim(store.Limits{}, 1, "b1", "free").IsZero(), true)

	s.update("a1", call.Settle(1, call.Outcome{Verdict: call.Deferred, Delay: time.Minute}, at(1)))
	s.equal("a call that is to be tried again", s.expectClaim(store.Limits{}, 2).Equal(at(61)), true)
	s.expectClaim(store.Limits{}, 61, "a1")
	s.update("a1", call.Settle(2, call.Outcome{}, at(62)))
	s.must(s.store.Close())
	target := s.database(s.T)
	s.must(s.copyTo(target, false))
	s.place = target
	s.restart()
	s.expectClaim(store.Limits{}, 63)
	s.equal("the line, in a copy", s.ends("a"), [2]string{"a1", "a3"})

	movedUp := make(chan struct{}, 1)
	defer s.store.Watch(func(change store.Change) {
		if change.Key == store.MovedUp(endpoint).Key && len(movedUp) == 0 {
			movedUp <- struct{}{}
		}
	})()
	s.expire(70, 70) // which forgets the unknown call
	<-movedUp
	s.expectClaim(store.Limits{}, 70, "a2")
}

func testFrontOfLine(s *suite) {
	inOrder := func(r call.Record) call.Record {
		r.InOrder = true
		return r
	}
	s.admit(inOrder(queued("second")), inOrder(queued("third")))
	_, _, err := s.store.Admit(s.Context(), inOrder(running("first")), store.Limits{Front: true})
	s.must(err)
	s.expectClaim(store.Limits{}, 1)
	s.update("first", call.Settle(1, call.Outcome{}, at(1))) // an unknown call does not hold such a line
	s.expectClaim(store.Limits{}, 1, "second")
	s.update("second", call.LeaveClientLine)
	s.expectClaim(store.Limits{}, 1, "third")
}

func testLineRemembersDeduped(s *suite) {
	deduped := func(reference string) call.Record {
		r := keyed(running(reference), "k")
		r.Deduped = true
		return r
	}
	s.admit(deduped("confirm"), keyed(queued("never sent"), "k"))
	s.update("confirm", answer("", 1))
	s.equal("while another waits", s.ends("k"), [2]string{"never sent", "never sent"})
	s.update("never sent", call.Cancel(at(1)))
	s.equal("once that is cancelled", s.ends("k"), [2]string{"", "confirm"})

	s.admit(keyed(running("cancel"), "k"))
	s.update("cancel", answer("", 2))
	s.equal("once another has run", s.ends("k"), [2]string{})

	s.admit(deduped("again"))
	s.update("again", answer("", 5))
	s.expire(3, 0)
	s.equal("once an earlier one has expired", s.ends("k"), [2]string{"", "again"})
	s.expire(6, 0)
	s.equal("once it has expired", s.ends("k"), [2]string{})
}

// testLinesAgainstModel puts 100 keys of 100 calls through refusals, losses, cancellations and restarts.
func testLinesAgainstModel(s *suite) {
	keys := 100
	if testing.Short() {
		keys = 20
	}
	m := lineModel{suite: s, random: rand.New(rand.NewPCG(3, 4)), lines: make([][]call.Record, keys), admitted: make([]int, keys)}
	for m.ended < keys*keys {
		m.now++
		m.changeEachLine()
		if m.now%50 == 0 {
			s.restart()
		}
		m.claimAll()
	}
	s.equal("what is left", s.counts(), store.Counts{})
}

// lineModel has each line as a list.
type lineModel struct {
	*suite
	random     *rand.Rand
	lines      [][]call.Record
	admitted   []int
	now, ended int
}

// changeEachLine works on all lines at once, so that a store puts their writes into shared batches.
func (m *lineModel) changeEachLine() {
	steps := make([]func() error, len(m.lines))
	for k := range m.lines {
		admit := m.planAdmit(k)
		update := m.planUpdate(k)
		steps[k] = func() error { return errors.Join(admit(), update()) }
	}
	m.together(len(steps), func(k int) error { return steps[k]() })
}

func (m *lineModel) planAdmit(k int) func() error {
	if m.admitted[k] == len(m.lines) || m.random.IntN(4) == 0 {
		return func() error { return nil }
	}
	m.admitted[k]++
	r := keyed(queued(fmt.Sprint(k, "-", m.admitted[k])), fmt.Sprint(k))
	r.Due = at(m.now - m.random.IntN(3)) // as by nodes whose clocks differ
	m.lines[k] = append(m.lines[k], r)
	return func() error {
		_, _, err := m.store.Admit(m.Context(), r, store.Limits{})
		return err
	}
}

func (m *lineModel) planUpdate(k int) func() error {
	line := m.lines[k]
	if len(line) == 0 {
		return func() error { return nil }
	}
	i := 0
	if m.random.IntN(20) == 0 {
		i = m.random.IntN(len(line))
	}
	transition := m.pickTransition(line[i])
	line[i], _ = transition(line[i])
	key := line[i].Key
	if !line[i].InLine() {
		m.lines[k] = slices.Delete(line, i, i+1)
		m.ended++
	}
	return func() error {
		_, err := m.store.Update(m.Context(), key, transition)
		return err
	}
}

func (m *lineModel) pickTransition(r call.Record) call.Transition {
	now := at(m.now)
	roll := m.random.IntN(20)
	switch {
	case r.State == call.Running:
		verdict := call.Answered
		if roll < 5 {
			verdict = call.Verdict(roll)
		}
		return call.Settle(r.Attempt, call.Outcome{Verdict: verdict, Delay: 2 * time.Second}, now)
	case r.State == call.Unknown && roll < 7:
		return call.Rerun(now, at(never), "")
	case r.State == call.Unknown && roll < 14:
		return call.Release(now)
	case r.State == call.Queued && roll < 4:
		return call.Cancel(now)
	}
	return call.Promise
}

// claimAll expects the first of each line that is due, and no other.
func (m *lineModel) claimAll() {
	var want []string
	for _, line := range m.lines {
		if len(line) > 0 && line[0].State == call.Queued && !line[0].Due.After(at(m.now)) {
			line[0], _ = call.Start(at(m.now))(line[0])
			want = append(want, line[0].Reference)
		}
	}
	got, _ := m.claim(2*len(m.lines), store.Limits{}, m.now)
	slices.Sort(got)
	slices.Sort(want)
	m.equal(fmt.Sprint("claimed at ", m.now), got, want)
}
