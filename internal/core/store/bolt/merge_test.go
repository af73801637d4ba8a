package bolt

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func admitExpired(t *testing.T, s *Store, from, to int) {
	for i := from; i < to; i++ {
		_, created, err := s.Admit(t.Context(), expiredCall(i), store.Limits{})
		if err != nil || !created {
			t.Fatalf("call %d: created %v, %v", i, created, err)
		}
	}
}

// repeatExpired also shows that none would run again.
func repeatExpired(t *testing.T, s *Store, from, to int) {
	for i := from; i < to; i++ {
		got, created, err := s.Admit(t.Context(), expiredCall(i), store.Limits{})
		if err != nil || created || got.Key != expiredCall(i).Key {
			t.Fatalf("the repeat of call %d: created %v, %v", i, created, err)
		}
	}
}

func isMerging(s *Store) bool {
	return slices.ContainsFunc(s.index.runs, func(r *run) bool { return r.sources != nil })
}

func TestRunsStayFewAndNoReaderMissesACall(t *testing.T) {
	t.Parallel()
	const span, count = 20, 4000
	s := withoutSyncs(opened(t, t.TempDir(), span))
	var admitted atomic.Int64
	asked := make(chan int, 1)
	var reader sync.WaitGroup
	defer reader.Wait()
	defer close(asked)
	reader.Go(func() {
		for i := range asked {
			if _, err := s.GetWithRequest(t.Context(), expiredCall(i).Key); err != nil {
				t.Errorf("call %d of %d: %v", i, admitted.Load(), err)
			}
		}
	})
	for i := range count {
		admitExpired(t, s, i, i+1)
		admitted.Add(1)
		asked <- i * 7919 % 4001 % (i + 1)
		words := 0
		for _, r := range s.index.runs {
			if r.merged {
				words += len(r.filter)
			}
		}
		if len(s.index.runs) > 3+bits.Len(uint(i/span)) || words > 128 {
			t.Fatalf("%d calls have %d runs, and %d words in merged runs' filters", i, len(s.index.runs), words)
		}
	}
	repeatExpired(t, s, 0, count)
}

func TestAMergeGoesOnAfterEveryCrash(t *testing.T) {
	t.Parallel()
	const span, count = 50, 450
	dir := t.TempDir()
	s := withoutSyncs(opened(t, dir, span))
	crashes := 0
	for i := range count {
		admitExpired(t, s, i, i+1)
		if isMerging(s) {
			crashes++
			must(t, killed{s}.Close())
			s = withoutSyncs(opened(t, dir, span))
			repeatExpired(t, s, 0, i+1)
			s.index.credit = 1
		}
	}
	if crashes < 5 {
		t.Errorf("only %d crashes fell within a merge", crashes)
	}
}

func TestTheIndexOfASteadyLoadDoesNotGrow(t *testing.T) {
	t.Parallel()
	const remembered = 300
	s := withoutSyncs(opened(t, t.TempDir(), 20))
	for at := 0; at < 10*remembered; at += 100 {
		admitExpired(t, s, at, at+100)
		expireAll(t, s, moment(at), moment(at-remembered))
		if shards := keysIn(t, s)["merged"]; shards > 4*remembered/entriesPerShard+8 {
			t.Fatalf("after %d calls, there are %d merged shards", at, shards)
		}
	}
	repeatExpired(t, s, 9*remembered, 10*remembered)
}

// Format 1 left many runs, which were never merged and have no checksums.
func TestAnIdleStoreMergesTheRunsOfFormat1(t *testing.T) {
	t.Parallel()
	const span, count = 10, 300
	dir := t.TempDir()
	s := withoutSyncs(opened(t, dir, span))
	for i := range count {
		s.index.credit = 0
		admitExpired(t, s, i, i+1)
	}
	s.index.credit = 0
	must(t, s.write(t.Context(), func(b *batch) (err error) {
		b.dirty = true
		shards := map[string][]byte{}
		_ = b.bucket(indexBucket).ForEach(func(key, value []byte) error {
			shards[string(key)] = bytes.Clone(value[:len(value)-4])
			return nil
		})
		for key, value := range shards {
			err = errors.Join(err, b.bucket(indexBucket).Put([]byte(key), value))
		}
		return err
	}))
	must(t, s.Close())
	s = withoutSyncs(opened(t, dir, span))
	before := len(s.index.runs)
	for s.index.nextMerge() != nil {
		expireAll(t, s, moment(0), moment(0))
	}
	if before != count/span || len(s.index.runs) > 5 {
		t.Errorf("%d runs became %d", before, len(s.index.runs))
	}
	repeatExpired(t, s, 0, count)
}

func TestAMissingShardIsDamageAndStopsOnlyItsOwnCalls(t *testing.T) {
	t.Parallel()
	const count = 400
	s := withoutSyncs(opened(t, t.TempDir(), 10))
	admitExpired(t, s, 0, count)
	for s.index.nextMerge() != nil {
		expireAll(t, s, moment(0), moment(0))
	}
	oldest := s.index.runs[0]
	must(t, s.write(t.Context(), func(b *batch) error {
		b.dirty = true
		return b.bucket(mergedBucket).Delete(oldest.shardKey(1))
	}))
	for i := range 3 * count {
		r := expiredCall(i)
		_, created, err := s.Admit(t.Context(), r, store.Limits{})
		inShard := oldest.shardOf(digestOf(s.secret, r.Key).hash()) == 1
		if created != (i >= count && !inShard) || err != nil && (!inShard || !errors.Is(err, store.ErrDamaged)) {
			t.Fatalf("call %d, in that shard %v: created %v, %v", i, inShard, created, err)
		}
	}
	if len(s.index.stuck) == 0 || len(s.index.runs) > 10 || !s.Condition().Damaged {
		t.Errorf("%d runs, with %v stuck; %+v", len(s.index.runs), s.index.stuck, s.Condition())
	}
}

func TestANewCallsLookupWaitsOnlyForTheSyncOfTheRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := withoutSyncs(opened(t, t.TempDir(), 5))
		admitExpired(t, s, 0, 100)
		s.batches++ // as while the journal is being synced
		for _, waits := range []bool{false, true} {
			read := make(chan error, 1)
			go func() { _, err := s.Get(t.Context(), call.Key{Reference: "new"}); read <- err }()
			if synctest.Wait(); len(read) == 0 != waits || s.index.runs[0].filter != nil {
				t.Errorf("it should wait: %v", waits)
			}
			s.keepRuns(&indexChanges{runs: s.index.runs, runsChanged: true})
		}
		s.publish(&batch{store: s})
	})
}
