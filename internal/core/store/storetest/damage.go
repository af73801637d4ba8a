package storetest

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Overwrite replaces a text, wherever a closed store has it, with another of the same length.
type Overwrite func(t *testing.T, place store.Place, old, next string)

// RunDamage tests what an implementation does with data that it cannot read.
func RunDamage(t *testing.T, database Database, overwrite Overwrite) {
	for name, test := range map[string]func(*suite, Overwrite){
		"an answer":                     testDamagedAnswer,
		"a request":                     testDamagedRequest,
		"a lost call's request":         testDamagedRequestOfLostCall,
		"saving the rest":               testSalvage,
		"a record":                      testDamagedRecord,
		"a queued call's record":        testDamagedRecordInQueue,
		"an overdue call's record":      testDamagedRecordOverdue,
		"a callback's record":           testDamagedRecordInOutbox,
		"a session and a document":      testDamagedKept,
		"a field that must be known":    testRequiredField,
		"a callback's answer":           testDamagedCallback,
		"an answer that is kept longer": testDamageOutlastsARewrite,
	} {
		t.Run(name, func(t *testing.T) { test(newSuite(t, database), overwrite) })
	}
}

// flipBit changes one bit of a stored text, and opens the store again.
func (s *suite) flipBit(overwrite Overwrite, text string) {
	s.must(s.store.Close())
	flipped := []byte(text)
	flipped[0] ^= 8
	overwrite(s.T, s.place, text, string(flipped))
	s.restart()
}

func (s *suite) failsWith(what string, err, want error, words string) {
	s.Helper()
	if !errors.Is(err, want) || errors.Is(err, store.ErrNotFound) || !strings.Contains(err.Error(), words) {
		s.Fatalf("%s: got %v, want %q and %q", what, err, want, words)
	}
}

func (s *suite) reportsDamage() bool { return s.store.(store.Disk).Condition().Damaged }

// unreadable checks that nothing serves, changes, replaces or copies a call, and that others go on.
func (s *suite) unreadable(reference string, want error, words string) {
	s.Helper()
	_, err := s.store.Get(s.Context(), key(reference))
	s.failsWith("Get", err, want, words)
	s.equal("damage is reported", s.reportsDamage(), errors.Is(want, store.ErrDamaged))
	_, _, err = s.store.Admit(s.Context(), running(reference), store.Limits{})
	s.failsWith("Admit", err, want, words)
	_, err = s.store.Update(s.Context(), key(reference), call.Promise)
	s.failsWith("Update", err, want, words)
	s.admit(queued("another"))
	s.notCopied(want, words)
}

func (s *suite) notCopied(want error, words string) {
	s.Helper()
	s.must(s.store.Close())
	s.failsWith("a copy", s.copyTo(s.database(s.T), false), want, words)
	_, _, err := s.place.Compact(s.Context())
	s.failsWith("a compaction", err, want, words)
	if errors.Is(want, store.ErrDamaged) {
		s.salvage(words)
	}
	s.restart()
}

// salvage checks that a closed store's damage is named, and that a copy of the rest has every call.
func (s *suite) salvage(words string) (saved map[string]call.Record) {
	s.Helper()
	var findings string
	found := func(damage store.Damage) {
		findings += damage.What + "\n"
		s.equal(damage.What, damage.Lost, false)
	}
	copied := s.database(s.T)
	s.must(s.place.Salvage(s.Context(), found, func(c store.Contents) error { return copied.Import(s.Context(), c, false) }))
	if !strings.Contains(findings, words) {
		s.Fatalf("%q is not among the findings:\n%s", words, findings)
	}
	saved = map[string]call.Record{}
	s.must(copied.Salvage(s.Context(), func(damage store.Damage) { s.Error(damage.What) }, func(c store.Contents) error {
		return c.InChunks(func(items []store.Item) error {
			for _, item := range items {
				if item.Call != nil {
					saved[item.Call.Reference] = *item.Call
				}
			}
			return nil
		})
	}))
	return saved
}

func testSalvage(s *suite, overwrite Overwrite) {
	for _, reference := range []string{"order-1000", "paid", "intact"} {
		s.admit(running(reference))
		s.update(reference, answer("the answer for "+reference[:4], 1))
	}
	s.admit(queued("first"), queued("second"))
	for _, text := range []string{"order-1000", "answer for paid", "request first"} {
		s.flipBit(overwrite, text)
	}
	s.must(s.store.Close())
	saved := s.salvage(`the call "paid" at /a: its stored answer is damaged`)
	for reference, want := range map[string]call.State{
		"paid": call.Unknown, "first": call.Unknown, "second": call.Queued, "intact": call.Done,
	} {
		s.equal(reference, saved[reference].State, want)
	}
	s.equal("the damaged answer", len(saved["paid"].Result.Body), 0)
	s.equal("the intact answer", string(saved["intact"].Result.Body), "the answer for inta")
	// A store that can tell which bit is wrong has the whole call.
	r := saved["order-1000"]
	s.equal("the damaged record", r.State == call.Unknown || string(r.Result.Body) == "the answer for orde", true)
}

func testDamagedAnswer(s *suite, overwrite Overwrite) {
	s.admit(running("r"))
	s.update("r", answer("paid 1000 in all", 1))
	s.flipBit(overwrite, "1000 in all")
	s.unreadable("r", store.ErrDamaged, "answer is damaged")
	s.expire(2, 0)
	s.equal("past retention", s.state("r"), call.Expired)
}

// A rewrite must carry the old checksum over, and not make one that fits the damage.
func testDamageOutlastsARewrite(s *suite, overwrite Overwrite) {
	s.admit(running("r"))
	s.update("r", call.PromiseCallback("target", "receiver", at(0)))
	s.update("r", answer("paid 1000 in all", 100))
	s.flipBit(overwrite, "1000 in all")
	s.expire(101, 51)
	s.unreadable("r", store.ErrDamaged, "answer is damaged")
}

func testDamagedRequest(s *suite, overwrite Overwrite) {
	s.admit(queued("first"), queued("second"))
	s.flipBit(overwrite, "request first")
	s.update("first", call.Promise)
	s.notCopied(store.ErrDamaged, "request is damaged")
	claimed, _ := s.claim(9, store.Limits{}, 0)
	s.equal("claimed", claimed, []string{"second"})
	r, err := s.store.Get(s.Context(), key("first"))
	s.must(err)
	s.equal("the call", []any{r.State, strings.Contains(r.Cause, "request is damaged")}, []any{call.Undelivered, true})
}

func testDamagedRequestOfLostCall(s *suite, overwrite Overwrite) {
	s.admit(verifiable(running("first")))
	s.update("first", lose(0))
	s.admit(queued("second"))
	s.flipBit(overwrite, "request first")
	claimed, _ := s.claim(9, store.Limits{}, 0)
	s.equal("claimed", []any{claimed, s.state("first")}, []any{[]string{"second"}, call.Unknown})
	_, err := s.store.GetWithRequest(s.Context(), key("first"))
	s.failsWith("GetWithRequest", err, store.ErrDamaged, "request is damaged")
}

func testDamagedCallback(s *suite, overwrite Overwrite) {
	for _, reference := range []string{"first", "second"} {
		s.admit(running(reference))
		s.update(reference, call.PromiseCallback("target", "receiver", at(0)))
		s.update(reference, answer("answer "+reference, 1))
	}
	s.flipBit(overwrite, "answer first")
	results, _ := s.claimCallbacks("receiver", 9, 1)
	s.equal("claimed", results, []string{"answer second"})
	parked, _ := s.list(store.Filter{Attention: true})
	s.equal("parked", references(parked), []string{"first"})
	s.equal("its cause", strings.Contains(parked[0].Callback.Cause, "answer is damaged"), true)
	s.unreadable("first", store.ErrDamaged, "answer is damaged")
}

func testDamagedRecord(s *suite, overwrite Overwrite) {
	for _, reference := range []string{"order-1000", "intact"} {
		s.admit(running(reference))
		s.update(reference, answer("", 1))
	}
	s.flipBit(overwrite, "order-1000")
	s.unreadable("order-1000", store.ErrDamaged, "record is damaged")
	_, err := s.store.Expire(s.Context(), at(2), at(0), time.Since)
	s.failsWith("Expire", err, store.ErrDamaged, "record is damaged")
	s.equal("the call behind it", s.state("intact"), call.Expired)
}

func testDamagedRecordInQueue(s *suite, overwrite Overwrite) {
	s.admit(queued("order-1000"), queued("second"))
	s.flipBit(overwrite, "order-1000")
	s.equal("damage is reported before it is met", s.reportsDamage(), false)
	first, _ := s.claim(1, store.Limits{}, 0)
	second, next := s.claim(1, store.Limits{}, 0)
	s.equal("claimed", append(first, second...), []string{"second"})
	s.equal("the next claim", next, time.Time{})
	s.equal("damage is reported", s.reportsDamage(), true)
	s.unreadable("order-1000", store.ErrDamaged, "record is damaged")
}

func testDamagedRecordOverdue(s *suite, overwrite Overwrite) {
	s.admit(queued("order-1000"), queued("second"))
	s.flipBit(overwrite, "order-1000")
	overdue, err := s.store.Overdue(s.Context(), 9, at(never))
	s.must(err)
	s.equal("overdue", references(overdue), []string{"second"})
	s.equal("damage is reported", s.reportsDamage(), true)
	s.unreadable("order-1000", store.ErrDamaged, "record is damaged")
}

func testDamagedRecordInOutbox(s *suite, overwrite Overwrite) {
	for i, reference := range []string{"order-1000", "second"} {
		s.admit(running(reference))
		s.update(reference, call.PromiseCallback("target", "receiver", at(0)))
		s.update(reference, answer(fmt.Sprint("answer ", i), 1))
	}
	s.flipBit(overwrite, "order-1000")
	first, _ := s.claimCallbacks("receiver", 1, 1)
	second, next := s.claimCallbacks("receiver", 1, 1)
	s.equal("claimed", append(first, second...), []string{"answer 1"})
	s.equal("the next claim", next, time.Time{})
	s.equal("damage is reported", s.reportsDamage(), true)
	s.unreadable("order-1000", store.ErrDamaged, "record is damaged")
}

// DamagedOrphan is for a store that opens although the record of a running call is damaged.
func DamagedOrphan(t *testing.T, database Database, overwrite Overwrite) {
	s := newSuite(t, database)
	s.admit(running("order-1000"), running("second"))
	s.flipBit(overwrite, "order-1000")
	first, err := s.store.Orphans(s.Context(), 9)
	s.must(err)
	s.equal("orphans", references(first), []string{"second"})
	s.equal("damage is reported", s.reportsDamage(), true)
	again, err := s.store.Orphans(s.Context(), 1)
	s.must(err)
	s.equal("the first orphan", references(again), []string{"second"})
	s.unreadable("order-1000", store.ErrDamaged, "record is damaged")
}

func testDamagedKept(s *suite, overwrite Overwrite) {
	s.must(s.store.UpdateSession(s.Context(), "token", call.Open("token", key(""), at(0), at(0))))
	s.must(s.store.UpdateSession(s.Context(), "token", call.Change(map[string]string{"name": "some value"})))
	s.must(s.store.PutDocument(s.Context(), "name", []byte("some value"), at(5)))
	s.flipBit(overwrite, "some value")
	_, err := s.store.Session(s.Context(), "token")
	s.failsWith("Session", err, store.ErrDamaged, "session is damaged")
	s.equal("damage is reported", s.reportsDamage(), true)
	_, err = s.store.Document(s.Context(), "name")
	s.failsWith("Document", err, store.ErrDamaged, `"name" is damaged`)
	_, err = s.store.Documents(s.Context(), "")
	s.failsWith("Documents", err, store.ErrDamaged, `"name" is damaged`)
	s.notCopied(store.ErrDamaged, "is damaged")

	s.must(s.store.PutDocument(s.Context(), "name", []byte("new"), at(5)))
	body, err := s.store.Document(s.Context(), "name")
	s.equal("a document that was replaced", []any{string(body), err}, []any{"new", nil})
}

func testRequiredField(s *suite, _ Overwrite) {
	r := queued("r")
	r.NewerFields = requiredField
	s.admit(r)
	s.restart()
	s.unreadable("r", store.ErrNewer, "newer srgpd")
	_, _, err := s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint}, 1, store.Limits{}, at(0))
	s.failsWith("Claim", err, store.ErrNewer, "newer srgpd")
}
