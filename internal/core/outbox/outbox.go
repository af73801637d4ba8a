// Package outbox delivers the callbacks in a store's outbox, at least once each.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// storeRetry is the pause after the store has failed.
const storeRetry = time.Second

// callbackStates says where an attempt leaves a call's callback.
var callbackStates = map[webhook.State]call.CallbackState{
	webhook.Pending:   call.Pending,
	webhook.Delivered: call.Delivered,
	webhook.Parked:    call.Parked,
}

// Config is what an outbox needs.
type Config struct {
	Store store.Store
	Guard *webhook.Guard
	// Clock may be nil, for the system's as it is.
	Clock *clock.Clock
	// Compose returns what a POLL of a final call would be answered with.
	Compose func(call.Record) (webhook.Message, error)
	// Memory may be nil, for no limit. If it is not, MemoryToCompose says what Compose needs of it.
	Memory          *memory.Budget
	MemoryToCompose func(call.Record) int
	Secrets         webhook.Secrets
	// GiveUp is how long a callback is retried before it is parked.
	GiveUp time.Duration
	Log    *slog.Logger
	// Tried, if set, is told how each attempt left its callback.
	Tried func(call.CallbackState)
}

// Outbox serves each receiver that has callbacks waiting from a queue of its
// own, so that a slow one delays no other.
type Outbox struct {
	Config
	sender  *webhook.Sender
	rescan  chan struct{}
	unwatch func()

	// No attempt starts once closing has ended, and those under way stop when aborted has.
	closing, aborted context.Context
	close, abort     context.CancelFunc
	work             sync.WaitGroup

	mu     sync.Mutex
	queues map[string]*queue
}

// Start begins on the callbacks that are waiting.
func Start(config Config) *Outbox {
	o := &Outbox{
		Config: config,
		sender: webhook.NewSender(config.Guard),
		rescan: make(chan struct{}, 1),
		queues: map[string]*queue{},
	}
	o.sender.Clock = config.Clock
	o.closing, o.close = context.WithCancel(context.Background())
	o.aborted, o.abort = context.WithCancel(context.Background())
	o.unwatch = o.Store.Watch(func(change store.Change) {
		if change.Receiver != "" {
			o.wake(change.Receiver)
		} else if change.State == 0 {
			wakeup.Nudge(o.rescan)
		}
	})
	o.work.Go(o.scan)
	return o
}

// Close gives the callbacks that are on their way until ctx ends. The rest stay
// in the outbox.
func (o *Outbox) Close(ctx context.Context) {
	o.unwatch()
	o.mu.Lock()
	o.close()
	o.mu.Unlock()
	defer context.AfterFunc(ctx, o.abort)()
	o.work.Wait()
	o.abort()
	o.sender.Close()
}

// Promise has a call's answer sent to a target. Once it returns nil, that is on
// disk. An error is for the caller to read.
func (o *Outbox) Promise(ctx context.Context, r call.Record, target string) error {
	if r.Callback.Target == target {
		return nil
	}
	u, err := o.Guard.Check(ctx, target)
	if err != nil {
		return err
	}
	// Clients do not share a queue, so none can fill another's.
	receiver := r.Client + " " + wire.Origin(u)
	_, err = o.Store.Update(ctx, r.Key, call.PromiseCallback(target, receiver, o.Clock.Now()))
	if err != nil && !errors.Is(err, call.ErrOtherTarget) {
		return errors.New("the gateway's store cannot take it now")
	}
	return err
}

// ID names a call's callback. Any other call, even with its Reference, has another.
func (o *Outbox) ID(r call.Record) string {
	return wire.Digest(string(o.Secrets.Root), r.Client, r.Endpoint, r.Reference, fmt.Sprint(r.Accepted.UnixMicro()))
}

// scan wakes every receiver that has callbacks waiting: at the start, and whenever
// the store says that its watchers may have missed a change.
func (o *Outbox) scan() {
	for {
		var again <-chan time.Time
		receivers, err := o.Store.Receivers(o.closing)
		if err != nil {
			again = time.After(storeRetry)
		}
		for _, receiver := range receivers {
			o.wake(receiver)
		}
		select {
		case <-o.rescan:
		case <-again:
		case <-o.closing.Done():
			return
		}
	}
}

// wake has a receiver's queue looked at, and starts to serve it if need be.
func (o *Outbox) wake(receiver string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if q := o.queues[receiver]; q != nil {
		wakeup.Nudge(q.nudged)
	} else if o.closing.Err() == nil {
		q = &queue{nudged: make(chan struct{}, 1)}
		o.queues[receiver] = q
		o.work.Go(func() { o.serve(receiver, q) })
	}
}

// retire forgets a queue, unless it is busy or has had news since it was found empty.
func (o *Outbox) retire(receiver string, q *queue) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	idle := q.sending.Load() == 0 && len(q.nudged) == 0
	if idle {
		delete(o.queues, receiver)
	}
	return idle
}

// deliver makes one attempt, and stores how it went. If that is never stored,
// recovery puts the callback back in the outbox.
func (o *Outbox) deliver(q *queue, r call.Record, room *memory.Room) {
	callback := r.Callback
	result := o.attempt(r, room)
	if o.aborted.Err() == nil {
		result = result.Paced(callback.Attempts, o.Clock.Monotonic(o.Clock.Discount(callback.Since)), o.GiveUp)
	}
	q.note(result)
	state := callbackStates[result.State]
	due := o.Clock.Now().Add(result.Delay)
	o.settle(r, state, result.Cause, due)
	if o.Tried != nil {
		o.Tried(state)
	}
	level := slog.LevelDebug
	if state == call.Parked {
		level = slog.LevelWarn
	} else if state == call.Pending && callback.Attempts == 1 {
		level = slog.LevelInfo
	}
	o.Log.Log(o.aborted, level, "callback "+state.String(), "endpoint", r.Endpoint, "reference", r.Reference,
		"receiver", strings.TrimSpace(callback.Receiver), "attempts", callback.Attempts, "cause", result.Cause)
}

// settle stores how an attempt went. It retries a failing store until the outbox closes.
func (o *Outbox) settle(r call.Record, state call.CallbackState, cause string, due time.Time) {
	update := call.Of(&r, call.SettleCallback(r.Callback.Attempts, state, cause, due))
	for {
		_, err := o.Store.Update(context.Background(), r.Key, update)
		if err == nil || errors.Is(err, call.ErrConflict) || errors.Is(err, store.ErrNotFound) {
			return
		}
		if !backoff.Sleep(o.closing, storeRetry) {
			return
		}
	}
}

func (o *Outbox) attempt(r call.Record, room *memory.Room) webhook.Result {
	if o.Memory != nil {
		room.TakeOwed(o.MemoryToCompose(r))
	}
	message, err := o.Compose(r)
	if err != nil {
		return webhook.Result{State: webhook.Parked, Cause: "it cannot be written: " + err.Error()}
	}
	room.Keep(len(r.Result.Body) + len(message.Body))
	secrets, _ := o.Secrets.Of(r.Client)
	id := wire.MessageID(o.ID(r), r.Reference, r.State.String())
	return o.sender.Send(o.aborted, wire.Notify, r.Callback.Target, message, id, secrets)
}
