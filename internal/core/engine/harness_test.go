package engine_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

const path = "/e"

// world is an engine on a real store and a scripted backend, under a fake clock.
type world struct {
	*testing.T
	*engine.Engine
	dir      string
	store    *flakyStore
	endpoint engine.Endpoint
	can      call.Capabilities
	quotas   map[string]engine.Quota
	clock    *clock.Clock

	mu      sync.Mutex
	script  func(ctx context.Context, d call.Delivery) call.Outcome
	sent    []string // the requests of the attempts that reached the backend
	find    func(call.Delivery) call.Finding
	lookups []time.Duration // how long after its call was lost each began
	tries   int
	running int
	peak    int
}

func run(t *testing.T, concurrency int, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, dir: t.TempDir()}
		w.endpoint = engine.Endpoint{Endpoint: settings.Endpoint{Path: path, Concurrency: concurrency, Queue: 100, Timeout: time.Minute}, Backend: w}
		w.answerAfter(0)
		w.open()
		defer w.crash()
		test(w)
	})
}

func (w *world) open() {
	opened, err := bolt.Open(w.dir)
	if err != nil {
		w.Fatal(err)
	}
	w.store = &flakyStore{Store: opened}
	w.Engine = w.node(w.store)
	synctest.Wait()
}

func (w *world) node(s store.Store) *engine.Engine {
	return engine.Start(engine.Config{
		Store: s, Clock: w.clock, Settings: w.settings(), Log: slog.New(slog.DiscardHandler),
	})
}

func (w *world) settings() engine.Settings {
	return engine.Settings{Endpoints: []engine.Endpoint{w.endpoint}, Quotas: w.quotas, Retention: 5 * time.Minute, Remember: 10 * time.Minute}
}

// crash takes the disk away first, so that nothing more is written.
func (w *world) crash() {
	if err := w.store.Close(); err != nil {
		w.Error(err)
	}
	w.drain(0)
}

func (w *world) drain(limit time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	w.Drain(ctx)
}

func (w *world) restart() {
	synctest.Wait()
	w.crash()
	w.open()
}

func (w *world) Send(ctx context.Context, d call.Delivery) call.Outcome {
	w.mu.Lock()
	script := w.script
	w.tries++
	w.running++
	w.peak = max(w.peak, w.running)
	w.mu.Unlock()
	defer func() { w.mu.Lock(); w.running--; w.mu.Unlock() }()
	return script(ctx, d)
}

func (w *world) Verify(_ context.Context, d call.Delivery) (call.Finding, *call.Outcome) {
	w.mu.Lock()
	find := w.find
	w.lookups = append(w.lookups, time.Since(d.Verification.LostAt))
	w.mu.Unlock()
	return find(d), nil
}

func (w *world) VerifyWindow(string) time.Duration { return verifyWindow }

func (w *world) Capabilities() call.Capabilities { return w.can }

func (w *world) triesSoFar() int {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.tries
}

func (w *world) behave(script func(ctx context.Context, d call.Delivery) call.Outcome) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.script = script
}

// endAfter has each attempt reach the backend, and end so after a while.
func (w *world) endAfter(delay time.Duration, verdict call.Verdict) {
	w.behave(func(ctx context.Context, d call.Delivery) call.Outcome {
		d.Reached()
		w.mu.Lock()
		w.sent = append(w.sent, string(d.Request.Body))
		w.mu.Unlock()
		select {
		case <-time.After(delay):
			return call.Outcome{Verdict: verdict, Result: call.Payload{Format: call.JSON, Body: d.Request.Body}}
		case <-ctx.Done():
			return call.Outcome{}
		}
	})
}

func (w *world) answerAfter(delay time.Duration) { w.endAfter(delay, call.Answered) }

func (w *world) goDown() {
	w.behave(func(context.Context, call.Delivery) call.Outcome {
		return call.Outcome{Verdict: call.Unreachable, Cause: "connection refused"}
	})
}

func key(reference string) call.Key { return call.Key{Endpoint: path, Reference: reference} }

// newCall makes a call whose request is its Reference.
func newCall(reference string) call.Record {
	now := time.Now()
	return call.Record{
		Key: key(reference), Method: "m", State: call.Queued, Accepted: now, Due: now, Deadline: now.Add(3 * time.Minute),
		Request: call.Payload{Body: []byte(reference)},
	}
}

func (w *world) submit(r call.Record, p engine.Options, want call.State) call.Record {
	w.Helper()
	got, err := w.Submit(w.Context(), r, p)
	if err != nil || got.State != want {
		w.Errorf("submitting %q: got %v (%s), %v; want %v", r.Reference, got.State, got.Cause, err, want)
	}
	return got
}

func (w *world) refused(r call.Record, p engine.Options) string {
	w.Helper()
	got, err := w.Submit(w.Context(), r, p)
	if _, ok := errors.AsType[*engine.Unavailable](err); !ok {
		w.Fatalf("submitting %q: got %v, %v; want a refusal", r.Reference, got.State, err)
	}
	return err.Error()
}

// expect checks a call's state, where 0 is no such call.
func (w *world) expect(reference string, want call.State) call.Record {
	w.Helper()
	synctest.Wait()
	got, err := w.store.Get(w.Context(), key(reference))
	if got.State != want || err != nil && !errors.Is(err, store.ErrNotFound) {
		w.Errorf("%q is %v (%s), %v; want %v", reference, got.State, got.Cause, err, want)
	}
	return got
}

func (w *world) expectSent(want ...string) {
	w.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.sent, want) {
		w.Errorf("the backend got %q; want %q", w.sent, want)
	}
}

func wait(d time.Duration) engine.Options { return engine.Options{Wait: d} }

var (
	atOnce = engine.Options{}
	held   = engine.Options{Wait: 2 * time.Second, Hold: true}
)

// flakyStore counts the writes to calls, and fails them while its disk is full.
type flakyStore struct {
	store.Store
	full, unreadable atomic.Bool
	writes           atomic.Int32
}

func (s *flakyStore) Admit(ctx context.Context, r call.Record, limits store.Limits) (call.Record, bool, error) {
	if s.writes.Add(1); s.full.Load() {
		return call.Record{}, false, syscall.ENOSPC
	}
	return s.Store.Admit(ctx, r, limits)
}

func (s *flakyStore) Update(ctx context.Context, key call.Key, transition call.Transition) (call.Record, error) {
	if s.writes.Add(1); s.full.Load() {
		return call.Record{}, syscall.ENOSPC
	}
	return s.Store.Update(ctx, key, transition)
}

func (s *flakyStore) Get(ctx context.Context, key call.Key) (call.Record, error) {
	if s.unreadable.Load() {
		return call.Record{}, syscall.EIO
	}
	return s.Store.Get(ctx, key)
}

// remoteStore is a second node's view, whose changes come without their records.
type remoteStore struct{ store.Store }

func (s remoteStore) Watch(notify func(store.Change)) func() {
	return s.Store.Watch(func(change store.Change) { notify(store.Change{Key: change.Key, State: change.State}) })
}
