package outbox

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

func TestALongQueueForADeadReceiverIsTriedOnceASecondAndParkedInTime(t *testing.T) {
	run(t, func(w *world) {
		const callbacks = 300
		w.GiveUp = 2 * time.Minute
		for i := range callbacks {
			w.promise(fmt.Sprint(i), "http://a.test/drop")
		}
		time.Sleep(time.Minute)
		w.promise("other", "http://b.test/200")
		other := w.callback("other")
		w.mu.Lock()
		attempts := len(w.seen)
		w.mu.Unlock()
		if other.State != call.Delivered || attempts > failuresInARow+webhook.PerReceiver+60+1 {
			t.Errorf("%d attempts in a minute, and another receiver's callback is %v", attempts, other.State)
		}
		time.Sleep(70 * time.Second)
		if c := w.callback(fmt.Sprint(callbacks - 1)); c.State != call.Parked || !strings.Contains(c.Cause, "give_up") {
			t.Errorf("after give_up: %+v", c)
		}
	})
}

func TestAReceiverThatComesBackGetsItsQueueAtOnce(t *testing.T) {
	run(t, func(w *world) {
		const callbacks, failures = 200, failuresInARow + webhook.PerReceiver
		target := "http://a.test" + strings.Repeat("/drop/then", failures) + "/200"
		for i := range callbacks {
			w.promise(fmt.Sprint(i), target)
		}
		time.Sleep(failures * time.Second)
		for i := range callbacks {
			if c := w.callback(fmt.Sprint(i)); c.State != call.Delivered {
				t.Fatalf("callback %d: %+v", i, c)
			}
		}
	})
}
