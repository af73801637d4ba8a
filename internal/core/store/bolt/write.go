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
	return s.admit(ctx, nil, &r, limits)
}

func (s *Store) admit(
	ctx context.Context, guest []byte, r *call.Record, limits store.Limits,
) (_ call.Record, created bool, err error) {
	var stored *call.Record
	d := digestOf(s.secret, r.Key)
	err = s.write(ctx, func(b *batch) error {
		_, existing, err := b.find(d, r.Key)
		if err == nil {
			stored = new(existing.Record)
			created = false
			return nil
		}
		if !errors.Is(err, store.ErrNotFound) {
			return refusal{err}
		}
		fitted, err := limits.Fit(*r, b.tally(r.Endpoint), b.placesFor(r))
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
	return *stored, created, nil
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, key call.Key, transition call.Transition) (_ call.Record, err error) {
	d := digestOf(s.secret, key)
	var stored *call.Record
	var conflict error // which is returned with the record
	err = s.write(ctx, func(b *batch) error {
		id, old, err := b.find(d, key)
		if err != nil {
			return refusal{err}
		}
		var r call.Record
		r, conflict = transition(old.Record)
		if conflict != nil {
			stored = new(old.Record)
			return nil //nolint:nilerr // it is no failure of the batch
		}
		if layout.HasNewResult(&old.Record, &r) {
			if err := b.needRoom(expiryReserve + sizeOnDisk(r.Result.Body)); err != nil {
				return refusal{err}
			}
		}
		next := old.Changed(r)
		stored = &next.Record
		return b.save(id, &old.Record, &next)
	})
	if err != nil {
		return call.Record{}, err
	}
	return *stored, conflict
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time, age store.Age) (more bool, err error) {
	var unreadable error
	err = s.write(ctx, func(b *batch) error {
		s.index.credit += idleSteps * s.index.stepSize()
		if err := b.expireResults(results, store.ExpireResult(results, records, age), &unreadable); err != nil {
			return err
		}
		if err := b.forget(records, &unreadable); err != nil {
			return err
		}
		if err := b.sweepShards(); err != nil {
			return err
		}
		moreFeed, err := b.trimFeed()
		more = moreFeed || b.keysBefore(resultsBucket, results, 1) != nil || b.keysBefore(endedBucket, records, 1) != nil
		b.reviewRoom()
		return err
	})
	if err := cmp.Or(err, unreadable); err != nil {
		return false, s.noteDamage(err)
	}
	return more, nil
}

// expireResults applies a transition to some of the calls whose results are kept from before a time.
func (b *batch) expireResults(before time.Time, expire call.Transition, unreadable *error) error {
	b.unpacked = nil
	for id, old := range b.callsBefore(resultsBucket, before, expireStep, unreadable) {
		if _, err := b.apply(id, old, expire); err != nil || len(b.unpacked) == maxUnpacked {
			return err
		}
	}
	return nil
}

// forget deletes some of the calls that ended before a time.
func (b *batch) forget(before time.Time, unreadable *error) error {
	b.unpacked = nil
	for id, old := range b.callsBefore(endedBucket, before, expireStep, unreadable) {
		opened := len(b.unpacked)
		if _, err := b.apply(id, old, call.Erase); err != nil {
			return err
		}
		if len(b.unpacked) == opened {
			continue
		}
		// The rest of its pack had no entries when the step began.
		for _, c := range b.unpacked[opened] {
			if c.Number == id || c.State == call.Done || !c.Finished.Before(before) {
				continue
			}
			if _, err := b.apply(c.Number, &c.Call, call.Erase); err != nil {
				return err
			}
		}
		if len(b.unpacked) == maxUnpacked {
			break
		}
	}
	return nil
}
