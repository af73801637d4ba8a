package storetest

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func testRecordComesBackWhole(s *suite) {
	large := bytes.Repeat([]byte("\x00\xff large "), 100_000)
	r := call.Record{
		Key:    call.Key{Client: "ü", Endpoint: endpoint, Reference: `'";--`},
		Method: "a/b", Fingerprint: call.Fingerprint{1, 15: 2}, Format: call.JSON,
		State: call.Queued, Attempt: 70_000, LostAttempts: 2, MaxResends: 3, Provisional: true, Cause: "why", Status: 413,
		Accepted: at(1), Due: at(2), Deadline: at(9), Started: at(3),
		Repair: true, Unnamed: true, Internal: true,
		Session: "session", CredentialsHash: "\x00\xff", ExtrasHash: "\xfe", UpstreamReference: "upstream",
		Request: call.Payload{
			Format: call.XMLRPC, Style: call.Style{Zone: "Asia/Tokyo", Dialect: "a=b"}, Header: "A: b\n", Body: large,
		},
		Actions:  []call.Action{{At: at(1), By: "b", What: "w", Note: "n", Was: "x"}, {What: "y"}},
		Callback: call.Callback{Target: "target", Receiver: "receiver", State: call.Promised, Attempts: 4, Cause: "because"},
	}
	s.admit(r)
	secret := s.store.Secret()
	s.restart()
	s.equal("secret", s.store.Secret(), secret)
	s.equal("the secret is long enough", len(secret) >= 16, true)

	claimed, _, err := s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint}, 1, store.Limits{}, at(4))
	s.must(err)
	r, _ = call.Start(at(4))(r)
	s.equal("claimed", claimed, []call.Record{r})

	result := call.Payload{Format: call.XPC, Style: call.Style{Zone: "z"}, Header: "C: d\n", Body: large[1:]}
	settle := call.Settle(r.Attempt, call.Outcome{Verdict: call.Answered, Faulted: true, Result: result}, at(5))
	updated, err := s.store.Update(s.Context(), r.Key, settle)
	s.must(err)
	r, _ = settle(r)
	r.Request.Body = nil
	s.equal("updated", updated, r)
	s.restart()
	got, err := s.store.Get(s.Context(), r.Key)
	s.must(err)
	s.equal("read", got, r)
}

// together runs work n times at once.
func (s *suite) together(n int, work func(i int) error) {
	errs := make([]error, n)
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { errs[i] = work(i) })
	}
	group.Wait()
	s.must(errors.Join(errs...))
}

func testKeyHasOneWinner(s *suite) {
	var winners atomic.Int32
	seen := make([]byte, 200)
	s.together(len(seen), func(i int) error {
		r := running("r")
		r.Fingerprint[0] = byte(i)
		stored, created, err := s.store.Admit(s.Context(), r, store.Limits{})
		seen[i] = stored.Fingerprint[0]
		if created {
			winners.Add(1)
		}
		return err
	})
	s.equal("winners", winners.Load(), int32(1))
	s.equal("records seen", len(slices.Compact(seen)), 1)
}

func testKeysAreDistinct(s *suite) {
	for _, k := range []call.Key{
		{Endpoint: "/a", Reference: "bc"}, {Endpoint: "/ab", Reference: "c"}, {Endpoint: "/a", Reference: "BC"},
		{Client: "x", Endpoint: "/a", Reference: "bc"}, {Client: "x/a", Endpoint: "/", Reference: "bc"},
	} {
		r := queued(k.Reference)
		r.Key = k
		s.admit(r)
	}
	s.restart()
	s.equal("counts", s.counts(), store.Counts{Queued: 3})
	claimed, _ := s.claim(9, store.Limits{}, 0)
	s.equal("claimed", claimed, []string{"bc", "bc", "BC"})
}

func testLimits(s *suite) {
	limits := store.Limits{Running: 1, Queued: 1}
	for i, want := range []call.State{call.Running, call.Queued} {
		stored, _, err := s.store.Admit(s.Context(), running(i), limits)
		s.must(err)
		s.equal("state and attempt", []int{int(stored.State), stored.Attempt}, []int{int(want), 1 - i})
	}
	_, _, err := s.store.Admit(s.Context(), queued(2), limits)
	s.equal("a third call", errors.Is(err, store.ErrQueueFull), true)
	s.equal("its state", s.state(2), call.State(0))
	_, created, err := s.store.Admit(s.Context(), queued(1), limits)
	s.equal("a repeat, with the queue full", []any{created, err}, []any{false, nil})

	claimed, next := s.claim(5, limits, 0)
	s.equal("claimed past the limit", []any{len(claimed), next}, []any{0, at(0)})
	s.update(0, answer("", 1))
	claimed, _ = s.claim(5, limits, 1)
	s.equal("claimed", claimed, []string{"1"})
}

func testCountAll(s *suite) {
	countAll := func() map[string]store.Counts {
		all, err := s.store.CountAll(s.Context())
		s.must(err)
		return all
	}
	s.equal("with no calls", len(countAll()), 0)
	otherClient := queued("other client")
	otherClient.Client = "c"
	elsewhere := queued("elsewhere")
	elsewhere.Endpoint = "/b"
	s.admit(queued("waiting"), running("running"), otherClient, elsewhere)
	want := map[string]store.Counts{endpoint: {Running: 1, Queued: 2}, "/b": {Queued: 1}}
	s.equal("counts", countAll(), want)
	s.restart()
	s.equal("after a restart", countAll(), want)

	_, err := s.store.Update(s.Context(), elsewhere.Key, call.Cancel(at(1)))
	s.must(err)
	delete(want, "/b")
	s.equal("once an endpoint's calls have finished", countAll(), want)
}

func testClaimOrder(s *suite) {
	for i, due := range []int{5, 0, 60, 0, 0} {
		r := queued(i)
		r.Due = at(due)
		s.admit(r)
	}
	claimed, next := s.claim(2, store.Limits{}, 10)
	s.equal("first", []any{claimed, next}, []any{[]string{"1", "3"}, at(0)})
	s.update(1, call.Settle(1, call.Outcome{Verdict: call.Unreachable}, at(10)))
	s.update(3, call.Settle(1, call.Outcome{Verdict: call.Deferred, Delay: 20 * time.Second}, at(10)))
	claimed, next = s.claim(9, store.Limits{}, 10)
	s.equal("second", []any{claimed, next}, []any{[]string{"1", "4", "0"}, at(30)})
	claimed, next = s.claim(9, store.Limits{}, 60)
	s.equal("third", []any{claimed, next}, []any{[]string{"3", "2"}, time.Time{}})
}

func testClientsTakeTurns(s *suite) {
	for _, name := range []string{"b1", "b2", "b3", "b4", "a1", "c1", "c2", "d1"} {
		r := queued(name)
		r.Client = name[:1]
		if name == "d1" {
			r.Due = at(60)
		}
		s.admit(r)
	}
	s.restart()
	for client, want := range map[string]error{"b": store.ErrOverQuota, "d": nil} {
		r := queued("more")
		r.Client = client
		r.Due = at(90)
		_, _, err := s.store.Admit(s.Context(), r, store.Limits{ClientQueued: 4})
		s.equal("another call of "+client, errors.Is(err, want), true)
	}
	claimed, next, err := s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint, After: "b"}, 9, store.Limits{}, at(0))
	turns := []string{"c1", "a1", "b1", "c2", "b2", "b3", "b4"}
	s.equal("claimed", []any{references(claimed), next, err}, []any{turns, at(60), nil})
}

func testClaimedOnce(s *suite) {
	const calls = 300
	s.together(calls, func(i int) error {
		_, _, err := s.store.Admit(s.Context(), queued(i), store.Limits{})
		return err
	})
	shares := make([][]call.Record, 50)
	s.together(len(shares), func(i int) (err error) {
		shares[i], _, err = s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint}, 7, store.Limits{}, at(0))
		return err
	})
	claimed := references(slices.Concat(shares...))
	slices.Sort(claimed)
	s.equal("claims and distinct claims", []int{len(claimed), len(slices.Compact(claimed))}, []int{calls, calls})
}

func testRefusedUpdate(s *suite) {
	s.admit(running("r"))
	first := s.update("r", answer("first", 1))
	got, err := s.store.Update(s.Context(), key("r"), answer("second", 2))
	s.equal("the error", errors.Is(err, call.ErrConflict), true)
	s.equal("the record", got, first)
	_, err = s.store.Update(s.Context(), key("none"), call.Promise)
	s.equal("a missing call", errors.Is(err, store.ErrNotFound), true)
}

func testWithdrawal(s *suite) {
	r := queued("r")
	r.Provisional = true
	s.admit(r)
	s.update("r", call.Withdraw)
	s.equal("after withdrawal", []any{s.state("r"), s.counts()}, []any{call.State(0), store.Counts{}})
	s.admit(running("r"))
	s.restart()
	s.equal("its successor", s.state("r"), call.Running)
}

// A call without a Reference that has to wait is stored, claimed, settled and then deleted at once.
func testDeletedCallLeavesNothing(s *suite) {
	settleAndErase := func(r call.Record) (call.Record, error) {
		r, err := answer("answer", 1)(r)
		if err != nil {
			return r, err
		}
		return call.Erase(r)
	}
	endings := [][]call.Transition{
		{answer("answer", 1), call.Erase},
		{answer(strings.Repeat("long answer", 10_000), 1), call.Forget(at(0))},
		{call.Settle(1, call.Outcome{Verdict: call.Lost}, at(1)), call.Erase},
		{call.Settle(1, call.Outcome{Verdict: call.Refused}, at(1)), call.Erase},
		{settleAndErase},
	}
	for range 2 { // the second round finds every Key free
		for i := range endings {
			r := queued(i)
			r.Unnamed = true
			s.admit(r)
		}
		s.claim(len(endings), store.Limits{}, 0)
		for i, ending := range endings {
			for _, transition := range ending {
				s.update(i, transition)
			}
			s.equal("a deleted call", s.state(i), call.State(0))
		}
	}

	// An entry that was left in any index would lead one of these to a call that is not there.
	s.restart()
	for _, filter := range []store.Filter{{}, {Endpoint: endpoint}, {Attention: true}} {
		listed, _ := s.list(filter)
		s.equal("listed", len(listed), 0)
	}
	claimed, next := s.claim(9, store.Limits{}, 0)
	s.equal("the queue", []any{len(claimed), next}, []any{0, time.Time{}})
	overdue, overdueErr := s.store.Overdue(s.Context(), 9, at(never))
	orphans, orphansErr := s.store.Orphans(s.Context(), 9)
	counts, countsErr := s.store.CountAll(s.Context())
	more, expireErr := s.store.Expire(s.Context(), at(never), at(never), time.Since)
	s.must(errors.Join(overdueErr, orphansErr, countsErr, expireErr))
	s.equal("overdue, orphans, counts and expiry", []any{len(overdue), len(orphans), len(counts), more}, []any{0, 0, 0, false})
	s.must(s.store.Close())
	s.equal("exported", len(s.exported()), 0)
}

func testDeadlines(s *suite) {
	for i, deadline := range []int{20, 10, 30} {
		r := queued(i)
		r.Deadline = at(deadline)
		s.admit(r)
	}
	overdue, err := s.store.Overdue(s.Context(), 9, at(20))
	s.must(err)
	s.equal("overdue", references(overdue), []string{"1", "0"})
	claimed, _ := s.claim(9, store.Limits{}, 20)
	s.equal("claimed", []any{claimed, s.state(0), s.state(1)}, []any{[]string{"2"}, call.Undelivered, call.Undelivered})
	overdue, err = s.store.Overdue(s.Context(), 9, at(never))
	s.equal("overdue, with none queued", []any{len(overdue), err}, []any{0, nil})
}

func testOrphans(s *suite) {
	orphans := func() []string {
		records, err := s.store.Orphans(s.Context(), 9)
		s.must(err)
		return slices.Sorted(slices.Values(references(records)))
	}
	s.admit(running("admitted"), queued("claimed"), queued("waiting"), running("done"))
	s.claim(1, store.Limits{}, 0)
	s.update("done", answer("", 1))
	s.equal("orphans of a live node", len(orphans()), 0)
	s.restart()
	s.admit(running("new"))
	s.update("claimed", call.Promise) // which does not adopt it
	s.equal("orphans", orphans(), []string{"admitted", "claimed"})
	s.equal("counts", s.counts(), store.Counts{Running: 3, Queued: 1})
}

func testExpiry(s *suite) {
	const many = 1200
	s.admit(queued("waiting"), running("slow"), running("late"), running("lost"))
	s.update("late", answer("kept", 50))
	s.update("lost", call.Settle(1, call.Outcome{}, at(10)))
	s.together(many, func(i int) error {
		_, _, err := s.store.Admit(s.Context(), running(i), store.Limits{})
		if err == nil {
			_, err = s.store.Update(s.Context(), key(i), answer("dropped", 10))
		}
		return err
	})
	check := func(when string, done, lost call.State) {
		s.restart()
		for i := range many {
			s.equal(when, s.state(i), done)
		}
		others := []call.State{s.state("waiting"), s.state("slow"), s.state("late"), s.state("lost")}
		s.equal(when, others, []call.State{call.Queued, call.Running, call.Done, lost})
	}
	s.expire(10, 10)
	check("at the limit", call.Done, call.Unknown)
	s.expire(11, 10)
	check("past retention", call.Expired, call.Unknown)
	expired, err := s.store.Get(s.Context(), key(0))
	s.equal("an expired result", []any{expired.Result, err}, []any{call.Payload{}, nil})
	s.expire(11, 11)
	check("past remembering", 0, 0)
	s.admit(queued(0))
}

func testWatch(s *suite) {
	changes := make(chan store.Change, 9)
	stop := s.store.Watch(func(change store.Change) { changes <- change })
	defer stop()
	s.admit(queued("r"))
	s.claim(1, store.Limits{}, 0)
	done := s.update("r", answer("a", 1))
	for _, want := range []call.State{call.Queued, call.Running, call.Done} {
		change := <-changes
		s.equal("change", []any{change.Key, change.State}, []any{key("r"), want})
		if change.Record != nil && want == call.Done {
			s.equal("its record", *change.Record, done)
		}
	}
}

func testClosed(s *suite) {
	s.admit(queued("r"))
	s.must(s.store.Close())
	_, _, admitErr := s.store.Admit(s.Context(), queued("s"), store.Limits{})
	_, getErr := s.store.Get(s.Context(), key("r"))
	s.equal("errors", []bool{errors.Is(admitErr, store.ErrClosed), errors.Is(getErr, store.ErrClosed)}, []bool{true, true})
}
