//go:build unix

package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func stateOf(t *testing.T, s *Store, reference string) call.State {
	t.Helper()
	r, err := s.Get(t.Context(), call.Key{Endpoint: "/a", Reference: reference})
	must(t, err)
	return r.State
}

// reconnect renews a lease on a new connection. These tests' leases are too long for that to happen by itself.
func reconnect(t *testing.T, s *Store) error {
	s.writePool.Reset()
	return s.renewAndRecover(t.Context())
}

// One failover is shared by several stores, each in a database of its own, that it meets in different states.
func TestAFailoverToAnAsynchronousStandby(t *testing.T) {
	t.Parallel()
	primary := pgtest.Start(t, "fsync=off")
	standby := primary.Standby()
	newStore := func() (first, second *Store) {
		url := strings.Replace(primary.Database(t), primary.Address, standby.Address+","+primary.Address, 1)
		standby.CatchUp(primary)
		first, second = join(t, place(t, url, time.Hour)), join(t, place(t, url, time.Hour))
		admit(t, first, newCall("/a", "queued", call.Queued))
		return first, second
	}
	whole, wholeToo := newStore()
	lagging, laggingToo := newStore()
	survivor, dead := newStore()
	admit(t, lagging, newCall("/a", "running", call.Running))
	for i := range expireStep {
		go func() { _, _, _ = lagging.Admit(t.Context(), newCall("/b", i, call.Queued), store.Limits{}) }()
	}
	rpctest.Eventually(t, "there is more than one batch to doubt", func() bool {
		counts, _ := lagging.Count(t.Context(), "/b")
		return counts.Queued == expireStep
	})
	listing, err := lagging.List(t.Context(), store.Filter{}, "", 1)
	must(t, err)
	standby.CatchUp(primary)
	standby.Stop(syscall.SIGINT)
	claimed, _, err := laggingToo.Claim(t.Context(), store.Turn{Endpoint: "/a"}, 1, store.Limits{}, time.Now())
	if len(claimed) != 1 {
		t.Fatalf("claimed %v: %v", claimed, err)
	}
	primary.Stop(syscall.SIGQUIT)
	must(t, dead.Close())
	standby.Resume()
	standby.Promote()

	t.Run("nothing was lost", func(t *testing.T) {
		_ = reconnect(t, whole) // which may be too soon, or not
		must(t, reconnect(t, wholeToo))
		must(t, reconnect(t, whole))
		if state := stateOf(t, whole, "queued"); state != call.Queued {
			t.Errorf("the call is %v", state)
		}
	})
	t.Run("one node's write was lost", func(t *testing.T) {
		for _, s := range []*Store{lagging, laggingToo} {
			if claimed, _, _ := s.Claim(t.Context(), store.Turn{Endpoint: "/a"}, 1, store.Limits{}, time.Now()); claimed != nil {
				t.Fatalf("claimed again: %v", claimed)
			}
		}
		rpctest.Eventually(t, "both go on", func() bool { return reconnect(t, lagging) == nil && reconnect(t, laggingToo) == nil })
		left, err := lagging.CountAll(t.Context())
		if a, b := stateOf(t, lagging, "queued"), stateOf(t, lagging, "running"); a != call.Unknown || b != call.Unknown || len(left) > 0 {
			t.Errorf("the calls are %v and %v, and unfinished are %v: %v", a, b, left, err)
		}
		if _, err := lagging.Changes(t.Context(), store.Filter{}, listing.Checkpoint, 9); !errors.Is(err, store.ErrTooOld) {
			t.Errorf("an old checkpoint: %v", err)
		}
		admit(t, lagging, newCall("/a", "new", call.Queued))
		if state := stateOf(t, node(t, lagging.place.config.ConnString()), "new"); state != call.Queued {
			t.Errorf("after another start, a new call is %v", state)
		}
	})
	t.Run("a node is not heard from", func(t *testing.T) {
		if err := reconnect(t, survivor); !errors.Is(err, errFailover) {
			t.Fatalf("while it is awaited: %v", err)
		}
		pgtest.Exec(t, survivor.place.config.ConnString(), `UPDATE srgpd_server SET awaited_until = now()`)
		rpctest.Eventually(t, "it goes on", func() bool { return reconnect(t, survivor) == nil })
		if state := stateOf(t, survivor, "queued"); state != call.Unknown {
			t.Errorf("the call is %v", state)
		}
	})
	t.Run("the old primary comes back", func(t *testing.T) {
		standby.Stop(syscall.SIGINT)
		primary.Resume()
		if err := reconnect(t, whole); err == nil || !strings.Contains(err.Error(), "former primary") {
			t.Errorf("it was used: %v", err)
		}
	})
}

func TestThroughAPooler(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t, "fsync=off", "synchronous_commit=off").Pooler()
	writer, watcher := node(t, url), node(t, url)
	heard := make(chan store.Change, 9)
	watcher.Watch(func(change store.Change) { heard <- change })
	admit(t, writer, newCall("/a", "r", call.Queued))
	if change := <-heard; change.Reference != "r" {
		t.Errorf("heard %+v", change)
	}
	got, err := query(t.Context(), writer, pgx.RowTo[string], `SELECT current_setting(name)
		FROM unnest('{enable_seqscan,synchronous_commit,idle_in_transaction_session_timeout,application_name}'::text[]) name`)
	if want := "[off on 30s " + writer.application + "]"; fmt.Sprint(got) != want {
		t.Errorf("its settings are %v, not %s: %v", got, want, err)
	}
}

// To a row, the database's clock jumping ahead is the same as its own time jumping back.
func TestANodeThatRenewsIsNotEvictedByTheClock(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(pgtest.Start(t, "fsync=off"))
	judge, other := join(t, place(t, url, time.Hour)), join(t, place(t, url, time.Hour))
	judge.lease.lastTrouble = time.Time{}
	seen := map[int64]sighting{}
	survives := func(expires string) bool {
		for id, s := range seen {
			seen[id] = sighting{s.expires, s.at.Add(-time.Hour)}
		}
		pgtest.Exec(t, url, fmt.Sprintf("UPDATE srgpd_nodes SET expires = %s WHERE id = %d", expires, other.node()))
		judge.evictSilentNodes(t.Context(), seen)
		return pgtest.Values[int](t, url, "SELECT count(*) FROM srgpd_nodes")[0] == 2
	}
	if !survives("expires") || !survives("now() - interval '31 days'") || !survives("now() + interval '31 days'") {
		t.Error("it was evicted while its row was changing")
	}
	if survives("expires") {
		t.Error("it died while the clock was ahead, and keeps its lease")
	}
}

func TestAHostThatDoesNotAnswerIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off")
	d := place(t, "postgres://test@127.0.0.1:1,"+server.Address+"/postgres", time.Hour)
	var tries atomic.Int32
	d.config.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if address == server.Address {
			return new(net.Dialer).DialContext(ctx, network, address)
		}
		if ctx.Value(&tries) != nil {
			tries.Add(1)
		}
		return nil, os.ErrDeadlineExceeded
	}
	s := join(t, d)
	conn, err := s.bodyPool.Acquire(context.WithValue(t.Context(), &tries, true)) // which has no connection yet
	must(t, err)
	if conn.Release(); tries.Load() != 0 {
		t.Errorf("it was tried %d times", tries.Load())
	}
}
