package bolt

import (
	"context"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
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
func (s *Store) ClaimCallbacks(ctx context.Context, receiver string, n int, now time.Time) (claimed []call.Record, next time.Time, err error) {
	prefix := queuePrefix(receiver)
	err = s.write(ctx, func(b *batch) error {
		for claimed = nil; ; {
			var id uint64
			next = time.Time{}
			for head := range b.heads(outboxBucket, prefix, prefix) {
				id = head.id()
				next = head.due()
			}
			if id == 0 || next.After(now) || len(claimed) == n {
				return nil
			}
			r, err := b.apply(id, call.StartCallback(now))
			if err != nil {
				return err
			}
			claimed = append(claimed, b.withResult(id, r))
		}
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// moveCallback brings the outbox into line with a callback's new state. Only a
// final call's callback is sent, so it can share the running bucket with calls.
func (b *batch) moveCallback(id uint64, old, next call.Callback) (err error) {
	if old == next {
		return nil
	}
	switch old.State {
	case call.Pending:
		err = b.bucket(outboxBucket).Delete(timeKey(queuePrefix(old.Receiver), old.Due, id))
	case call.Sending:
		err = b.bucket(runningBucket).Delete(idKey(id))
	default:
	}
	switch {
	case err != nil:
	case next.State == call.Pending:
		err = b.bucket(outboxBucket).Put(timeKey(queuePrefix(next.Receiver), next.Due, id), nil)
	case next.State == call.Sending:
		err = b.bucket(runningBucket).Put(idKey(id), b.store.node)
	}
	return err
}
