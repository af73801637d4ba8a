package storetest

import (
	"errors"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// verifyWindow is how many seconds a verifiable call is looked for.
const verifyWindow = 100

func verifiable(r call.Record) call.Record {
	r.Verification.Window = verifyWindow * time.Second
	return r
}

func lose(seconds int) call.Transition {
	return call.Settle(1, call.Outcome{Verdict: call.Lost}, at(seconds))
}

func settleWith(body string, seconds int) call.Transition {
	return call.Resolve(call.Outcome{Result: call.Payload{Format: call.JSON, Body: []byte(body)}}, body, at(seconds))
}

// result returns the stored answer of the call "r", as a node that has nothing in memory reads it.
func (s *suite) result() string {
	s.Helper()
	s.restart()
	r, err := s.store.Get(s.Context(), key("r"))
	s.must(err)
	return string(r.Result.Body)
}

func (s *suite) request(reference any) string {
	s.Helper()
	r, err := s.store.GetWithRequest(s.Context(), key(reference))
	s.must(err)
	return string(r.Request.Body)
}

func testCorrectedSettlement(s *suite) {
	s.admit(running("r"))
	s.update("r", lose(1))
	s.update("r", settleWith(strings.Repeat("long ", 10_000), 2))
	s.update("r", settleWith("in the same instant", 2))
	s.equal("corrected at once", s.result(), "in the same instant")
	s.update("r", settleWith("later", 10))
	s.equal("corrected later", s.result(), "later")
	s.update("r", settleWith("later", 20))
	s.expire(20, 0)
	s.equal("kept from its last settlement", s.result(), "later")
	s.expire(21, 0)
	s.equal("past retention", s.state("r"), call.Expired)
}

func testReleasedSettlement(s *suite) {
	s.admit(running("r"))
	s.update("r", call.PromiseCallback("target", "receiver", at(0)))
	s.update("r", lose(1))
	s.update("r", settleWith("wrong", 2))
	s.update("r", call.Release(at(3)))
	s.equal("released", []any{s.result(), s.state("r")}, []any{"", call.Undelivered})
	s.update("r", settleWith("right", 10))
	s.expire(9, 9)
	s.equal("settled after all", s.result(), "right")
	results, _ := s.claimCallbacks("receiver", 9, 10)
	s.equal("what its receiver is sent", results, []string{"right"})
}

func testVerifyingCall(s *suite) {
	s.admit(verifiable(running("r")))
	s.update("r", lose(1))
	claimed, _ := s.claim(9, store.Limits{}, 1)
	s.equal("claimed for a lookup", claimed, []string{"r"})

	s.restart()
	orphans, err := s.store.Orphans(s.Context(), 9)
	s.equal("orphans", []any{references(orphans), err}, []any{[]string{"r"}, nil})
	r := s.update("r", call.Recover(orphans[0], at(2)))
	s.equal("recovered", []any{r.State, r.Verifying(), r.Attempt, r.Verification.Lookups}, []any{call.Queued, true, 1, 1})

	s.must(s.store.Close())
	target := s.database(s.T)
	s.must(s.copyTo(target, false))
	s.place = target
	s.restart()
	for seconds, want := range map[int][]call.Record{verifyWindow: nil, verifyWindow + 1: {r}} {
		overdue, err := s.store.Overdue(s.Context(), 9, at(seconds))
		s.must(err)
		s.equal("overdue in a copy", append([]call.Record(nil), overdue...), want)
	}
	s.equal("given up", s.update("r", call.Abandon(at(verifyWindow+1))).State, call.Unknown)

	s.update("r", call.VerifyNow(time.Minute, at(200)))
	needy, _ := s.list(store.Filter{Attention: true})
	claimed, _ = s.claim(9, store.Limits{}, 200)
	s.equal("looked for again", [][]string{references(needy), claimed}, [][]string{nil, {"r"}})
}

// changesSince returns the states of the calls that have changed, and moves the checkpoint on.
func (s *suite) changesSince(checkpoint *string, shown call.State) (states []call.State) {
	s.Helper()
	listing, err := s.store.Changes(s.Context(), store.Filter{States: []call.State{shown}}, *checkpoint, 9)
	s.must(err)
	*checkpoint = listing.Checkpoint
	for _, r := range listing.Records {
		states = append(states, r.Shown())
	}
	return states
}

func testVerifyingIsShownRunning(s *suite) {
	comes := []call.State{call.Running}
	goes := []call.State{call.Withdrawn}
	s.admit(verifiable(queued("r")))
	_, ofRunning := s.list(store.Filter{})
	ofQueued := ofRunning
	expect := func(when string, running, queued []call.State) {
		s.Helper()
		s.equal(when+", a watcher of running calls", s.changesSince(&ofRunning, call.Running), running)
		s.equal(when+", a watcher of queued calls", s.changesSince(&ofQueued, call.Queued), queued)
	}

	s.claim(1, store.Limits{}, 0)
	s.update("r", lose(1))
	expect("once lost", comes, goes)
	listedRunning, _ := s.list(store.Filter{States: []call.State{call.Running}})
	listedQueued, _ := s.list(store.Filter{States: []call.State{call.Queued}})
	s.equal("listed", [][]string{references(listedRunning), references(listedQueued)}, [][]string{{"r"}, nil})

	s.claim(1, store.Limits{}, 1)
	s.update("r", call.Conclude(1, call.Finding{}, call.NextStep{}, at(2)))
	expect("after a lookup", comes, nil)
	s.update("r", call.Abandon(at(never)))
	expect("once given up", goes, nil)
	s.update("r", call.VerifyNow(time.Minute, at(never)))
	expect("once looked for again", comes, nil)
	s.update("r", settleWith("found", never))
	expect("once settled", goes, nil)
}

func testGetWithRequest(s *suite) {
	s.admit(queued("waiting"), running("running"), running("lost"), running("done"))
	s.update("lost", lose(1))
	s.update("done", answer("result", 1))
	for _, reference := range []string{"waiting", "running", "lost"} {
		s.equal("the request of "+reference, s.request(reference), "request "+reference)
	}
	s.equal("the request of a call that is done", s.request("done"), "")
	_, err := s.store.GetWithRequest(s.Context(), key("absent"))
	s.equal("no such call", errors.Is(err, store.ErrNotFound), true)
}

func testAdmitUnknown(s *suite) {
	s.admit(queued("waiting"), running("running"))
	full := store.Limits{Running: 1, Queued: 1, ClientQueued: 1}
	for _, reference := range []string{"kept", "aged"} {
		r := call.Doubt(running(reference), "lost", at(1))
		for _, first := range []bool{true, false} {
			stored, created, err := s.store.Admit(s.Context(), r, full)
			s.equal("admitted", []any{stored.State, created, err}, []any{call.Unknown, first, nil})
		}
	}
	s.restart()
	needy, _ := s.list(store.Filter{Attention: true})
	orphans, err := s.store.Orphans(s.Context(), 9)
	s.must(err)
	claimed, _ := s.claim(9, store.Limits{}, 5)
	got := [][]string{references(needy), references(orphans), claimed}
	s.equal("its queues", got, [][]string{{"aged", "kept"}, {"running"}, {"waiting"}})
	s.equal("counts", s.counts(), store.Counts{Running: 2})

	s.update("kept", call.Rerun(at(5), at(never), ""))
	claimed, _ = s.claim(9, store.Limits{}, 5)
	s.equal("run again", claimed, []string{"kept"})
	s.expire(2, 2)
	s.equal("too old to be remembered", s.state("aged"), call.State(0))
}
