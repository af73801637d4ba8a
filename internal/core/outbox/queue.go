package outbox

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// A receiver whose last attempts have all failed gets one callback at a time, with a pause
// before each, so that a long queue for it costs next to nothing. The pause is short
// for one that answers, since it may be only those callbacks that it cannot take.
const (
	failuresInARow   = 2 * webhook.PerReceiver
	unreachablePause = time.Second
	refusingPause    = 50 * time.Millisecond
)

// queue is the state of the goroutine that serves one receiver.
type queue struct {
	nudged  chan struct{}
	sending atomic.Int32
	// sendingLarge is true while a large callback is on its way. A receiver that hangs so holds only one in memory.
	sendingLarge atomic.Bool
	// failures counts the attempts in a row that are to be made again.
	failures    atomic.Int64
	unreachable atomic.Bool
}

// note learns from an attempt. One that parks its callback ends the pauses, so that all whose time is up are parked soon.
func (q *queue) note(result webhook.Result) {
	q.unreachable.Store(result.Status == 0)
	if result.State == webhook.Pending {
		q.failures.Add(1)
	} else {
		q.failures.Store(0)
	}
}

// pace returns how many callbacks may be started now, after a pause.
func (q *queue) pace() (free int, pause time.Duration) {
	sending := int(q.sending.Load())
	switch {
	case q.failures.Load() < failuresInARow:
		return webhook.PerReceiver - sending, 0
	case q.unreachable.Load():
		return 1 - sending, unreachablePause
	}
	return 1 - sending, refusingPause
}

// serve works through a receiver's queue, and ends when that is empty.
func (o *Outbox) serve(receiver string, q *queue) {
	for {
		var due <-chan time.Time
		if free, pause := q.pace(); free > 0 {
			if pause > 0 && !backoff.Sleep(o.closing, pause) {
				return
			}
			now := o.Clock.Now()
			started, next, err := o.startDue(receiver, q, free, now)
			switch {
			case errors.Is(err, errAfterLarge):
			case err != nil:
				due = time.After(storeRetry)
			case next.IsZero() && o.retire(receiver, q):
				return
			case !next.IsZero() && !next.After(now) && started == 0:
				due = time.After(storeRetry / 10) // another node is claiming it
			case !next.IsZero() && started < free:
				due = time.After(o.Clock.Until(next))
			}
		}
		select {
		case <-q.nudged:
		case <-due:
		case <-o.closing.Done():
			return
		}
	}
}

var errAfterLarge = errors.New("the next callback is large, and waits for the one before it")

// startDue starts up to n callbacks. A large one stays in the outbox until there is room for it, and is then claimed alone.
func (o *Outbox) startDue(receiver string, q *queue, n int, now time.Time) (started int, next time.Time, _ error) {
	var room memory.Room
	room.Open(o.closing, o.Memory)
	defer room.Release()
	claimed, next, err := o.Store.ClaimCallbacks(room.Context(), receiver, n, now)
	if unread, ok := errors.AsType[*memory.UnreadError](err); ok {
		if unread.Size > memory.Large && q.sendingLarge.Load() {
			return 0, next, errAfterLarge
		}
		if err := room.Allow(o.closing, unread); err != nil {
			return 0, next, err
		}
		claimed, next, err = o.Store.ClaimCallbacks(room.Context(), receiver, 1, o.Clock.Now())
	}
	for _, r := range claimed {
		o.startDelivery(q, r, &room)
	}
	return len(claimed), next, err
}

// startDelivery takes over whatever room was made for a callback before it was claimed.
func (o *Outbox) startDelivery(q *queue, r call.Record, made *memory.Room) {
	room := new(memory.Room)
	room.Open(o.closing, o.Memory)
	room.TakeOver(made)
	room.Keep(len(r.Result.Body))
	large := len(r.Result.Body) > memory.Large && q.sendingLarge.CompareAndSwap(false, true)
	q.sending.Add(1)
	o.work.Go(func() {
		o.deliver(q, r, room)
		room.Release()
		if large {
			q.sendingLarge.Store(false)
		}
		q.sending.Add(-1)
		wakeup.Nudge(q.nudged)
	})
}
