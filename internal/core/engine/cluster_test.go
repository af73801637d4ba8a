package engine_test

import (
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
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
