package engine_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

func TestAChangeThatCannotBeReadIsReadLater(t *testing.T) {
	run(t, 1, func(w *world) {
		other := w.node(remoteStore{w.store})
		defer other.Drain(w.Context())
		w.answerAfter(time.Second)
		w.submit(newCall("r"), atOnce, call.Running)
		time.AfterFunc(time.Second/2, func() { w.store.unreadable.Store(true) })
		time.AfterFunc(3*time.Second, func() { w.store.unreadable.Store(false) })
		if r, err := other.Await(w.Context(), key("r"), time.Minute); r.State != call.Done {
			t.Errorf("%v, %v", r.State, err)
		}
	})
}

func TestAnOutcomeDoesNotLandOnALaterCallWithItsReference(t *testing.T) {
	run(t, 2, func(w *world) {
		w.answerAfter(10 * time.Second)
		first := w.submit(newCall("r"), atOnce, call.Running)
		time.Sleep(5 * time.Second)
		for _, transition := range []call.Transition{call.Recover(first, time.Now()), call.Forget(first.Accepted)} { // as by other nodes
			if _, err := w.store.Update(w.Context(), first.Key, transition); err != nil {
				t.Fatal(err)
			}
		}
		second := newCall("r")
		second.Request.Body = []byte("second")
		if got := w.submit(second, wait(time.Minute), call.Done); string(got.Result.Body) != "second" {
			t.Errorf("it got the answer %q", got.Result.Body)
		}
	})
}

// keylessStore is that of a node which lacks the key with which another writes.
type keylessStore struct{ remoteStore }

func (s keylessStore) Get(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := s.Store.Get(ctx, key)
	if r.State.Final() {
		return call.Record{}, keyring.ErrNoKey
	}
	return r, err
}

func TestAHeldCallerIsLetGoIfItsCallCanNeverBeRead(t *testing.T) {
	run(t, 1, func(w *world) {
		other := w.node(keylessStore{remoteStore{w.store}})
		defer other.Drain(w.Context())
		w.answerAfter(time.Second)
		w.submit(newCall("r"), atOnce, call.Running)
		ctx, cancel := context.WithTimeout(w.Context(), time.Hour)
		defer cancel()
		_, err := other.Submit(ctx, newCall("r"), held)
		if _, isRefusal := errors.AsType[*engine.Unavailable](err); isRefusal || !errors.Is(err, keyring.ErrNoKey) {
			t.Errorf("got %v", err)
		}
	})
}
