package engine_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// lingeringStore tells its watchers of an update a while before it tells the writer.
type lingeringStore struct{ store.Store }

func (s lingeringStore) Update(ctx context.Context, key call.Key, transition call.Transition) (call.Record, error) {
	defer time.Sleep(time.Millisecond)
	return s.Store.Update(ctx, key, transition)
}

func TestACallersNextCallFindsItsSlotFree(t *testing.T) {
	run(t, 1, func(w *world) {
		w.drain(0)
		w.Engine = w.node(lingeringStore{w.store})
		synctest.Wait()
		for _, reference := range []string{"a", "b", "c"} {
			if r := w.submit(newCall(reference), wait(time.Second), call.Done); !r.Started.Equal(r.Accepted) {
				w.Errorf("%s was queued for %v", reference, r.Started.Sub(r.Accepted))
			}
		}
	})
}

func TestAGoroutineThatWaitsForAnAttemptKeepsNoRequest(t *testing.T) {
	run(t, 4, func(w *world) {
		submit := func() weak.Pointer[[1000]byte] {
			body := new([1000]byte)
			r := newCall("")
			r.Request.Body = body[:]
			w.submit(r, wait(time.Second), call.Done)
			return weak.Make(body)
		}
		for i := range 3 {
			request := submit()
			synctest.Wait()
			runtime.GC()
			if request.Value() != nil {
				w.Errorf("request %d is still in memory", i)
			}
		}
	})
}
