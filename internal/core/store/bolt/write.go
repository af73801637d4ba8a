package bolt

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// expireStep keeps the transaction of an Expire short, since calls wait behind it.
const expireStep = 500

// Admit implements [store.Store].
func (s *Store) Admit(ctx context.Context, r call.Record, limits store.Limits) (stored call.Record, created bool, err error) {
	return s.admit(ctx, nil, r, limits)
}

func (s *Store) admit(
	ctx context.Context, guest []byte, r call.Record, limits store.Limits,
) (stored call.Record, created bool, err error) {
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
		line, err := b.placesFor(&r, limits)
		if err != nil {
			return refusal{err}
		}
		fitted, err := limits.Fit(r, b.tally(r.Endpoint), line)
		if err != nil {
			return refusal{err}
		}
		if err := b.needRoom(reserveSize + sizeOnDisk(r.Request.Body)); err != nil {
			return refusal{err}
		}
		b.guest = guest
		stored, err = b.insert(d, fitted)
		b.guest = nil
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
		if conflict != nil {
			r = old.Record
			return nil //nolint:nilerr // it is no failure of the batch
		}
		if layout.HasNewResult(&old.Record, &r) {
			if err := b.needRoom(expiryReserve + sizeOnDisk(r.Result.Body)); err != nil {
				return refusal{err}
			}
		}
		return b.change(id, &old, r)
	})
	if err != nil {
		return call.Record{}, err
	}
	return r, conflict
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time, age store.Age) (more bool, err error) {
	stages := []struct {
		bucket     []byte
		before     time.Time
		transition call.Transition
	}{
		{resultsBucket, results, store.ExpireResult(results, records, age)},
		{endedBucket, records, call.Erase},
	}
	var unreadable error
	err = s.write(ctx, func(b *batch) (err error) {
		more = false
		for _, stage := range stages {
			for id, old := range b.callsBefore(stage.bucket, stage.before, expireStep, &unreadable) {
				if _, err := b.apply(id, old, stage.transition); err != nil {
					return err
				}
			}
			more = more || b.keysBefore(stage.bucket, stage.before, 1) != nil
		}
		moreFeed, err := b.trimFeed()
		more = more || moreFeed
		b.reviewRoom()
		return err
	})
	if err := cmp.Or(err, unreadable); err != nil {
		return false, s.noteDamage(err)
	}
	return more, nil
}
