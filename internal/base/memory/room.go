package memory

import (
	"context"
	"sync/atomic"
)

// Room is the share of a [Budget] that one request, attempt or callback holds. It
// must be released. A nil Room, or one that has no budget, takes anything.
type Room struct {
	// Ahead puts it before other new work. It is for calls that have been accepted, which new ones must not starve.
	Ahead bool

	budget *Budget
	// parent is the room of the batch that this one's request is part of.
	parent *Room
	size   atomic.Int64
	// waits counts its own and its children's waiters. The budget's lock guards it.
	waits int
	// parks is the same for [Room.Park], and parked is what it held at the last of those.
	parks  int
	parked int64

	ctx roomContext
	// allowed is the largest stored body that [Fetch] has made room for.
	allowed atomic.Int64
	shared  *sharedBody
}

// roomContext is part of its Room, so that a call allocates nothing for it.
type roomContext struct {
	context.Context
	room *Room
}

type roomKey struct{}

func (c *roomContext) Value(key any) any {
	if key == (roomKey{}) {
		return c.room
	}
	return c.Context.Value(key)
}

// Open ties a new room to a budget. A room that ctx has already becomes its parent.
func (r *Room) Open(ctx context.Context, b *Budget) {
	r.budget = b
	r.parent = From(ctx)
	r.ctx = roomContext{ctx, r}
}

// Context returns the context that the room was opened with, from which [From] now gets the room.
func (r *Room) Context() context.Context { return &r.ctx }

// From returns a context's room, or nil.
func From(ctx context.Context) *Room {
	r, _ := ctx.Value(roomKey{}).(*Room)
	return r
}

// Size returns what the room holds.
func (r *Room) Size() int {
	if r == nil {
		return 0
	}
	return int(r.size.Load())
}

// addUncounted makes a change that needs no lock, and reports whether this is one.
func (r *Room) addUncounted(size int) bool {
	if r == nil || r.budget == nil || size == 0 {
		return true
	}
	old := r.size.Load()
	return max(old, old+int64(size)) <= Uncounted && r.size.CompareAndSwap(old, old+int64(size))
}

// Take adds to the room, for work that can still be refused. If the wait
// is too long the error is a [*NoRoomError].
func (r *Room) Take(ctx context.Context, size int) error {
	if r.addUncounted(size) {
		return nil
	}
	return r.budget.take(ctx, r, int64(size), untilTimeout)
}

// TakeOwed adds to the room, for an answer that must not be lost. It waits until
// the room's own context ends, and then overdraws.
func (r *Room) TakeOwed(size int) {
	if !r.addUncounted(size) && r.budget.take(&r.ctx, r, int64(size), untilGranted) != nil {
		r.Overdraw(size)
	}
}

// tryTake is TakeOwed, if that would not wait.
func (r *Room) tryTake(size int) bool {
	return r.addUncounted(size) || r.budget.take(&r.ctx, r, int64(size), noWait) == nil
}

// Overdraw counts what is in memory already, whether or not it fits.
func (r *Room) Overdraw(size int) {
	if r.addUncounted(size) {
		return
	}
	r.budget.mu.Lock()
	defer r.budget.unlock()
	r.budget.add(r, int64(size))
}

// Keep makes the room hold just so much, which is in memory already.
func (r *Room) Keep(size int) { r.Overdraw(size - r.Size()) }

// TakeOver moves to a new room all that another holds, and that one's place in a batch.
func (r *Room) TakeOver(other *Room) {
	if other == nil {
		return
	}
	r.parent = other.parent
	r.Overdraw(other.Size())
	other.Keep(0)
}

// Park says that a room, and its batch, will give nothing back until a call has ended, so
// that call must not wait for them. It reports whether Unpark must follow.
func (r *Room) Park() (parked bool) {
	if r == nil || r.budget == nil || r.parent == nil && r.Size() <= Uncounted {
		return false
	}
	r.budget.mu.Lock()
	defer r.budget.unlock()
	for holder := r; holder != nil; holder = holder.parent {
		holder.parks++
		held := counted(holder.size.Load())
		r.budget.parked += held - holder.parked
		holder.parked = held
	}
	return true
}

// Unpark undoes a Park that returned true.
func (r *Room) Unpark() {
	r.budget.mu.Lock()
	defer r.budget.unlock()
	for holder := r; holder != nil; holder = holder.parent {
		holder.parks--
		if holder.parks == 0 {
			r.budget.parked -= holder.parked
			holder.parked = 0
		}
	}
}

// Release gives back all that the room holds.
func (r *Room) Release() {
	r.Keep(0)
	r.unshare()
}
