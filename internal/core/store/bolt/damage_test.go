package bolt

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/storetest"
)

func overwrite(t *testing.T, dir Dir, old, next string) {
	file, err := os.ReadFile(dir.file())
	must(t, err)
	if !bytes.Contains(file, []byte(old)) {
		t.Fatalf("the file does not have %q", old)
	}
	must(t, os.WriteFile(dir.file(), bytes.ReplaceAll(file, []byte(old), []byte(next)), 0o600))
}

// With runs of one call, a start reads no record.
func TestDamage(t *testing.T) {
	storetest.RunDamage(t,
		func(t *testing.T) store.Place { return spanned{Dir: Dir{Path: t.TempDir()}, span: 1} },
		func(t *testing.T, place store.Place, old, next string) { overwrite(t, place.(spanned).Dir, old, next) })
}

// A start rebuilds the index. Without all of it, any new call might be a repeat.
func TestAStartRefusesAnIndexThatItCannotRebuild(t *testing.T) {
	for name, c := range map[string]struct {
		span   uint64
		newer  string
		target func(*Store) string
		want   error
	}{
		"a recent record": {span: defaultRunSpan, target: func(*Store) string { return "order-1000" }, want: store.ErrDamaged},
		"a newer record":  {span: defaultRunSpan, newer: "\xa7\x1f\x00", want: store.ErrNewer},
		"a run": {span: 1, want: store.ErrDamaged, target: func(s *Store) string {
			_, shard := s.tx.Bucket(indexBucket).Cursor().First()
			return string(shard)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := opened(t, dir, c.span)
			r := call.Record{Key: call.Key{Endpoint: "/a", Reference: "order-1000"}, State: call.Queued, NewerFields: c.newer}
			_, _, err := s.Admit(t.Context(), r, store.Limits{})
			must(t, err)
			var target []byte
			if c.target != nil {
				target = []byte(c.target(s))
			}
			must(t, s.Close())
			if target != nil {
				old := string(target)
				target[0] ^= 1
				overwrite(t, Dir{Path: dir}, old, string(target))
			}
			if _, err := Open(dir); !errors.Is(err, c.want) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestARunOfFormat1IsReadAndCompacted(t *testing.T) {
	dir := t.TempDir()
	s := opened(t, dir, 1)
	r := newCall(nil)
	_, _, err := s.Admit(t.Context(), r, store.Limits{})
	must(t, err)
	must(t, s.write(t.Context(), func(b *batch) error {
		b.dirty = true
		key, shard := b.bucket(indexBucket).Cursor().First()
		return b.bucket(indexBucket).Put(bytes.Clone(key), bytes.Clone(shard[:entrySize]))
	}))
	must(t, s.Close())
	for _, size := range []int{entrySize, entrySize + 4} {
		s = opened(t, dir, 1)
		_, shard := s.tx.Bucket(indexBucket).Cursor().First()
		if _, err := s.Get(t.Context(), r.Key); err != nil || len(shard) != size {
			t.Errorf("with a shard of %d bytes, which should have %d: %v", len(shard), size, err)
		}
		must(t, s.Close())
		_, _, err = Dir{Path: dir}.Compact(t.Context())
		must(t, err)
	}
}

func TestADamagedRecordDoesNotHoldItsQueue(t *testing.T) {
	dir := t.TempDir()
	s := opened(t, dir, 1)
	for _, reference := range []string{"order-1000", "behind"} {
		r := call.Record{Key: call.Key{Endpoint: "/a", Reference: reference}, State: call.Queued, Deadline: moment(9)}
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
	}
	must(t, s.Close())
	overwrite(t, Dir{Path: dir}, "order-1000", "order-9999")
	s = opened(t, dir, 1)
	overdue, err := s.Overdue(t.Context(), 9, moment(10))
	must(t, err)
	claimed, _, err := s.Claim(t.Context(), store.Turn{Endpoint: "/a"}, 9, store.Limits{}, moment(1))
	must(t, err)
	counts, _ := s.Count(t.Context(), "/a")
	if len(overdue) != 1 || len(claimed) != 1 || claimed[0].Reference != "behind" || counts != (store.Counts{Running: 1}) || !s.Condition().Damaged {
		t.Errorf("overdue %v, claimed %v, %+v, %+v", overdue, claimed, counts, s.Condition())
	}
	if _, err := s.Get(t.Context(), call.Key{Endpoint: "/a", Reference: "order-1000"}); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("the damaged call: %v", err)
	}
}
