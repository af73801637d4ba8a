package bolt

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// expireStep keeps the transaction of an Expire short, since calls wait behind it.
const expireStep = 500

// Admit implements [store.Store].
func (s *Store) Admit(ctx context.Context, r call.Record, limits store.Limits) (stored call.Record, created bool, err error) {
	d := digestOf(s.secret, r.Key)
	err = s.write(ctx, func(b *batch) error {
		_, existing, err := b.find(d, r.Key)
		if err == nil {
			stored = existing.Record
			created = false
			return nil
		}
		if !errors.Is(err, store.ErrNotFound) {
			return refusal{err}
		}
		fitted, err := limits.Fit(r, b.count(endpointScope(r.Endpoint)), b.count(clientScope(r.Key)))
		if err != nil {
			return refusal{err}
		}
		stored, err = b.insert(d, fitted)
		created = true
		return err
	})
	if err != nil {
		return call.Record{}, false, err
	}
	return stored, created, nil
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, key call.Key, transition call.Transition) (r call.Record, err error) {
	d := digestOf(s.secret, key)
	var conflict error // which is returned with the record
	err = s.write(ctx, func(b *batch) error {
		id, old, err := b.find(d, key)
		if err != nil {
			return refusal{err}
		}
		r, conflict = transition(old.Record)
		if conflict == nil {
			return b.change(id, &old, r)
		}
		r = old.Record
		return nil
	})
	if err != nil {
		return call.Record{}, err
	}
	return r, conflict
}

// Claim implements [store.Store].
func (s *Store) Claim(
	ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	var unread error
	err = s.write(ctx, func(b *batch) error {
		claimed = nil
		unread = nil
		turn := turn // the write may run again, from the same place
		for taken := 0; ; taken++ {
			var id uint64
			id, next = b.nextInTurn(turn, now)
			if id == 0 || next.After(now) || taken == n || limits.Full(b.count(endpointScope(turn.Endpoint))) {
				return nil
			}
			unread = b.checkAllowance(requestsBucket, idKey(id), memory.Allowance(ctx))
			if unread != nil {
				return nil
			}
			r, err := b.start(id, now)
			if err != nil {
				return err
			}
			turn.After = r.Client
			if r.State == call.Running {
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

// start takes a due call out of its queue, and returns it with its request.
func (b *batch) start(id uint64, now time.Time) (call.Record, error) {
	old, err := b.record(id)
	if err != nil {
		return call.Record{}, err
	}
	request := b.body(requestsBucket, idKey(id))
	r, err := b.apply(id, &old, old.Start(request, now))
	r.Request.Body = request
	return r, err
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time) (more bool, err error) {
	stages := []struct {
		bucket     []byte
		before     time.Time
		transition call.Transition
	}{
		{resultsBucket, results, call.Expire(results.Sub(records))},
		{endedBucket, records, call.Erase},
	}
	var unreadable error
	err = s.write(ctx, func(b *batch) (err error) {
		more = false
		for _, stage := range stages {
			for _, id := range b.idsBefore(stage.bucket, stage.before, expireStep) {
				old, err := b.record(id)
				if err != nil {
					unreadable = err
					continue
				}
				if _, err := b.apply(id, &old, stage.transition); err != nil {
					return err
				}
			}
			more = more || b.idsBefore(stage.bucket, stage.before, 1) != nil
		}
		moreFeed, err := b.trimFeed()
		more = more || moreFeed
		return err
	})
	if err := cmp.Or(err, unreadable); err != nil {
		return false, err
	}
	return more, nil
}
