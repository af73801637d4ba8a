package storetest

import (
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// replica is a watcher's copy of the calls that match a filter.
type replica struct {
	filter     store.Filter
	checkpoint string
	calls      map[call.Key]call.Record
}

// list reads every page, and returns the first one's checkpoint.
func (s *suite) list(filter store.Filter) (records []call.Record, checkpoint string) {
	for page := ""; checkpoint == "" || page != ""; {
		listing, err := s.store.List(s.Context(), filter, page, 3)
		s.must(err)
		records = append(records, listing.Records...)
		page = listing.Next
		if checkpoint == "" {
			checkpoint = listing.Checkpoint
		}
	}
	return records, checkpoint
}

func byKey(records []call.Record, filter store.Filter) map[call.Key]call.Record {
	calls := map[call.Key]call.Record{}
	for _, r := range records {
		r.Result.Body = nil
		if filter.Matches(r) {
			calls[r.Key] = r
		}
	}
	return calls
}

// follow takes one batch of changes, or all, and then checks the copy against the truth.
func (s *suite) follow(r *replica, all bool, truth model) {
	for {
		listing, err := s.store.Changes(s.Context(), r.filter, r.checkpoint, 2)
		if r.calls == nil || errors.Is(err, store.ErrTooOld) {
			var records []call.Record
			records, r.checkpoint = s.list(r.filter)
			r.calls = byKey(records, store.Filter{})
			break
		}
		s.must(err)
		for _, changed := range listing.Records {
			r.calls[changed.Key] = changed
			if changed.State == call.Withdrawn {
				delete(r.calls, changed.Key)
			}
		}
		r.checkpoint = listing.Checkpoint
		if !listing.More || !all {
			break
		}
	}
	if all {
		s.equal("a watcher's copy", r.calls, byKey(truth, r.filter))
	}
}

func testListing(s *suite) {
	_, start := s.list(store.Filter{})
	other := queued("x")
	other.Client = "other"
	s.admit(queued(1), running(2), other, queued(3), running(4), queued(15))
	s.update(2, call.Settle(1, call.Outcome{}, at(1)))
	s.restart()
	mine := store.Filter{Endpoint: endpoint}
	for _, c := range []struct {
		filter store.Filter
		want   []string
	}{
		{store.Filter{}, []string{"15", "4", "3", "x", "2", "1"}},
		{mine, []string{"15", "4", "3", "2", "1"}},
		{store.Filter{Endpoint: endpoint, Client: "other"}, []string{"x"}},
		{store.Filter{Endpoint: endpoint, Client: "oth"}, nil},
		{store.Filter{States: []call.State{call.Running, call.Unknown}}, []string{"4", "2"}},
		{store.Filter{Attention: true}, []string{"2"}},
		{store.Filter{Reference: "1"}, []string{"15", "1"}},
		{store.Filter{Method: "other"}, nil},
		{store.Filter{AnyAt: endpoint}, []string{"15", "4", "3", "x", "2", "1"}},
		{store.Filter{AnyAt: "/elsewhere"}, nil},
		{store.Filter{AnyBy: "other"}, []string{"x"}},
		{store.Filter{Faulted: true}, nil},
	} {
		records, _ := s.list(c.filter)
		s.equal("listed", references(records), c.want)
	}
	changes, err := s.store.Changes(s.Context(), mine, start, 9)
	changed := []string{"1", "2", "3", "4", "15"}
	s.equal("changes since before a restart", []any{references(changes.Records), changes.More, err}, []any{changed, false, nil})
	for _, checkpoint := range []string{"", "junk", "x" + start, changes.Checkpoint + "0"} {
		_, err := s.store.Changes(s.Context(), mine, checkpoint, 9)
		s.equal("the checkpoint "+checkpoint, errors.Is(err, store.ErrTooOld), true)
	}

	faults := store.Filter{Faulted: true}
	s.update(2, call.Resolve(call.Outcome{Faulted: true, FaultCode: 7}, "", at(2)))
	listed, checkpoint := s.list(faults)
	s.equal("faults", references(listed), []string{"2"})
	s.update(2, call.Resolve(call.Outcome{}, "", at(3)))
	changes, err = s.store.Changes(s.Context(), faults, checkpoint, 9)
	s.must(err)
	s.equal("a fault that was corrected", changes.Records, []call.Record{{Key: listed[0].Key, State: call.Withdrawn}})
}

func testDocuments(s *suite) {
	put := func(name, body string, keep time.Time) {
		s.must(s.store.PutDocument(s.Context(), name, []byte(body), keep))
	}
	put("a/lasting", "old", at(1))
	put("a/lasting", "new", time.Time{})
	put("a/brief", "brief", at(1))
	put("a/deleted", "x", at(9))
	put("a/deleted", "", time.Time{})
	put("b", "b", at(9))
	s.expireKept(at(2))
	s.restart()
	bodies, err := s.store.Documents(s.Context(), "a/")
	s.equal("documents", []any{bodies, err}, []any{[][]byte{[]byte("new")}, nil})
	for name, want := range map[string]string{"b": "b", "a/brief": ""} {
		body, err := s.store.Document(s.Context(), name)
		s.equal(name, []any{string(body), err}, []any{want, nil})
	}
}

func testDocumentUpdates(s *suite) {
	s.together(20, func(int) error {
		addStroke := func(old []byte) []byte { return []byte(string(old) + "|") }
		return s.store.UpdateDocument(s.Context(), "tally", addStroke, time.Time{})
	})
	body, err := s.store.Document(s.Context(), "tally")
	s.equal("updates", []any{len(body), err}, []any{20, nil})
	s.must(s.store.UpdateDocument(s.Context(), "tally", func([]byte) []byte { return nil }, time.Time{}))
	body, err = s.store.Document(s.Context(), "tally")
	s.equal("deleted", []any{body, err}, []any{[]byte(nil), nil})
}
