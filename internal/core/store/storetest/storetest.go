// Package storetest is the conformance suite for [store.Store].
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Database makes a new, empty place. The suite closes one node there before it opens the next.
type Database func(t *testing.T) store.Place

// Run tests an implementation, apart from the cases whose names hold one of leftOut.
func Run(t *testing.T, database Database, leftOut ...string) {
	for name, test := range map[string]func(*suite){
		"a record comes back whole":      testRecordComesBackWhole,
		"a key has one winner":           testKeyHasOneWinner,
		"keys are distinct":              testKeysAreDistinct,
		"limits":                         testLimits,
		"the counts of all endpoints":    testCountAll,
		"claim order":                    testClaimOrder,
		"clients take turns":             testClientsTakeTurns,
		"large bodies wait for room":     testAllowance,
		"lines":                          testLines,
		"the front of a line":            testFrontOfLine,
		"a line remembers for dedupe":    testLineRemembersDeduped,
		"random lines match a model":     testLinesAgainstModel,
		"pools":                          testPools,
		"held lanes":                     testHeldLanes,
		"paces":                          testPaces,
		"room in the queue":              testQueueRoom,
		"clients' shares":                testShares,
		"the outbox":                     testOutbox,
		"an owed result is kept":         testOwedResultIsKept,
		"listing":                        testListing,
		"documents":                      testDocuments,
		"updates of a document":          testDocumentUpdates,
		"sessions":                       testSessions,
		"a call is claimed once":         testClaimedOnce,
		"a refused update":               testRefusedUpdate,
		"withdrawal frees the key":       testWithdrawal,
		"a deleted call leaves nothing":  testDeletedCallLeavesNothing,
		"newer fields are kept":          testNewerFieldsAreKept,
		"deadlines":                      testDeadlines,
		"orphans":                        testOrphans,
		"a corrected settlement":         testCorrectedSettlement,
		"a released settlement":          testReleasedSettlement,
		"a call that is being verified":  testVerifyingCall,
		"verifying is shown as running":  testVerifyingIsShownRunning,
		"reading a request":              testGetWithRequest,
		"admitting an unknown call":      testAdmitUnknown,
		"expiry":                         testExpiry,
		"watch":                          testWatch,
		"a copy holds everything":        testCopy,
		"a place guards what it holds":   testPlaceRefusals,
		"compaction":                     testCompaction,
		"a closed store":                 testClosed,
		"random histories match a model": testAgainstModel,
	} {
		if !slices.ContainsFunc(leftOut, func(part string) bool { return strings.Contains(name, part) }) {
			t.Run(name, func(t *testing.T) { test(newSuite(t, database)) })
		}
	}
}

func newSuite(t *testing.T, database Database) *suite {
	s := &suite{T: t, database: database, place: database(t)}
	s.restart()
	t.Cleanup(func() { s.must(s.store.Close()) })
	return s
}

type suite struct {
	*testing.T
	database Database
	place    store.Place
	store    store.Store
}

// at returns a time in whole seconds, which any database can keep.
func at(seconds int) time.Time { return time.Unix(1_700_000_000+int64(seconds), 0) }

const (
	endpoint = "/a"
	never    = 1_000_000

	// Fields that no srgpd has yet: one with the tag 1000, and one with 1001, which must be understood.
	optionalField = "\xa3\x1f\x03new"
	requiredField = "\xa7\x1f\x03new"
)

func key(reference any) call.Key {
	return call.Key{Endpoint: endpoint, Reference: fmt.Sprint(reference)}
}

func queued(reference any) call.Record {
	return call.Record{
		Key: key(reference), Method: "m", Format: call.XPC, State: call.Queued, Accepted: at(0), Due: at(0), Deadline: at(never),
		Request: call.Payload{Format: call.XMLRPC, Body: fmt.Append(nil, "request ", reference)},
	}
}

func running(reference any) call.Record {
	r := queued(reference)
	r.State = call.Running
	r.Attempt = 1
	r.Started = at(0)
	return r
}

func answer(body string, seconds int) call.Transition {
	result := call.Payload{Format: call.JSON, Body: []byte(body)}
	return call.Settle(1, call.Outcome{Verdict: call.Answered, Result: result}, at(seconds))
}

func (s *suite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *suite) equal(what string, got, want any) {
	s.Helper()
	if !reflect.DeepEqual(got, want) {
		s.Fatalf("%s:\n got %.300s\nwant %.300s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func (s *suite) restart() {
	s.Helper()
	if s.store != nil {
		s.must(s.store.Close())
	}
	opened, err := s.place.Open()
	s.must(err)
	s.store = opened
}

func (s *suite) admit(records ...call.Record) {
	s.Helper()
	for _, r := range records {
		_, created, err := s.store.Admit(s.Context(), r, store.Limits{})
		s.must(err)
		s.equal("created "+r.Reference, created, true)
	}
}

func (s *suite) update(reference any, transition call.Transition) call.Record {
	s.Helper()
	r, err := s.store.Update(s.Context(), key(reference), transition)
	s.must(err)
	return r
}

// state returns a call's state, or 0 if there is no such call.
func (s *suite) state(reference any) call.State {
	s.Helper()
	r, err := s.store.Get(s.Context(), key(reference))
	if !errors.Is(err, store.ErrNotFound) {
		s.must(err)
	}
	return r.State
}

func (s *suite) counts() store.Counts {
	s.Helper()
	counts, err := s.store.Count(s.Context(), endpoint)
	s.must(err)
	return counts
}

func (s *suite) claim(n int, limits store.Limits, seconds int) (claimed []string, next time.Time) {
	s.Helper()
	records, next, err := s.store.Claim(s.Context(), store.Turn{Endpoint: endpoint}, n, limits, at(seconds))
	s.must(err)
	for _, r := range records {
		if r.State != call.Running || !bytes.Equal(r.Request.Body, queued(r.Reference).Request.Body) {
			s.Fatalf("claimed %+v", r)
		}
	}
	return references(records), next
}

func (s *suite) expire(results, records int) {
	s.Helper()
	for more := true; more; {
		var err error
		more, err = s.store.Expire(s.Context(), at(results), at(records), time.Since)
		s.must(err)
	}
}

func references(records []call.Record) (list []string) {
	for _, r := range records {
		list = append(list, r.Reference)
	}
	return list
}
