package memory

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

func newBudget(dir string) *Budget {
	b := NewBudget(dir)
	b.Configure(64*mib, 10*time.Second)
	return b
}

func open(ctx context.Context, b *Budget) *Room {
	r := new(Room)
	r.Open(ctx, b)
	return r
}

func expectUsage(t *testing.T, b *Budget, used int64, waiting int) {
	t.Helper()
	synctest.Wait()
	if gotUsed, gotWaiting := b.Usage(); gotUsed != used || gotWaiting != waiting {
		t.Fatalf("%d bytes used and %d waiting, want %d and %d", gotUsed, gotWaiting, used, waiting)
	}
}

func TestLargeMessagesLeaveRoomForAnswersAndForSmallOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, ctx := newBudget(""), t.Context()
		if err := open(ctx, b).Take(ctx, 30*mib); err != nil {
			t.Fatal(err)
		}
		if _, refused := errors.AsType[*NoRoomError](open(ctx, b).Take(ctx, 3*mib)); !refused {
			t.Error("a new large message went past half")
		}
		first := open(ctx, b)
		first.TakeOwed(26 * mib)
		go open(ctx, b).TakeOwed(2 * mib)
		expectUsage(t, b, 56*mib, 1)
		for range 8 {
			if err := open(ctx, b).Take(ctx, mib); err != nil {
				t.Fatal(err)
			}
		}
		if open(ctx, b).Take(ctx, mib) == nil || open(ctx, b).Take(ctx, Uncounted) != nil {
			t.Error("a full budget must refuse all but what is not counted")
		}
		first.Release()
		expectUsage(t, b, 40*mib, 0)
	})
}

func TestAMessageOverTheLimitPassesAloneEvenInABatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, ctx := newBudget(""), t.Context()
		batch, other := open(ctx, b), open(ctx, b)
		batch.Overdraw(20 * mib)
		other.Overdraw(20 * mib)
		go open(batch.Context(), b).TakeOwed(100 * mib)
		expectUsage(t, b, 40*mib, 1)
		other.Release()
		expectUsage(t, b, 120*mib, 0)
	})
}

// Each message takes room in steps, as an upload does. synctest fails the test if they deadlock.
func TestGrowingMessagesNeverDeadlockAndOnlyOnePassesTheLimit(t *testing.T) {
	for seed := range uint64(50) {
		synctest.Test(t, func(t *testing.T) {
			const mostStep, steps = 20 * mib, 3
			b := newBudget("")
			var all sync.WaitGroup
			for i := range uint64(40) {
				all.Go(func() {
					random := rand.New(rand.NewPCG(seed, i))
					r := open(t.Context(), b)
					defer r.Release()
					if r.Take(t.Context(), random.IntN(mostStep)) != nil {
						return
					}
					for range steps - 1 {
						time.Sleep(time.Duration(random.IntN(1000)) * time.Millisecond)
						r.TakeOwed(random.IntN(mostStep))
						if used, _ := b.Usage(); used > 64*mib+steps*mostStep {
							t.Errorf("seed %d: %d MiB are held", seed, used/mib)
						}
					}
				})
			}
			all.Wait()
			if expectUsage(t, b, 0, 0); b.blocked != 0 {
				t.Errorf("seed %d: %d bytes count as blocked", seed, b.blocked)
			}
		})
	}
}

func TestAQueuedCallGoesBeforeNewOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, ctx := newBudget(""), t.Context()
		holder, queued := open(ctx, b), open(ctx, b)
		queued.Ahead = true
		holder.Overdraw(30 * mib)
		go func() { _ = open(ctx, b).Take(ctx, 20*mib) }()
		synctest.Wait()
		go func() { _ = queued.Take(ctx, 21*mib) }()
		expectUsage(t, b, 30*mib, 2)
		holder.Release()
		expectUsage(t, b, 21*mib, 1)
	})
}

func TestACallDoesNotWaitForTheBatchThatWaitsForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, ctx := newBudget(""), t.Context()
		batch := open(ctx, b)
		batch.Overdraw(40 * mib)
		answer := open(ctx, b)
		go answer.TakeOwed(30 * mib)
		expectUsage(t, b, 40*mib, 1)
		batch.Park()
		expectUsage(t, b, 70*mib, 0)
		answer.Release()
		if open(ctx, b).Take(ctx, 2*mib) == nil {
			t.Error("new work was let past the limit")
		}
		if batch.Unpark(); b.parked != 0 {
			t.Errorf("%d bytes are still parked", b.parked)
		}
	})
}

func TestEqualBodiesAreHeldOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget("")
		rooms := []*Room{open(t.Context(), b), open(t.Context(), b), open(t.Context(), b)}
		first := rooms[0].KeepOnly(make([]byte, 2*mib))
		second := rooms[1].KeepOnly(make([]byte, 2*mib))
		other := rooms[2].KeepOnly(append(make([]byte, 2*mib-1), 1))
		if &first[0] != &second[0] || other[2*mib-1] != 1 {
			t.Error("only equal bodies are to be shared")
		}
		for i, left := range []int64{4 * mib, 2 * mib, 0} {
			rooms[i].Release()
			expectUsage(t, b, left, 0)
		}
	})
}

func TestAnAnswerThatDoesNotFitIsReadAtOnceAndWaitsOutsideMemory(t *testing.T) {
	answer := bytes.Repeat([]byte("secret, "), mib/2)
	for name, c := range map[string]struct {
		length  int64
		subdir  string
		waiting int64
	}{
		"of known length":   {length: int64(len(answer))},
		"of unknown length": {length: -1},
		"with no disk":      {length: -1, subdir: "missing", waiting: int64(len(answer))},
	} {
		synctest.Test(t, func(t *testing.T) {
			dir := t.TempDir()
			b := newBudget(filepath.Join(dir, c.subdir))
			other := open(t.Context(), b)
			other.Overdraw(60 * mib)
			source := bytes.NewReader(answer)
			done := make(chan []byte)
			go func() {
				body, _ := open(t.Context(), b).ReadAnswer(source, c.length)
				done <- body
			}()
			if expectUsage(t, b, 60*mib+c.waiting, 1); source.Len() > 0 {
				t.Errorf("%s: the backend is kept waiting", name)
			}
			other.Release()
			body := <-done
			if left, _ := os.ReadDir(dir); !bytes.Equal(body, answer) || len(left) > 0 {
				t.Errorf("%s: %d bytes came back, and %d files are left", name, len(body), len(left))
			}
		})
	}
}

func TestASpoolHoldsNoClearTextAndOutlastsAFailingDisk(t *testing.T) {
	s := newSpool(t.TempDir())
	defer s.close()
	_, _ = io.WriteString(s, "hunter2, ")
	onDisk := make([]byte, s.written)
	if _, err := s.file.ReadAt(onDisk, 0); err != nil || bytes.Contains(onDisk, []byte("hunter2")) {
		t.Errorf("%q: %v", onDisk, err)
	}
	working := s.file
	s.file = nil
	_, _ = io.WriteString(s, "then ")
	s.file = working
	_, _ = io.WriteString(s, "more")
	if body, err := s.load(); string(body) != "hunter2, then more" {
		t.Errorf("%q: %v", body, err)
	}
}
