package totals

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

type sum struct{ N int }

func (s *sum) Add(other *sum) { s.N += other.N }

// oneDocument is a store of one document, whose writes can fail before or after they are made.
type oneDocument struct {
	mu                    sync.Mutex
	body                  []byte
	writes                int
	failBefore, failAfter error
}

func (d *oneDocument) Document(context.Context, string) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.body, nil
}

func (*oneDocument) Documents(context.Context, string) ([][]byte, error) {
	return nil, errors.ErrUnsupported
}

func (d *oneDocument) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	return d.UpdateDocument(ctx, name, func([]byte) []byte { return body }, keep)
}

func (d *oneDocument) UpdateDocument(_ context.Context, _ string, change func([]byte) []byte, _ time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.failBefore != nil {
		return d.failBefore
	}
	d.body = change(d.body)
	d.writes++
	return d.failAfter
}

func (d *oneDocument) fail(before, after error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failBefore = before
	d.failAfter = after
}

type keeper = Keeper[sum, *sum]

type shared struct {
	*oneDocument
	cluster
}

type cluster struct{ store.Cluster }

func started(s store.Documents) *keeper {
	k := Start[sum](s, "sum", slog.New(slog.DiscardHandler))
	k.Mark()
	return k
}

func count(k *keeper, n int) { k.Count(func(s *sum) { s.N += n }) }

func crash(k *keeper) {
	k.stop()
	<-k.stopped
}

func tick() {
	time.Sleep(Interval)
	synctest.Wait()
}

func expect(t *testing.T, k *keeper, n, gaps int) Coverage {
	t.Helper()
	got, coverage, err := k.Read(t.Context())
	if err != nil || got.N != n || len(coverage.Gaps) != gaps {
		t.Fatalf("got %v, %+v, %v; want %d and %d gaps", got, coverage, err, n, gaps)
	}
	return coverage
}

func TestACrashIsAGapAndAStopIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(oneDocument)
		k := started(s)
		count(k, 1)
		k.Close()

		k = started(s)
		expect(t, k, 1, 0)
		count(k, 10)
		crash(k) // before its first tick

		k = started(s)
		defer k.Close()
		expect(t, k, 1, 1)
		if err := k.Reset(t.Context()); err != nil {
			t.Fatal(err)
		}
		expect(t, k, 0, 0)
	})
}

func TestCountingAndIdlingWriteNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(oneDocument)
		k := started(s)
		defer k.Close()
		for range 100 {
			count(k, 1)
		}
		for range 5 {
			tick()
		}
		expect(t, k, 100, 0)
		if s.writes != 2 {
			t.Errorf("%d writes, and not one at the start and one for the counts", s.writes)
		}
	})
}

func TestAFailedSaveLosesNothingAndAddsNothingTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(oneDocument)
		k := started(s)
		for i, failure := range [][2]error{{errors.New("full"), nil}, {nil, store.ErrInDoubt}, {nil, store.ErrInDoubt}, {}} {
			s.fail(failure[0], failure[1])
			count(k, 1)
			tick()
			expect(t, k, i+1, 0)
		}
		k.Close()
		k = started(s)
		defer k.Close()
		expect(t, k, 4, 0)
	})
}

func TestNodesAreSummedAndASilentOneIsAGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := shared{oneDocument: new(oneDocument)}
		a, b := started(s), started(s)
		defer a.Close()
		count(a, 1)
		count(b, 10)
		time.Sleep(time.Second)
		if c := expect(t, a, 1, 0); !c.Until.Before(time.Now()) {
			t.Error("it claims to know what the other node has not saved")
		}
		for range 5 {
			tick()
		}
		expect(t, a, 11, 0)
		crash(b)
		time.Sleep(silence)
		expect(t, a, 11, 1)
	})
}

func TestManyCrashesMoveTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(oneDocument)
		first := time.Now()
		for range maxMarks + 5 {
			crash(started(s))
			time.Sleep(time.Second)
		}
		k := started(s)
		defer k.Close()
		if c := expect(t, k, 0, maxMarks-1); !c.Since.After(first.Add(5 * time.Second)) {
			t.Errorf("it claims to be whole since %v, and has forgotten gaps after that", c.Since)
		}
	})
}

func TestAResetReplacesADamagedDocument(t *testing.T) {
	k := started(&oneDocument{body: []byte("{")})
	defer k.Close()
	if _, _, err := k.Read(t.Context()); !store.IsUnreadable(err) {
		t.Fatal(err)
	}
	if err := k.Reset(t.Context()); err != nil {
		t.Fatal(err)
	}
	expect(t, k, 0, 0)
}
