package memory

import (
	"context"
	"errors"
	"fmt"
	"math"
)

// A stored body's size is not known until the store has found it, and a store cannot wait
// while it holds its locks. So it leaves a large body unread, and is asked again once there is room.

const (
	// AnySize is the allowance where there is no limit.
	AnySize = math.MaxInt32
	// unaskedBody is the largest body that a store reads before room has been made for it.
	unaskedBody = 256 << 10
	// storeCopies is how many copies of a body a store has while it reads or writes that.
	storeCopies = 2
)

// UnreadError is a store's answer when it has left a body unread for being over the [Allowance].
type UnreadError struct{ Size int }

func (e *UnreadError) Error() string {
	return fmt.Sprintf("a stored body of %d bytes needs room", e.Size)
}

// Allowance returns the largest body that a store may read for a context.
func Allowance(ctx context.Context) int {
	r := From(ctx)
	if r == nil || r.budget == nil {
		return AnySize
	}
	if r.budget.full.Load() {
		return max(int(r.allowed.Load()), Uncounted)
	}
	return max(int(r.allowed.Load()), unaskedBody)
}

// WithAllowance is for a store that reads on behalf of another process, which has made the room.
func WithAllowance(ctx context.Context, size int) context.Context {
	r := new(Room)
	r.Open(ctx, new(Budget))
	r.allowed.Store(int64(size))
	return r.Context()
}

// Allow makes room for a body that a store has left unread.
func (r *Room) Allow(ctx context.Context, unread *UnreadError) error {
	if err := r.Take(ctx, storeCopies*unread.Size); err != nil {
		return err
	}
	r.allowed.Store(int64(unread.Size))
	return nil
}

// Fetch calls read until it gives something other than an [*UnreadError], and makes room in ctx's Room between calls.
func Fetch(ctx context.Context, read func() error) error {
	for {
		err := read()
		unread, isUnread := errors.AsType[*UnreadError](err)
		if !isUnread {
			return err
		}
		if err := From(ctx).Allow(ctx, unread); err != nil {
			return err
		}
	}
}
