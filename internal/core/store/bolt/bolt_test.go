package bolt

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/storetest"
)

func TestConformance(t *testing.T) {
	for _, span := range []uint64{defaultRunSpan, 7} {
		t.Run(fmt.Sprint("runs of ", span), func(t *testing.T) {
			t.Parallel()
			storetest.Run(t, func(t *testing.T) store.Place { return spanned{Dir{Path: t.TempDir()}, span, span != defaultRunSpan} })
		})
	}
}

func TestConformanceWithEncryption(t *testing.T) {
	t.Parallel()
	storetest.RunEncrypted(t, func(t *testing.T, keys *keyring.Ring) store.Place { return Dir{Path: t.TempDir(), Keys: keys} })
}

type spanned struct {
	Dir
	span   uint64
	killed bool
}

func (p spanned) Open() (store.Store, error) {
	s, err := p.open()
	if err == nil {
		s.index.span = p.span
	}
	if err == nil && p.killed {
		return killed{s}, nil
	}
	return s, err
}

// killed is a store that leaves its journal behind.
type killed struct{ *Store }

func (k killed) Close() error {
	_ = k.write(context.Background(), func(*batch) error { k.uncommitted = false; return nil })
	return k.Store.Close()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func opened(t testing.TB, dir string, span uint64) *Store {
	s, err := open(Dir{Path: dir}, span)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func newCall(request []byte) call.Record {
	return call.Record{
		Key:   call.Key{Endpoint: "/a", Reference: rand.Text()},
		State: call.Running, Attempt: 1, Method: "orders.confirm", Request: call.Payload{Body: request},
	}
}

// complete takes count calls through their whole life, from many goroutines.
func complete(t testing.TB, s *Store, count, workers int, body []byte) {
	var group sync.WaitGroup
	for worker := range workers {
		group.Go(func() {
			for i := worker; i < count; i += workers {
				r := newCall(body)
				_, _, err := s.Admit(t.Context(), r, store.Limits{})
				if err == nil {
					_, err = s.Update(t.Context(), r.Key, call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: body}}, time.Now()))
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
}

func keysIn(t *testing.T, s *Store) map[string]int {
	keys := map[string]int{}
	must(t, s.flush(t.Context(), false))
	must(t, s.view(func(tables tables) error {
		for _, name := range slices.Concat(allBuckets[1:], laterBuckets) {
			if n := tables.bucket(name).Stats().KeyN; n > 0 {
				keys[string(name)] = n
			}
		}
		return nil
	}))
	return keys
}

func TestDeletedCallsLeaveOnlyTheFeed(t *testing.T) {
	for _, span := range []uint64{defaultRunSpan, 7} {
		s := opened(t, t.TempDir(), span)
		var keys []call.Key
		for range 20 {
			r := newCall([]byte("request"))
			r.State, r.Attempt, r.Deadline = call.Queued, 0, time.Now().Add(time.Hour)
			_, _, err := s.Admit(t.Context(), r, store.Limits{})
			must(t, err)
			keys = append(keys, r.Key)
		}
		_, _, err := s.Claim(t.Context(), store.Turn{Endpoint: "/a"}, len(keys), store.Limits{}, time.Now())
		must(t, err)
		for i, key := range keys {
			outcome := call.Outcome{Verdict: call.Verdict(i % 2), Result: call.Payload{Body: []byte("answer")}}
			for _, transition := range []call.Transition{call.Settle(1, outcome, time.Now()), call.Erase} {
				_, err := s.Update(t.Context(), key, transition)
				must(t, err)
			}
		}
		left := keysIn(t, s)
		delete(left, "feed")
		if len(left) > 0 || len(s.index.recent) > 0 || len(s.index.runs) > 0 || s.latest.pairs != (latest{}).pairs {
			t.Errorf("the buckets hold %v, and the index %d calls and %d runs", left, len(s.index.recent), len(s.index.runs))
		}
	}
}

func TestACheckpointGetsTooOld(t *testing.T) {
	s := opened(t, t.TempDir(), defaultRunSpan)
	s.feedLength = 20
	start, err := s.List(t.Context(), store.Filter{}, "", 1)
	must(t, err)
	for _, c := range []struct {
		calls int
		want  error
	}{{10, nil}, {1, store.ErrTooOld}} {
		complete(t, s, c.calls, 1, nil)
		_, err := s.Expire(t.Context(), time.Time{}, time.Time{}, time.Since)
		must(t, err)
		if _, err := s.Changes(t.Context(), store.Filter{}, start.Checkpoint, 99); !errors.Is(err, c.want) {
			t.Errorf("after %d more calls: %v", c.calls, err)
		}
	}
}

func TestSpaceIsReusedAfterExpiry(t *testing.T) {
	s := opened(t, t.TempDir(), 500)
	s.feedLength = 0
	var sizes []int64
	for range 8 {
		complete(t, s, 1980, 64, make([]byte, 700))
		complete(t, s, 20, 2, make([]byte, 100_000))
		if keys := keysIn(t, s); keys["requests"] > 0 || keys["index"] == 0 {
			t.Fatalf("with every call done, the buckets hold %v", keys)
		}
		for more := true; more; {
			var err error
			more, err = s.Expire(t.Context(), time.Now(), time.Now(), time.Since)
			must(t, err)
		}
		if keys := keysIn(t, s); len(keys) > 0 || len(s.index.runs) > 0 {
			t.Fatalf("with every call forgotten, the buckets hold %v, and memory %d runs", keys, len(s.index.runs))
		}
		must(t, s.view(func(t tables) error { sizes = append(sizes, t.tx.Size()); return nil }))
	}
	if sizes[7] > sizes[0]*3/2 {
		t.Errorf("the file grew from round to round: %v", sizes)
	}
}

// hold keeps the committer inside a transaction until the result is called.
func hold(t *testing.T, s *Store) (release func()) {
	released := make(chan struct{})
	go func() { _ = s.write(t.Context(), func(*batch) error { <-released; return nil }) }()
	synctest.Wait()
	return func() { close(released); synctest.Wait() }
}

func TestWritesThatWaitShareOneCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, t.TempDir(), defaultRunSpan)
		before, start := s.durable, time.Now()
		release := hold(t, s)
		for range 100 {
			go func() { _, _, _ = s.Admit(t.Context(), newCall(nil), store.Limits{}) }()
		}
		synctest.Wait()
		release()
		if counts, _ := s.Count(t.Context(), "/a"); counts.Running != 100 || s.durable != before+1 || time.Since(start) != 0 {
			t.Errorf("%d calls took %d commits and waited %v", counts.Running, s.durable-before, time.Since(start))
		}
	})
}

func TestAFailedWriteFailsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, t.TempDir(), defaultRunSpan)
		good, bad, failure := newCall(nil), newCall(nil), errors.New("no room")
		var goodErr, badErr error
		release := hold(t, s)
		go func() { _, _, goodErr = s.Admit(t.Context(), good, store.Limits{}) }()
		go func() {
			badErr = s.write(t.Context(), func(b *batch) error {
				_, err := b.insert(digestOf(s.secret, bad.Key), bad)
				return errors.Join(err, failure)
			})
		}()
		synctest.Wait()
		release()
		_, getErr := s.Get(t.Context(), bad.Key)
		counts, _ := s.Count(t.Context(), "/a")
		if goodErr != nil || !errors.Is(badErr, failure) || !errors.Is(getErr, store.ErrNotFound) || counts.Running != 1 {
			t.Errorf("good: %v; bad: %v, then %v; %+v", goodErr, badErr, getErr, counts)
		}
	})
}

func TestAReadWaitsForTheSyncOfWhatItSaw(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, t.TempDir(), defaultRunSpan)
		r := newCall(nil)
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		clear(s.latest.pairs[:])
		s.batches++ // as while the journal is being synced
		read := make(chan error, 1)
		go func() { _, err := s.Get(t.Context(), r.Key); read <- err }()
		if synctest.Wait(); len(read) > 0 {
			t.Fatal("the read did not wait")
		}
		if err := s.markBroken(errors.New("I/O error")); !errors.Is(err, store.ErrInDoubt) {
			t.Errorf("the write whose sync failed: %v", err)
		}
		_, _, writeErr := s.Admit(t.Context(), newCall(nil), store.Limits{})
		for _, err := range []error{<-read, writeErr} {
			if err == nil || errors.Is(err, store.ErrInDoubt) || !strings.Contains(err.Error(), "must be restarted") {
				t.Errorf("after a failed sync: %v", err)
			}
		}
	})
}

func TestFilesArePrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	complete(t, opened(t, dir, defaultRunSpan), 1, 1, nil)
	entries, err := os.ReadDir(dir)
	if err != nil || len(entries) != 3 {
		t.Fatalf("the directory holds %v: %v", entries, err)
	}
	for _, path := range []string{dir, filepath.Join(dir, fileName), filepath.Join(dir, journalName), filepath.Join(dir, syncedName)} {
		if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s: %v, %v", path, info.Mode(), err)
		}
	}
}

func TestABadFileIsRefusedAndLeftAlone(t *testing.T) {
	edit := func(change func(*bbolt.Tx) error) func(string) error {
		return func(path string) error {
			db, err := bbolt.Open(path, 0o600, nil)
			if err != nil {
				return err
			}
			return errors.Join(db.Update(change), db.Close())
		}
	}
	for name, c := range map[string]struct {
		spoil func(path string) error
		want  string
	}{
		"newer":     {edit(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(versionKey, []byte("99")) }), "has format 99"},
		"foreign":   {edit(func(tx *bbolt.Tx) error { return tx.DeleteBucket(metaBucket) }), "is not a store"},
		"no bucket": {edit(func(tx *bbolt.Tx) error { return tx.DeleteBucket(queueBucket) }), "is damaged"},
		"empty":     {func(path string) error { return os.Truncate(path, 0) }, "is damaged"},
		"cut short": {func(path string) error { return os.Truncate(path, int64(4*os.Getpagesize())) }, "is damaged"},
		"text":      {func(path string) error { return os.WriteFile(path, bytes.Repeat([]byte("x"), 1<<18), 0o600) }, "is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			path := filepath.Join(dir, fileName)
			s := opened(t, dir, defaultRunSpan)
			complete(t, s, 100, 10, make([]byte, 1000))
			must(t, s.Close())
			must(t, c.spoil(path))
			before, _ := os.ReadFile(path)
			_, err := Open(dir)
			if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), c.want) || !bytes.Equal(before, after) {
				t.Errorf("got %v; file unchanged: %v", err, bytes.Equal(before, after))
			}
		})
	}
}

func TestQueueTakesNoHeap(t *testing.T) { storetest.QueueTakesNoHeap(t, Dir{Path: t.TempDir()}) }

// A commit reads every page of what has been deleted, and the process then seems to hold them all.
func TestFewDeletedBodiesWaitForOneCommit(t *testing.T) {
	s := opened(t, t.TempDir(), defaultRunSpan)
	const size = mostDeleted / 20
	var keys []call.Key
	for range 21 {
		r := newCall(make([]byte, size))
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		keys = append(keys, r.Key)
	}
	must(t, s.flush(t.Context(), false))
	before := s.tx.ID()
	for _, key := range keys {
		_, err := s.Update(t.Context(), key, call.Erase)
		must(t, err)
	}
	if commits := s.tx.ID() - before; commits != 1 {
		t.Errorf("deleting them took %d commits, want 1", commits)
	}
}
