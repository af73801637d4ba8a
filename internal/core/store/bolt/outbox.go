package bolt

import (
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Receivers implements [store.Outbox].
func (s *Store) Receivers(context.Context) (receivers []string, err error) {
	err = s.view(func(t tables) error {
		for head := range t.heads(outboxBucket, nil, nil) {
			receivers = append(receivers, head.name())
		}
		return nil
	})
	return receivers, err
}

// ClaimCallbacks implements [store.Outbox].
func (s *Store) ClaimCallbacks(
	ctx context.Context, receiver string, n int, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	var unread error
	err = s.write(ctx, func(b *batch) error {
		claimed = nil
		unread = nil
		for {
			head := b.firstCallback(receiver)
			next = time.Time{}
			if head != nil {
				next = head.due()
			}
			if head == nil || next.After(now) || len(claimed) == n {
				return nil
			}
			id, old, err := b.callOfEntry(outboxBucket, head)
			if errors.Is(err, store.ErrDamaged) {
				if err := b.dropEntry(outboxBucket, head, err); err != nil {
					return err
				}
				continue
			}
			if err != nil {
				return err
			}
			unread = b.checkResultAllowance(id, &old.Record, memory.Allowance(ctx))
			if unread != nil {
				return nil //nolint:nilerr // the calls before it are still claimed
			}
			b.readResult(id, &old)
			r, err := b.apply(id, &old, old.StartCallback(now))
			if err != nil {
				return err
			}
			if r.Callback.State == call.Sending {
				claimed = append(claimed, r)
			}
		}
	})
	if err == nil && claimed == nil {
		err = unread
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// firstCallback returns the head of a receiver's queue, or nil.
func (t tables) firstCallback(receiver string) queueKey {
	prefix := queuePrefix(receiver)
	for head := range t.heads(outboxBucket, prefix, prefix) {
		return head
	}
	return nil
}

// moveCallback brings the outbox into line with a callback's new state. Only a
// final call's callback is sent, so it can share the running bucket with calls.
func (b *batch) moveCallback(id uint64, old, next call.Callback) error {
	if old == next {
		return nil
	}
	return errors.Join(b.leaveOutbox(id, old), b.enterOutbox(id, next))
}

func (b *batch) leaveOutbox(id uint64, c call.Callback) error {
	switch c.State {
	case call.Pending:
		return b.bucket(outboxBucket).Delete(outboxKey(id, c))
	case call.Sending:
		return b.bucket(runningBucket).Delete(idKey(id))
	default:
		return nil
	}
}

func (b *batch) enterOutbox(id uint64, c call.Callback) error {
	switch c.State {
	case call.Pending:
		return b.bucket(outboxBucket).Put(outboxKey(id, c), nil)
	case call.Sending:
		return b.bucket(runningBucket).Put(idKey(id), b.store.node)
	default:
		return nil
	}
}

func outboxKey(id uint64, c call.Callback) []byte { return timeKey(queuePrefix(c.Receiver), c.Due, id) }
