package description

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// slowBackend takes a second to show each caller a method named for its credentials.
type slowBackend struct {
	backend.Backend
	asked, asking, peak atomic.Int32
	down                atomic.Bool
}

func (b *slowBackend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	b.asked.Add(1)
	if now := b.asking.Add(1); now > maxAsking {
		b.peak.Store(now)
	}
	defer b.asking.Add(-1)
	took := time.Second
	if header == "hang" {
		took = time.Hour
	}
	if !backoff.Sleep(ctx, took) || b.down.Load() {
		return service.Description{}, errors.New("no answer")
	}
	return service.Description{Methods: []service.Method{{Name: string(header)}}}, nil
}

func withCache(t *testing.T, test func(t *testing.T, c *Cache, b *slowBackend)) {
	synctest.Test(t, func(t *testing.T) {
		b := &slowBackend{}
		test(t, NewCache(b), b)
	})
}

func expectOwn(t *testing.T, c *Cache, credentials string) {
	t.Helper()
	got, err := c.Describe(t.Context(), call.Header(credentials))
	if err != nil || len(got.Methods) != 1 || got.Methods[0].Name != credentials {
		t.Errorf("%s was shown %v, %v", credentials, got.Methods, err)
	}
}

func TestEachCallersCredentialsAreAskedWithOnce(t *testing.T) {
	withCache(t, func(t *testing.T, c *Cache, b *slowBackend) {
		start := time.Now()
		for range 2 {
			var callers sync.WaitGroup
			for i := range 100 {
				callers.Go(func() { expectOwn(t, c, []string{"ann", "bob"}[i%2]) })
			}
			callers.Wait()
		}
		if _, err := c.Methods(t.Context(), "ann"); err != nil || b.asked.Load() != 2 || time.Since(start) != time.Second {
			t.Errorf("it was asked %d times in %v: %v", b.asked.Load(), time.Since(start), err)
		}
		if !c.Has("bob") || c.Has("eve") {
			t.Error("Has is wrong")
		}
		time.Sleep(keptFor)
		if expectOwn(t, c, "ann"); b.asked.Load() != 3 || c.Has("bob") {
			t.Errorf("an old answer was trusted")
		}
	})
}

func TestAQuestionThatHangsDelaysNoOther(t *testing.T) {
	withCache(t, func(t *testing.T, c *Cache, _ *slowBackend) {
		start := time.Now()
		hung := make(chan error)
		go func() {
			_, err := c.Describe(t.Context(), "hang")
			hung <- err
		}()
		synctest.Wait()
		if expectOwn(t, c, "ann"); time.Since(start) != time.Second {
			t.Errorf("it took %v", time.Since(start))
		}
		if err := <-hung; err == nil || time.Since(start) != askTimeout {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
}

func TestACallerThatLeavesFailsNoOther(t *testing.T) {
	withCache(t, func(t *testing.T, c *Cache, _ *slowBackend) {
		ctx, leave := context.WithTimeout(t.Context(), time.Second/2)
		defer leave()
		go func() { _, _ = c.Describe(ctx, "ann") }()
		synctest.Wait()
		expectOwn(t, c, "ann")
	})
}

func TestAnOutageLeavesTheLastDescriptionButDecidesNoCall(t *testing.T) {
	withCache(t, func(t *testing.T, c *Cache, b *slowBackend) {
		expectOwn(t, c, "ann")
		b.down.Store(true)
		time.Sleep(keptFor)
		expectOwn(t, c, "ann")
		if expectOwn(t, c, "ann"); b.asked.Load() != 2 {
			t.Errorf("it was asked %d times", b.asked.Load())
		}
		if _, err := c.Methods(t.Context(), "ann"); err == nil {
			t.Error("an old list was given")
		}
		b.down.Store(false)
		if _, err := c.Methods(t.Context(), "ann"); err != nil {
			t.Errorf("an old failure was given: %v", err)
		}
	})
}

func TestManyCredentialsAreBounded(t *testing.T) {
	withCache(t, func(t *testing.T, c *Cache, b *slowBackend) {
		var callers sync.WaitGroup
		for i := range maxEntries + 20 {
			callers.Go(func() { expectOwn(t, c, strconv.Itoa(i)) })
		}
		callers.Wait()
		if len(c.entries) != maxEntries || b.peak.Load() != 0 {
			t.Errorf("%d are kept, and %d were asked at once", len(c.entries), b.peak.Load())
		}
	})
}
