package bolt

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// expireStep keeps the transaction of an Expire short, since calls wait behind it.
const expireStep = 500

// Admit implements [store.Store].
func (s *Store) Admit(ctx context.Context, r call.Record, limits store.Limits) (stored call.Record, created bool, err error) {
	d := digestOf(s.secret, r.Key)
	var refusal error
	err = s.write(ctx, func(b *batch) (err error) {
		created = false
		refusal = nil
		_, stored, err = b.find(d, r.Key)
		if !errors.Is(err, store.ErrNotFound) {
			return err
		}
		stored, refusal = limits.Fit(r, b.count(whole(r.Endpoint)), b.count(shareOf(r)))
		created = refusal == nil
		err = nil
		if created {
			stored, err = b.insert(d, stored)
		}
		return err
	})
	err = cmp.Or(err, refusal)
	if err != nil {
		return call.Record{}, false, err
	}
	return stored, created, nil
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, key call.Key, transition call.Transition) (r call.Record, err error) {
	d := digestOf(s.secret, key)
	var refusal error
	err = s.write(ctx, func(b *batch) error {
		id, old, err := b.find(d, key)
		r = old
		refusal = err
		if errors.Is(err, store.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		var next call.Record
		next, refusal = transition(old)
		if refusal == nil {
			r = next
			err = b.change(id, old, next)
		}
		return err
	})
	if err != nil {
		return call.Record{}, err
	}
	return r, refusal
}

// Claim implements [store.Store].
func (s *Store) Claim(ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time) (claimed []call.Record, next time.Time, err error) {
	err = s.write(ctx, func(b *batch) error {
		claimed = nil
		for left, turn := n, turn; ; left-- {
			var id uint64
			id, next = b.nextInTurn(turn, now)
			if id == 0 || next.After(now) || left == 0 || limits.Full(b.count(whole(turn.Endpoint))) {
				return nil
			}
			r, err := b.apply(id, call.Start(now))
			if err != nil {
				return err
			}
			turn.After = r.Client
			if r.State == call.Running {
				r.Request.Body = b.body(requestsBucket, idKey(id))
				claimed = append(claimed, r)
			}
		}
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time) (more bool, err error) {
	err = s.write(ctx, func(b *batch) error {
		for _, id := range b.before(resultsBucket, results, expireStep) {
			if _, err := b.apply(id, call.Expire(results.Sub(records))); err != nil {
				return err
			}
		}
		forgotten := b.before(endedBucket, records, expireStep)
		for _, id := range forgotten {
			if _, err := b.apply(id, call.Erase); err != nil {
				return err
			}
		}
		untrimmed, err := b.trimFeed()
		more = untrimmed || b.before(resultsBucket, results, 1) != nil || b.before(endedBucket, records, 1) != nil
		if forgotten == nil || err != nil {
			return err
		}
		return s.index.prune(b.tables, &b.index)
	})
	return more && err == nil, err
}

// apply makes a transition that a bucket has shown to be due. It reads no body.
func (b *batch) apply(id uint64, transition call.Transition) (call.Record, error) {
	old, err := b.header(id)
	if err != nil {
		return old, err
	}
	r, err := transition(old)
	if err != nil {
		return r, err
	}
	return r, b.change(id, old, r)
}
