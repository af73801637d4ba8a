package bolt

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// claim is one Claim at work.
type claim struct {
	*batch
	turn    store.Turn
	limits  store.Limits
	paces   store.Paces
	now     time.Time
	claimed []call.Record
	// unread is why it stopped short of a request that is over the allowance.
	allowance int
	unread    error
}

// Claim implements [store.Store].
func (s *Store) Claim(
	ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	var c claim
	err = s.write(ctx, func(b *batch) (err error) {
		c = claim{batch: b, turn: turn, limits: limits, now: now, allowance: memory.Allowance(ctx)}
		if len(limits.Intervals) > 0 {
			body, _ := b.document(store.PacePrefix + turn.Endpoint) // a damaged one is replaced
			c.paces = store.ReadPaces(body, now)
		}
		next, err = c.startUpTo(n)
		if err != nil || len(c.paces) == 0 || c.claimed == nil {
			return err
		}
		return b.putDocument(c.paces.Document(turn.Endpoint, limits))
	})
	if err == nil && c.claimed == nil {
		err = c.unread
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	return c.claimed, next, nil
}

func (c *claim) startUpTo(n int) (next time.Time, _ error) {
	for taken := 0; ; taken++ {
		head, next := c.nextInTurn()
		if head == nil || taken == n || c.limits.Full(c.tally(c.turn.Endpoint).All) {
			return next, nil
		}
		c.unread = c.checkAllowance(requestsBucket, idKey(head.id()), c.allowance)
		if c.unread != nil {
			return next, nil //nolint:nilerr // the calls before it are still claimed
		}
		if err := c.start(head); err != nil {
			return time.Time{}, err
		}
	}
}

// nextInTurn returns the call that has been due longest of the next client that has one to
// start, and since when it could have been. With none, it says when there may be one.
func (c *claim) nextInTurn() (found queueKey, next time.Time) {
	endpoint := queuePrefix(c.turn.Endpoint)
	afterServed := slices.Concat(endpoint, []byte(c.turn.After), []byte{store.LaneSeparator[0] + 1})
	tally := c.tally(c.turn.Endpoint)
	for _, from := range [][]byte{afterServed, endpoint} {
		for head := range c.heads(queueBucket, endpoint, from) {
			lane := head.lane()
			if found != nil && lane.Client != found.lane().Client {
				break
			}
			if head.isBehind() {
				continue
			}
			at := c.limits.ClaimAt(lane, head.due(), c.now, tally, c.paces)
			ready := !at.After(c.now)
			switch {
			case ready && (found == nil || head.comesBefore(found)):
				found = head
				next = at
			case found == nil:
				next = store.Sooner(next, at)
			}
		}
		if found != nil {
			break
		}
	}
	return found, next
}

// start takes a call out of its queue, and claims it with its request unless that ends it.
func (c *claim) start(head queueKey) error {
	lane := head.lane()
	id, old, err := c.callOfEntry(queueBucket, head)
	if errors.Is(err, store.ErrDamaged) {
		size, _ := binary.Uvarint(c.bucket(queueBucket).Get(head))
		c.changeTally(c.turn.Endpoint).Add(lane, store.Load{Counts: store.Counts{Queued: -1}, Bytes: -int64(size)})
		return c.dropEntry(queueBucket, head, err)
	}
	if err != nil {
		return err
	}
	at := c.paces.StartAt(c.limits, lane, c.now)
	request := c.request(id, &old)
	r, err := c.apply(id, &old, old.Start(request, at))
	if err != nil {
		return err
	}
	c.turn.After = r.Client
	if r.State == call.Running {
		r.Request.Body = request
		c.claimed = append(c.claimed, r)
		c.paces.Started(c.limits, lane, at)
	}
	return nil
}
