package postgres

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// expireStep keeps the transaction of an Expire short, since calls wait behind it.
const expireStep = 500

// Admit implements [store.Store].
func (s *Store) Admit(ctx context.Context, r call.Record, limits store.Limits) (stored call.Record, created bool, err error) {
	key := digestOf(s.meta.secret, r.Key)
	var refusal error
	w := &write{endpoint: r.Endpoint, admits: &key}
	if r.InLine() {
		w.line = new(lineDigest(s.meta.secret, r.Line()))
	}
	w.apply = func(b *batch) {
		created = false
		if existing := b.rows[key]; existing != nil {
			stored, refusal = existing.withSmallResult()
			return
		}
		var l store.Places
		if w.line != nil {
			l = b.lines[*w.line]
		}
		stored, refusal = limits.Fit(r, b.endpoints[r.Endpoint].against(limits), l)
		if refusal != nil {
			return
		}
		requestAt, ready := b.place(r.Request.Body, r.Key, (*layout.Call).SealRequest)
		if !ready {
			return
		}
		stored = b.insert(key, stored, requestAt)
		created = true
		if w.line != nil {
			b.lines[*w.line] = l.With(stored.Place)
		}
	}
	err = s.write(ctx, w)
	if err := cmp.Or(err, refusal); err != nil {
		return call.Record{}, false, s.noteDamage(err)
	}
	return stored, created, nil
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, key call.Key, transition call.Transition) (r call.Record, err error) {
	if !isText(key.Endpoint) {
		return r, store.ErrNotFound
	}
	d := digestOf(s.meta.secret, key)
	var refusal error
	err = s.write(ctx, &write{endpoint: key.Endpoint, changes: &d, apply: func(b *batch) {
		r, refusal = b.update(d, transition)
	}})
	if err != nil {
		return call.Record{}, err
	}
	return r, s.noteDamage(refusal)
}

func (b *batch) update(key digest, transition call.Transition) (call.Record, error) {
	found := b.rows[key]
	// One that is not locked came from another node after this write had looked.
	if found == nil || !found.locked {
		return call.Record{}, store.ErrNotFound
	}
	if !b.load(found.resultAt, &found.Result.Body, found.OpenResult) {
		return call.Record{}, nil
	}
	old, err := found.withResult()
	if err != nil {
		return call.Record{}, err
	}
	next, err := transition(old)
	if err != nil {
		return old, err
	}
	if !layout.HasNewResult(&old, &next) {
		b.change(found, next)
	} else if resultAt, ready := b.place(next.Result.Body, next.Key, (*layout.Call).SealResult); ready {
		b.change(found, next)
		found.resultAt = resultAt
	}
	return found.Record, nil
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time, age store.Age) (more bool, err error) {
	moreFeed, err := s.trimFeed(ctx)
	if err != nil {
		return false, err
	}
	moreBodies, err := s.deleteUnusedBodies(ctx)
	if err != nil {
		return false, err
	}
	moreResults, resultsErr := s.expireOldest(ctx, `state = 3`, results, store.ExpireResult(results, records, age))
	if resultsErr != nil && !store.IsUnreadable(resultsErr) {
		return false, resultsErr
	}
	moreRecords, recordsErr := s.expireOldest(ctx, `state > 3`, records, call.Erase)
	if err := cmp.Or(recordsErr, resultsErr); err != nil {
		return false, err
	}
	return moreFeed || moreBodies || moreResults || moreRecords, nil
}

// expireOldest applies a transition to some of the calls in the states that began to age before a time.
func (s *Store) expireOldest(ctx context.Context, states string, before time.Time, transition call.Transition) (bool, error) {
	oldest := selectRecord + `FROM srgpd_calls WHERE ` + states + ` AND since < $1 ORDER BY since LIMIT $2`
	// A look costs no commit.
	if first, err := query(ctx, s, s.place.scanRow, oldest, nanos(before), 1); len(first) == 0 {
		return false, err
	}
	var picked pickedRows
	err := s.write(ctx, &write{
		queue: "expiry",
		pick: func(b *batch, statements *pgx.Batch) {
			b.pick(statements, &picked, oldest+` FOR UPDATE SKIP LOCKED`, nanos(before), expireStep)
		},
		apply: func(b *batch) {
			for _, r := range picked.rows {
				if !r.changed && !r.InLine() {
					b.applyDue(r, transition)
				}
			}
		},
	})
	for _, r := range picked.rows {
		if err == nil && r.InLine() {
			err = s.expireInLine(ctx, r.Record, transition)
		}
	}
	if err == nil && picked.damaged != nil {
		err = cmp.Or(s.setAside(ctx, picked.damaged), picked.damaged[0].unreadable)
	}
	return len(picked.rows) > 0, cmp.Or(err, picked.unreadable)
}

// expireInLine is a write of its own, since a line changes only under its endpoint's lock.
func (s *Store) expireInLine(ctx context.Context, old call.Record, transition call.Transition) error {
	_, err := s.Update(ctx, old.Key, func(r call.Record) (call.Record, error) {
		if r.State != old.State || !r.Finished.Equal(old.Finished) {
			return r, call.ErrConflict
		}
		return transition(r)
	})
	if errors.Is(err, call.ErrConflict) || errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}

// Say implements [store.Cluster].
func (s *Store) Say(ctx context.Context, key call.Key, note store.Note) error {
	d := digestOf(s.meta.secret, key)
	return s.write(ctx, &write{changes: &d, apply: func(b *batch) {
		if r := b.rows[d]; r != nil && r.State == call.Running {
			change := store.Change{Key: key, State: call.Running, Note: note}
			b.entries = append(b.entries, entry{Change: change, method: r.Method})
		}
	}})
}
