//go:build unix

package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestSeveralNodes(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off", "max_connections=200")
	for name, test := range map[string]func(*testing.T, string){
		"nodes start together":                  testStartTogether,
		"limits hold across nodes":              testLimitsAcrossNodes,
		"a claim skips what is locked":          testSkipLocked,
		"commits out of order are not skipped":  testOutOfOrder,
		"a checkpoint gets too old":             testTrimming,
		"changes are heard without NOTIFY":      testWithoutNotify,
		"a silent node is fenced off":           testFence,
		"a commit whose answer is lost":         testLostCommit,
		"large bodies take turns":               testLargeBodies,
		"a database that was read-only":         testReadOnly,
		"an upgrade stops the older nodes":      testUpgradeStopsOlderNodes,
		"a bad store is refused and left alone": testBadStore,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t, server.Database(t)) })
	}
}

func join(t testing.TB, d *Database) *Store {
	s, err := d.open()
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func node(t testing.TB, url string) *Store { return join(t, place(t, url, time.Minute)) }

func newCall(endpoint string, reference any, state call.State) call.Record {
	now := time.Now()
	return call.Record{Key: call.Key{Endpoint: endpoint, Reference: fmt.Sprint(reference)}, State: state, Attempt: int(state - call.Queued), Due: now, Deadline: now.Add(time.Hour)}
}

func admit(t testing.TB, s *Store, r call.Record) {
	t.Helper()
	_, _, err := s.Admit(t.Context(), r, store.Limits{})
	must(t, err)
}

// hold runs statements in a transaction that stays open until the test ends.
func hold(t *testing.T, url, sql string) {
	conn, err := pgx.Connect(t.Context(), url)
	must(t, err)
	_, err = conn.Exec(t.Context(), "BEGIN; "+sql)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
}

func testStartTogether(t *testing.T, url string) {
	nodes := make([]*Store, 5)
	var starting sync.WaitGroup
	for i := range nodes {
		starting.Go(func() { nodes[i] = node(t, url) })
	}
	starting.Wait()
	leaders := 0
	for _, s := range nodes {
		if must(t, s.renew(t.Context())); s.Leads() {
			leaders++
		}
		if !bytes.Equal(s.Secret(), nodes[0].Secret()) {
			t.Error("the nodes have different secrets")
		}
	}
	if leaders != 1 {
		t.Errorf("%d nodes lead", leaders)
	}
}

func testLimitsAcrossNodes(t *testing.T, url string) {
	nodes, limits := []*Store{node(t, url), node(t, url), node(t, url)}, store.Limits{Running: 5, Queued: 20}
	giveBack, err := nodes[0].Borrow(t.Context(), "/a", limits)
	must(t, err)
	var winners atomic.Int32
	var racing sync.WaitGroup
	for i := range 150 {
		racing.Go(func() {
			if _, created, _ := nodes[i%3].Admit(t.Context(), newCall("/a", i/3, call.Running), limits); created {
				winners.Add(1)
			}
		})
	}
	racing.Wait()
	if counts, _ := nodes[1].Count(t.Context(), "/a"); counts != (store.Counts{Running: 5, Queued: 20}) || winners.Load() != 24 {
		t.Errorf("%d were admitted, and there are %+v", winners.Load(), counts)
	}
	if more, err := nodes[1].Borrow(t.Context(), "/a", limits); more != nil || err != nil {
		t.Errorf("a slot was lent past the limit: %v", err)
	}
	claim := func() int {
		claimed, _, err := nodes[2].Claim(t.Context(), store.Turn{Endpoint: "/a"}, 9, limits, time.Now())
		must(t, err)
		return len(claimed)
	}
	must(t, nodes[0].PutDocument(t.Context(), store.PausePrefix+"/a", []byte("/a"), time.Time{}))
	giveBack()
	must(t, nodes[0].touch(t.Context(), "/a"))
	paused := claim()
	must(t, nodes[0].PutDocument(t.Context(), store.PausePrefix+"/a", nil, time.Time{}))
	if resumed := claim(); paused != 0 || resumed != 1 {
		t.Errorf("with one slot free, %d were claimed in a pause, and %d after it", paused, resumed)
	}
}

func testSkipLocked(t *testing.T, url string) {
	s := node(t, url)
	admit(t, s, newCall("/a", "first", call.Queued))
	admit(t, s, newCall("/a", "second", call.Queued))
	hold(t, url, "SELECT FROM srgpd_calls WHERE reference = 'first' FOR UPDATE")
	claimed, next, err := s.Claim(t.Context(), store.Turn{Endpoint: "/a"}, 1, store.Limits{}, time.Now())
	if len(claimed) != 1 || claimed[0].Reference != "second" || next.IsZero() {
		t.Errorf("claimed %v, with the next at %v: %v", claimed, next, err)
	}
}

func testOutOfOrder(t *testing.T, url string) {
	slow, fast := node(t, url), node(t, url)
	admit(t, slow, newCall("/a", "early", call.Queued))
	listing, err := fast.List(t.Context(), store.Filter{}, "", 1)
	must(t, err)
	changes := func() (references string) {
		listing, err = fast.Changes(t.Context(), store.Filter{}, listing.Checkpoint, 9)
		must(t, err)
		for _, r := range listing.Records {
			references += r.Reference
		}
		return references
	}
	begun, proceed, committed := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() {
		_, err := slow.Update(t.Context(), call.Key{Endpoint: "/a", Reference: "early"}, func(r call.Record) (call.Record, error) {
			close(begun)
			<-proceed
			return call.Cancel(time.Now())(r)
		})
		committed <- err
	}()
	<-begun
	admit(t, fast, newCall("/b", "late", call.Queued))
	before := changes()
	close(proceed)
	must(t, <-committed)
	if after, then := changes(), changes(); before != "late" || after != "early" || then != "" {
		t.Errorf("the changes were %q, %q and %q", before, after, then)
	}
}

func testTrimming(t *testing.T, url string) {
	s := node(t, url)
	s.feedLength = 5
	start, err := s.List(t.Context(), store.Filter{}, "", 1)
	must(t, err)
	for i := range 20 {
		admit(t, s, newCall("/a", i, call.Queued))
	}
	latest, err := s.List(t.Context(), store.Filter{}, "", 1)
	must(t, err)
	rpctest.Eventually(t, "the feed is trimmed", func() bool { // which waits for other tests' transactions
		_, err := s.Expire(t.Context(), time.Time{}, time.Time{}, time.Since)
		must(t, err)
		rows, _ := query(t.Context(), s, pgx.RowTo[int], `SELECT count(*) FROM srgpd_feed`)
		return rows[0] == 5
	})
	if _, err := s.Changes(t.Context(), store.Filter{}, start.Checkpoint, 9); !errors.Is(err, store.ErrTooOld) {
		t.Errorf("from the start: %v", err)
	}
	if p, _ := s.parseCheckpoint(latest.Checkpoint); len(p.pending) == 0 {
		_, err = s.Changes(t.Context(), store.Filter{}, latest.Checkpoint, 9)
		must(t, err)
	}
}

// faultyConn calls wrote after each write, and is cut if that says so.
type faultyConn struct {
	net.Conn
	wrote func([]byte) (cut bool)
}

func (c faultyConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if c.wrote(p) {
		_, _ = c.Read(make([]byte, 1)) // the server has dealt with it, and its answer is lost
		_ = c.Close()
	}
	return n, err
}

// through has a node's connections made by way of wrote, unless it is down.
func through(d *Database, down *atomic.Bool, wrote func([]byte) bool) *Database {
	d.config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if down.Load() {
			return nil, io.ErrClosedPipe
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return faultyConn{conn, wrote}, err
	}
	return d
}

func testWithoutNotify(t *testing.T, url string) {
	deaf := join(t, through(place(t, url, time.Minute), new(atomic.Bool), func(p []byte) bool { return bytes.Contains(p, []byte("LISTEN")) }))
	heard, other := make(chan store.Change, 9), node(t, url)
	deaf.Watch(func(change store.Change) { heard <- change })
	r, note := newCall("/a", "r", call.Running), store.Note{Progress: "half"}
	admit(t, other, r)
	must(t, other.Say(t.Context(), r.Key, note))
	if first, second := <-heard, <-heard; first != (store.Change{Key: r.Key, State: call.Running}) || second.Note != note {
		t.Errorf("heard %+v and %+v", first, second)
	}
}

func testFence(t *testing.T, url string) {
	silent, judge := node(t, url), join(t, place(t, url, time.Second))
	began := time.Now()
	admit(t, silent, newCall("/a", "old", call.Running))
	_, err := silent.Borrow(t.Context(), "/a", store.Limits{})
	must(t, err)
	pgtest.Exec(t, url, fmt.Sprint("UPDATE srgpd_nodes SET expires = now() WHERE id = ", silent.node()))
	rpctest.Eventually(t, "its call is an orphan", func() bool {
		orphans, _ := judge.Orphans(t.Context(), 9)
		return len(orphans) == 1
	})
	if counts, _ := judge.Count(t.Context(), "/a"); counts.Running != 1 {
		t.Errorf("its borrowed slot was not freed: %+v", counts)
	}
	admit(t, silent, newCall("/a", "new", call.Running))
	orphans, _ := judge.Orphans(t.Context(), 9)
	if len(orphans) != 1 || orphans[0].Reference != "old" || silent.Holds(began) || !silent.Holds(time.Now()) {
		t.Errorf("after it joined again: orphans %v, and it holds its old lease: %v", orphans, silent.Holds(began))
	}
}

func testLostCommit(t *testing.T, url string) {
	var down, stayDown atomic.Bool
	var doomed atomic.Pointer[string]
	s := join(t, through(place(t, url, time.Second), &down, func(p []byte) bool {
		reference := doomed.Load()
		if reference == nil || !bytes.Contains(p, []byte(*reference)) {
			return false
		}
		doomed.Store(nil)
		down.Store(stayDown.Load())
		return true
	}))
	doomed.Store(new("answer-lost"))
	_, created, err := s.Admit(t.Context(), newCall("/a", "answer-lost", call.Running), store.Limits{})
	if !created || err != nil || doomed.Load() != nil {
		t.Errorf("a commit that was made: created is %v, with %v", created, err)
	}

	stayDown.Store(true)
	doomed.Store(new("never-known"))
	if _, _, err = s.Admit(t.Context(), newCall("/a", "never-known", call.Running), store.Limits{}); !errors.Is(err, store.ErrInDoubt) {
		t.Errorf("with the database gone: %v", err)
	}
	down.Store(false)
	rpctest.Eventually(t, "the call that nobody will send is an orphan", func() bool {
		orphans, _ := s.Orphans(t.Context(), 9)
		return len(orphans) == 2
	})
}

func testLargeBodies(t *testing.T, url string) {
	s, large := node(t, url), make([]byte, batchSize+1)
	var writers sync.WaitGroup
	for i := range 4 {
		writers.Go(func() {
			r := newCall("/a", i, call.Running)
			r.Request.Body = large
			_, created, err := s.Admit(t.Context(), r, store.Limits{})
			done, settleErr := s.Update(t.Context(), r.Key, call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: large}}, time.Now()))
			if !created || err != nil || settleErr != nil || done.State != call.Done {
				t.Errorf("created is %v, and it is %v: %v, %v", created, done.State, err, settleErr)
			}
		})
	}
	writers.Wait()
	if batches, err := query(t.Context(), s, pgx.RowTo[int], `SELECT count(*) FROM srgpd_feed`); err != nil || batches[0] != 8 {
		t.Errorf("8 bodies took %v batches: %v", batches, err)
	}
}

func testReadOnly(t *testing.T, url string) {
	s := join(t, place(t, url, time.Second))
	put := func() error { return s.PutDocument(t.Context(), "name", []byte("body"), time.Time{}) }
	alter := "ALTER DATABASE " + s.place.config.ConnConfig.Database + " SET default_transaction_read_only = "
	pgtest.Exec(t, url, alter+"on")
	s.pool.Reset()
	s.writePool.Reset()
	rpctest.Eventually(t, "it cannot write", func() bool { return put() != nil && !s.Holds(time.Now()) })
	pgtest.Exec(t, url+"&default_transaction_read_only=off", alter+"off")
	rpctest.Eventually(t, "it can again", func() bool { return put() == nil && s.Holds(time.Now()) })
}

func TestAMalformedURLIsNotQuoted(t *testing.T) {
	for _, url := range []string{"u:sec@secret@h/d", "u:1/secret@h/d", "u:/secret@h/d", "u:secret/x@h/d", "u:secret%@h/d", "u:secret@h/d?sslmode=no"} {
		if _, err := Parse("postgres://"+url, time.Second); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func testBadStore(t *testing.T, url string) {
	running := node(t, url)
	for _, c := range []struct{ spoil, mend, want string }{
		{"UPDATE srgpd_meta SET version = 99", "UPDATE srgpd_meta SET version = 2", "has format 99"},
		{"ALTER TABLE srgpd_calls RENAME TO aside", "ALTER TABLE aside RENAME TO srgpd_calls", "no table srgpd_calls"},
		{"ALTER TABLE srgpd_meta RENAME TO aside", "ALTER TABLE aside RENAME TO srgpd_meta", "no table srgpd_meta"},
	} {
		pgtest.Exec(t, url, c.spoil)
		if _, err := place(t, url, time.Minute).Open(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("after %s: %v", c.spoil, err)
		}
		pgtest.Exec(t, url, c.mend) // which fails if the table has been made again
	}
	pgtest.Exec(t, url, "UPDATE srgpd_meta SET version = 3")
	if err := running.renew(t.Context()); !errors.Is(err, errReplaced) || running.Holds(time.Now()) {
		t.Errorf("a node of the older format goes on: %v", err)
	}
}

func testUpgradeStopsOlderNodes(t *testing.T, url string) {
	older := node(t, url)
	older.lease.renewing.Lock()
	older.meta.version = 1
	pgtest.Exec(t, url, "UPDATE srgpd_meta SET version = 1")
	older.lease.renewing.Unlock()
	admit(t, older, newCall("/a", "before", call.Running))

	if _, _, err := place(t, url, time.Minute).Compact(t.Context()); !errors.Is(err, store.ErrInUse) {
		t.Errorf("a compaction under an older node: %v", err)
	}
	must(t, older.renew(t.Context())) // so that has not upgraded the store

	// The upgrade needs no lock that a backup, or any other reader or writer of calls, has.
	hold(t, url, "SELECT FROM srgpd_meta; LOCK srgpd_calls, srgpd_kept IN ROW EXCLUSIVE MODE")
	newer := node(t, url)
	if _, _, err := older.Admit(t.Context(), newCall("/a", "after", call.Running), store.Limits{}); !errors.Is(err, errReplaced) {
		t.Errorf("the older node's next call: %v", err)
	}
	if orphans, err := newer.Orphans(t.Context(), 9); len(orphans) != 1 || older.Holds(time.Now()) {
		t.Errorf("its running call: %v, %v", orphans, err)
	}
}

func FuzzFeed(f *testing.F) {
	s := &Store{}
	s.epoch.Store(new(""))
	f.Add([]byte("\x01\x00\x00\x00\x00\x02/a\x01r\x01m\x00\x00"), s.checkpoint(position{9, []uint64{3}, 9, 1}))
	f.Fuzz(func(t *testing.T, data []byte, checkpoint string) {
		if entries, err := decodeEntries(data); err == nil && len(entries) > len(data)/10 {
			t.Errorf("%d entries in %d bytes", len(entries), len(data))
		}
		if p, ok := s.parseCheckpoint(checkpoint); ok {
			if again, _ := s.parseCheckpoint(s.checkpoint(p)); fmt.Sprint(again) != fmt.Sprint(p) {
				t.Errorf("%v came back as %v", p, again)
			}
		}
	})
}
