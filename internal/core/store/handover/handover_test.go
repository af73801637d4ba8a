//go:build unix

package handover

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/storetest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func openDir(dir string) (*Store, error) {
	return Open(Config{Dir: dir, Log: slog.New(slog.DiscardHandler), Open: func() (*bolt.Store, func(), error) {
		file, err := bolt.Open(dir)
		return file, func() {}, err
	}})
}

// throughGuest makes by the socket every operation that a guest does itself.
type throughGuest struct {
	*guest
	host *Store
}

func (s throughGuest) Claim(ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time) ([]call.Record, time.Time, error) {
	return s.host.Claim(ctx, turn, n, limits, now)
}

func (s throughGuest) ClaimCallbacks(ctx context.Context, receiver string, n int, now time.Time) ([]call.Record, time.Time, error) {
	return s.host.ClaimCallbacks(ctx, receiver, n, now)
}

func (s throughGuest) Overdue(ctx context.Context, n int, now time.Time) ([]call.Record, error) {
	return s.host.Overdue(ctx, n, now)
}

func (s throughGuest) Expire(ctx context.Context, results, records time.Time, age store.Age) (bool, error) {
	return s.host.Expire(ctx, results, records, age)
}

func (s throughGuest) ExpireKept(ctx context.Context, now time.Time) (bool, error) {
	return s.host.ExpireKept(ctx, now)
}
func (s throughGuest) Orphans(ctx context.Context, n int) ([]call.Record, error) {
	return s.host.Orphans(ctx, n)
}
func (s throughGuest) Receivers(ctx context.Context) ([]string, error) { return s.host.Receivers(ctx) }
func (s throughGuest) Watch(notify func(store.Change)) func()          { return s.host.Watch(notify) }
func (s throughGuest) Secret() []byte                                  { return s.host.Secret() }
func (s throughGuest) Close() error                                    { return errors.Join(s.guest.Close(), s.host.Close()) }

type guestPlace struct {
	store.Place
	dir string
}

func (p guestPlace) Open() (store.Store, error) {
	host, err := openDir(p.dir)
	if err != nil {
		return nil, err
	}
	return throughGuest{newGuest(p.dir, host.node, func(store.Change) {}), host}, nil
}

func TestAGuestKeepsTheStoresContract(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) store.Place {
		dir := t.TempDir()
		return guestPlace{bolt.Dir{Path: dir}, dir}
	}, "model", "expiry", "place", "compaction") // which take minutes by a socket, or are the host's work
}

func mustOpen(t *testing.T, dir string) *Store {
	s, err := openDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func handOver(t *testing.T, old *Store, running int) *Store {
	if err := old.Release(func() map[string]int { return map[string]int{"/a": running} }); err != nil {
		t.Fatal(err)
	}
	next := mustOpen(t, old.config.Dir)
	old.Follow()
	return next
}

func TestAGuestsCallsAreOrphansOnlyOnceItHasGone(t *testing.T) {
	t.Parallel()
	admit := func(s *Store, reference string) {
		r := call.Record{Key: call.Key{Endpoint: "/a", Reference: reference}, State: call.Running}
		if _, _, err := s.Admit(t.Context(), r, store.Limits{}); err != nil {
			t.Fatal(err)
		}
	}
	first := mustOpen(t, t.TempDir())
	admit(first, "before")
	second := handOver(t, first, 2)
	admit(first, "as a guest")
	third := handOver(t, second, 1)
	expect := func(elsewhere, orphans int) {
		t.Helper()
		running, _ := third.Elsewhere()
		found, err := third.Orphans(t.Context(), 10)
		if err != nil || running["/a"] != elsewhere || len(found) != orphans {
			t.Errorf("%v running elsewhere, and %d orphans: %v", running, len(found), err)
		}
	}
	expect(3, 0)
	_ = second.Close()
	expect(2, 0)
	first.presence.stop()
	_ = first.presence.file.Close() // as when it is killed
	expect(0, 2)
}

func TestNoUpdateIsLostOrMadeTwiceWhileTheStoreChangesHands(t *testing.T) {
	t.Parallel()
	const writers, handovers = 4, 6
	first := mustOpen(t, t.TempDir())
	key := call.Key{Endpoint: "/a", Reference: "counter"}
	if _, _, err := first.Admit(t.Context(), call.Record{Key: key, State: call.Running}, store.Limits{}); err != nil {
		t.Fatal(err)
	}

	ctx, stop := context.WithCancel(t.Context())
	var all sync.WaitGroup
	var made [writers]int
	for i := range writers {
		all.Go(func() {
			for ; ctx.Err() == nil; made[i]++ {
				_, err := first.Update(t.Context(), key, func(r call.Record) (call.Record, error) {
					r.Attempt++
					return r, nil
				})
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	latest, count := first, 0
	for i := range handovers {
		if i%2 == 0 { // which fails
			if err := errors.Join(latest.Release(func() map[string]int { return nil }), latest.TakeBack()); err != nil {
				t.Fatal(err)
			}
		}
		latest = handOver(t, latest, 0)
		before := count
		rpctest.Eventually(t, fmt.Sprint("updates go on after handover ", i), func() bool {
			r, _ := latest.Get(t.Context(), key)
			count = r.Attempt
			return count > before+10
		})
	}
	stop()
	all.Wait()
	if r, _ := latest.Get(t.Context(), key); r.Attempt != made[0]+made[1]+made[2]+made[3] {
		t.Errorf("%v updates were made, and %d are stored", made, r.Attempt)
	}
}
