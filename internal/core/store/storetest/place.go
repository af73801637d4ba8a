package storetest

import (
	"crypto/rand"
	"errors"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func (s *suite) copyTo(target store.Place, takeBack bool) error {
	return s.place.Export(s.Context(), func(contents store.Contents) error {
		return target.Import(s.Context(), contents, takeBack)
	})
}

func (s *suite) exported() (items []store.Item) {
	s.must(s.place.Export(s.Context(), func(contents store.Contents) error {
		return contents.InChunks(func(chunk []store.Item) error {
			items = append(items, chunk...)
			return nil
		})
	}))
	return items
}

func testCopy(s *suite) {
	s.admit(queued("waiting"), running("running"), running("done"), running("lost"))
	s.update("done", call.PromiseCallback("target", "receiver", at(0)))
	s.update("done", answer("result", 1))
	s.update("lost", call.Settle(1, call.Outcome{}, at(1)))
	s.must(s.store.UpdateSession(s.Context(), "token", call.Open("token", key(""), at(0), at(0))))
	s.must(s.store.PutDocument(s.Context(), "name", []byte("body"), at(5)))
	_, checkpoint := s.list(store.Filter{})
	secret := s.store.Secret()
	s.must(s.store.Close())

	items := s.exported()
	target := s.database(s.T)
	s.equal("items", len(items), 6)
	s.must(s.copyTo(target, false))
	s.place = target
	s.equal("the copy", s.exported(), items)

	s.restart()
	s.equal("its secret and counts", []any{s.store.Secret(), s.counts()}, []any{secret, store.Counts{Running: 1, Queued: 1}})
	orphans, err := s.store.Orphans(s.Context(), 9)
	s.equal("orphans", []any{references(orphans), err}, []any{[]string{"running"}, nil})
	claimed, _ := s.claim(9, store.Limits{}, 1)
	results, _ := s.claimCallbacks("receiver", 9, 1)
	needy, _ := s.list(store.Filter{Attention: true})
	s.equal("its queues", [][]string{claimed, results, references(needy)}, [][]string{{"waiting"}, {"result"}, {"lost"}})
	_, err = s.store.Changes(s.Context(), store.Filter{}, checkpoint, 9)
	s.equal("the original's checkpoint", errors.Is(err, store.ErrTooOld), true)
}

func testNewerFieldsAreKept(s *suite) {
	r := queued("r")
	r.NewerFields = optionalField
	session := call.Session{Token: "token", Keep: at(never), NewerFields: optionalField}
	document := store.Document{Name: "name", Body: []byte("body"), NewerFields: optionalField}
	items := store.ItemsOf(func(emit func(store.Item) error) error {
		return errors.Join(emit(store.Item{Call: &r}), emit(store.Item{Session: &session}), emit(store.Item{Document: &document}))
	})
	s.must(s.store.Close())
	s.must(s.place.Import(s.Context(), store.Contents{Secret: []byte(rand.Text()), Items: items}, false))

	s.restart()
	s.claim(1, store.Limits{}, 0)
	s.update("r", answer("answer", 1))
	s.expire(2, 0)
	s.must(s.store.UpdateSession(s.Context(), "token", call.Change(map[string]string{"a": "b"})))
	s.must(s.store.Close())
	_, _, err := s.place.Compact(s.Context())
	s.must(err)

	got := s.exported()
	s.equal("the call", []any{got[0].Call.State, got[0].Call.NewerFields}, []any{call.Expired, optionalField})
	s.equal("the session", []any{got[1].Session.Values["a"], got[1].Session.NewerFields}, []any{"b", optionalField})
	s.equal("the document", *got[2].Document, document)
}

func testPlaceRefusals(s *suite) {
	s.admit(queued("first"))
	_, err := s.place.MarkMoved(s.Context(), "elsewhere")
	s.equal("moving a store in use", errors.Is(err, store.ErrInUse), true)
	s.must(s.store.Close())

	origin := s.place
	target := s.database(s.T)
	s.equal("exporting nothing", errors.Is(target.Export(s.Context(), nil), store.ErrNoStore), true)
	cut := errors.New("cut")
	err = target.Import(s.Context(), store.Contents{Secret: []byte(rand.Text()), Items: func(yield func(store.Item, error) bool) {
		large := queued("large")
		large.Request.Body = make([]byte, 5<<20)
		if yield(store.Item{Call: &large}, nil) {
			yield(store.Item{}, cut)
		}
	}}, false)
	s.equal("an import that is cut", errors.Is(err, cut), true)
	s.must(s.copyTo(target, false))
	s.equal("importing over calls", errors.Is(s.copyTo(target, true), store.ErrNotEmpty), true)

	_, err = origin.MarkMoved(s.Context(), "elsewhere")
	s.must(err)
	_, err = origin.Open()
	s.equal("opening a store that has moved", err != nil && strings.Contains(err.Error(), "migrated to elsewhere"), true)
	s.place = target
	s.restart()
	s.admit(queued("second"))
	s.must(s.store.Close())
	s.equal("restoring over it", errors.Is(s.copyTo(origin, false), store.ErrNotEmpty), true)
	s.must(s.copyTo(origin, true))
	s.place = origin
	s.restart()
	s.equal("taken back", s.counts(), store.Counts{Queued: 2})
}

func testCompaction(s *suite) {
	s.admit(queued("kept"))
	for i := range 20 {
		r := running(i)
		r.Request.Body = make([]byte, 200_000)
		rand.Read(r.Request.Body)
		s.admit(r)
	}
	for i := range 20 {
		s.update(i, answer("", 1))
	}
	s.must(s.store.Close())
	items := s.exported()
	before, after, err := s.place.Compact(s.Context())
	s.equal("it shrank by the requests", []any{before-after > 3_000_000, err}, []any{true, nil})
	s.equal("what it holds", s.exported(), items)
	s.restart()
	s.equal("a call", s.state("kept"), call.Queued)
}
