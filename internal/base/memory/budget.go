// Package memory bounds the messages that are in a process at once (limits.memory).
//
// Each piece of work has a [Room], and takes its share of the [Budget] before it
// reads or converts a message. What does not fit waits. Four rules decide who goes:
//
//   - A small message is not counted, so it never waits.
//   - Large messages leave an eighth of the budget to the others.
//   - A large message begins only within half of the budget, and after all that have
//     begun. So slow senders cannot take the room that running calls need to end.
//   - If nearly all that is held belongs to work which is itself waiting, the first in
//     line goes, whatever its size. So nothing deadlocks, and any message can pass alone.
package memory

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
)

const (
	// Uncounted is the most that a room holds without being counted. A connection's own buffers are as large.
	Uncounted = 64 << 10
	// Large is the most that a room holds before the rules for large messages apply.
	Large = 1 << 20
)

// Budget is the memory that all messages share. A nil Budget has no limit.
type Budget struct {
	// spoolDir is where an answer waits for room. Empty is the system's directory for temporary files.
	spoolDir string
	// full is true while no counted message fits.
	full atomic.Bool

	mu      sync.Mutex
	limit   int64
	timeout time.Duration
	// used is what all rooms hold, and blocked the part of it in rooms that are waiting.
	used, blocked int64
	// parked is the part of it in rooms that wait for a call to end.
	parked  int64
	waiters []*waiter
	shared  []*sharedBody
}

// waiter is a room's request for more.
type waiter struct {
	room *Room
	size int64
	// held is what the room and its parent had when it asked.
	held         int64
	large, begun bool
	granted      chan struct{}
}

// NewBudget returns a budget that must be configured before it is used.
func NewBudget(spoolDir string) *Budget { return &Budget{spoolDir: spoolDir} }

// Configure sets the limit, and how long [Room.Take] waits, at a start or a reload.
func (b *Budget) Configure(limit units.Size, timeout time.Duration) {
	b.mu.Lock()
	defer b.unlock()
	b.limit = int64(limit)
	b.timeout = timeout
}

// Usage returns the bytes that are held, and how many messages wait for room.
func (b *Budget) Usage() (used int64, waiting int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used, len(b.waiters)
}

// NoRoomError says that a message waited for room in vain.
type NoRoomError struct{ Size, Limit units.Size }

func (e *NoRoomError) Error() string {
	return fmt.Sprintf("the gateway has no room for this message now: it needs %v, and others are using the %v "+
		"that all share (limits.memory)", e.Size, e.Limit)
}

// unlock first lets in the waiters that now fit.
func (b *Budget) unlock() {
	largeIsWaiting := false
	for i := 0; i < len(b.waiters); {
		w := b.waiters[i]
		if w.large && largeIsWaiting || !b.fits(w, i == 0) {
			largeIsWaiting = largeIsWaiting || w.large
			i++
			continue
		}
		b.remove(i)
		b.add(w.room, w.size)
		close(w.granted)
	}
	b.full.Store(b.used+Large > b.limit)
	b.mu.Unlock()
}

func (b *Budget) fits(w *waiter, isFirst bool) bool {
	reserve := b.limit / 8
	ceiling := b.limit
	willBeFreed := b.used - b.blocked
	if w.begun || w.room.Ahead { // it may be the call that they wait for
		willBeFreed -= b.parked
	}
	switch {
	case isFirst && willBeFreed <= reserve:
		return true
	case w.large && w.begun:
		ceiling = b.limit - reserve
	case w.large:
		ceiling = b.limit / 2
	}
	return b.used+w.size <= ceiling
}

// outranks puts work that has begun before work that has not, and the largest holder first.
// Whoever is let past the limit so stays first until it ends, and no second one is.
func (w *waiter) outranks(other *waiter) bool {
	if w.begun || other.begun {
		return w.begun && (!other.begun || w.held > other.held)
	}
	return w.room.Ahead && !other.room.Ahead
}

func (b *Budget) enqueue(r *Room, size int64, wait patience) *waiter {
	w := &waiter{room: r, size: size, granted: make(chan struct{})}
	for holder := r; holder != nil; holder = holder.parent {
		held := counted(holder.size.Load())
		w.held += held
		if holder.waits == 0 {
			b.blocked += held
		}
		holder.waits++
	}
	w.large = r.size.Load()+size > Large
	w.begun = wait != untilTimeout || w.held > Large
	place := len(b.waiters)
	for place > 0 && w.outranks(b.waiters[place-1]) {
		place--
	}
	b.waiters = slices.Insert(b.waiters, place, w)
	return w
}

func (b *Budget) remove(i int) {
	for holder := b.waiters[i].room; holder != nil; holder = holder.parent {
		holder.waits--
		if holder.waits == 0 {
			b.blocked -= counted(holder.size.Load())
		}
	}
	b.waiters = slices.Delete(b.waiters, i, i+1)
}

// add changes what a room holds. The caller has the lock.
func (b *Budget) add(r *Room, size int64) {
	now := r.size.Add(size)
	change := counted(now) - counted(now-size)
	b.used += change
	if r.waits > 0 {
		b.blocked += change
	}
}

func counted(size int64) int64 {
	if size <= Uncounted {
		return 0
	}
	return size
}

// patience is how long a room waits for its share.
type patience int

const (
	noWait patience = iota
	untilTimeout
	untilGranted
)

// take returns ctx's error, or a [*NoRoomError], if the room is not granted in time.
func (b *Budget) take(ctx context.Context, r *Room, size int64, wait patience) error {
	b.mu.Lock()
	w := b.enqueue(r, size, wait)
	timeout := b.timeout
	b.unlock()

	var expired <-chan time.Time
	if wait == untilTimeout {
		expired = time.After(timeout)
	}
	if wait != noWait {
		select {
		case <-w.granted:
			return nil
		case <-expired:
		case <-ctx.Done():
		}
	}

	b.mu.Lock()
	defer b.unlock()
	i := slices.Index(b.waiters, w)
	if i < 0 {
		return nil
	}
	b.remove(i)
	if err := ctx.Err(); err != nil {
		return err
	}
	return &NoRoomError{Size: units.Size(size), Limit: units.Size(b.limit)}
}
