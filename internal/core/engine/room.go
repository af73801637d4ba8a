package engine

import (
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
)

// A slot has a room in the budget of memory, which holds its call's request and then its answer.

const (
	// roomWait is how long a dispatcher waits for room before it looks whether another call is first by now.
	roomWait  = 5 * time.Second
	lookAgain = time.Millisecond
)

// get reads a call into r, once ctx's room can hold its result.
func (e *Engine) get(ctx context.Context, key call.Key, r *call.Record) error {
	return memory.Fetch(ctx, func() (err error) {
		*r, err = e.store.Get(ctx, key)
		return err
	})
}

// openRoom gives a slot what a caller's request holds, since the call may outlast that request.
func (e *Engine) openRoom(s *slot, from *memory.Room) {
	s.room.Open(e.aborted, e.memory)
	s.room.TakeOver(from)
}

// claimInRoom is [Engine.claim] for as many calls as are small. If the first is large,
// it stays in the queue until there is room for its request, and is then claimed alone.
func (e *Engine) claimInRoom(ep *activeEndpoint, slots []*slot, now time.Time) (started int, next time.Time, _ error) {
	room := memory.Room{Ahead: true}
	room.Open(e.draining, e.memory)
	defer room.Release()
	started, next, err := e.claim(room.Context(), ep, slots, now)
	unread, isUnread := errors.AsType[*memory.UnreadError](err)
	if !isUnread {
		return started, next, err
	}

	// No slot is held during the wait, so new calls that are small go on.
	ep.slots.setBacklog(false)
	waiting, cancel := context.WithTimeout(ep.retired, roomWait)
	defer cancel()
	if room.Allow(waiting, unread) != nil {
		return 0, e.clock.Now().Add(lookAgain), nil
	}
	slots = ep.slots.acquire(waiting, 1)
	if slots == nil {
		return 0, e.clock.Now().Add(lookAgain), nil
	}
	started, next, err = e.claim(room.Context(), ep, slots, e.clock.Now())
	if _, isUnread := errors.AsType[*memory.UnreadError](err); isUnread { // a larger one is first by now
		return 0, e.clock.Now().Add(lookAgain), nil
	}
	return started, next, err
}
