package handover

import (
	"context"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Each operation takes whichever route there is. A new one also needs a place in guest.go.

// Admit implements [store.Store].
func (s *Store) Admit(ctx context.Context, r call.Record, limits store.Limits) (stored call.Record, created bool, err error) {
	err = s.do(ctx, func(at store.Store) error {
		stored, created, err = at.Admit(ctx, r, limits)
		return err
	})
	return stored, created, err
}

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, key call.Key) (r call.Record, err error) {
	err = s.do(ctx, func(at store.Store) error {
		r, err = at.Get(ctx, key)
		return err
	})
	return r, err
}

// GetWithRequest implements [store.Store].
func (s *Store) GetWithRequest(ctx context.Context, key call.Key) (r call.Record, err error) {
	err = s.do(ctx, func(at store.Store) error {
		r, err = at.GetWithRequest(ctx, key)
		return err
	})
	return r, err
}

// Update implements [store.Store].
func (s *Store) Update(ctx context.Context, key call.Key, transition call.Transition) (r call.Record, err error) {
	err = s.do(ctx, func(at store.Store) error {
		r, err = at.Update(ctx, key, transition)
		return err
	})
	return r, err
}

// Claim implements [store.Store].
func (s *Store) Claim(
	ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	err = s.do(ctx, func(at store.Store) error {
		claimed, next, err = at.Claim(ctx, turn, n, limits, now)
		return err
	})
	return claimed, next, err
}

// Orphans implements [store.Store].
func (s *Store) Orphans(ctx context.Context, n int) (orphans []call.Record, err error) {
	err = s.do(ctx, func(at store.Store) error {
		orphans, err = at.Orphans(ctx, n)
		return err
	})
	return orphans, err
}

// Overdue implements [store.Store].
func (s *Store) Overdue(ctx context.Context, n int, now time.Time) (overdue []call.Record, err error) {
	err = s.do(ctx, func(at store.Store) error {
		overdue, err = at.Overdue(ctx, n, now)
		return err
	})
	return overdue, err
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time, age store.Age) (more bool, err error) {
	err = s.do(ctx, func(at store.Store) error {
		more, err = at.Expire(ctx, results, records, age)
		return err
	})
	return more, err
}

// ExpireKept implements [store.Store].
func (s *Store) ExpireKept(ctx context.Context, now time.Time) (more bool, err error) {
	err = s.do(ctx, func(at store.Store) error {
		more, err = at.ExpireKept(ctx, now)
		return err
	})
	return more, err
}

// Count implements [store.Store].
func (s *Store) Count(ctx context.Context, endpoint string) (counts store.Counts, err error) {
	err = s.do(ctx, func(at store.Store) error {
		counts, err = at.Count(ctx, endpoint)
		return err
	})
	return counts, err
}

// CountAll implements [store.Store].
func (s *Store) CountAll(ctx context.Context) (all map[string]store.Counts, err error) {
	err = s.do(ctx, func(at store.Store) error {
		all, err = at.CountAll(ctx)
		return err
	})
	return all, err
}

// Receivers implements [store.Store].
func (s *Store) Receivers(ctx context.Context) (receivers []string, err error) {
	err = s.do(ctx, func(at store.Store) error {
		receivers, err = at.Receivers(ctx)
		return err
	})
	return receivers, err
}

// ClaimCallbacks implements [store.Store].
func (s *Store) ClaimCallbacks(
	ctx context.Context, receiver string, n int, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	err = s.do(ctx, func(at store.Store) error {
		claimed, next, err = at.ClaimCallbacks(ctx, receiver, n, now)
		return err
	})
	return claimed, next, err
}

// Session implements [store.Store].
func (s *Store) Session(ctx context.Context, token string) (session call.Session, err error) {
	err = s.do(ctx, func(at store.Store) error {
		session, err = at.Session(ctx, token)
		return err
	})
	return session, err
}

// UpdateSession implements [store.Store].
func (s *Store) UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error {
	return s.do(ctx, func(at store.Store) error { return at.UpdateSession(ctx, token, transition) })
}

// List implements [store.Store].
func (s *Store) List(ctx context.Context, filter store.Filter, page string, n int) (listing store.Listing, err error) {
	err = s.do(ctx, func(at store.Store) error {
		listing, err = at.List(ctx, filter, page, n)
		return err
	})
	return listing, err
}

// Changes implements [store.Store].
func (s *Store) Changes(ctx context.Context, filter store.Filter, checkpoint string, n int) (listing store.Listing, err error) {
	err = s.do(ctx, func(at store.Store) error {
		listing, err = at.Changes(ctx, filter, checkpoint, n)
		return err
	})
	return listing, err
}

// Document implements [store.Store].
func (s *Store) Document(ctx context.Context, name string) (body []byte, err error) {
	err = s.do(ctx, func(at store.Store) error {
		body, err = at.Document(ctx, name)
		return err
	})
	return body, err
}

// Documents implements [store.Store].
func (s *Store) Documents(ctx context.Context, prefix string) (bodies [][]byte, err error) {
	err = s.do(ctx, func(at store.Store) error {
		bodies, err = at.Documents(ctx, prefix)
		return err
	})
	return bodies, err
}

// PutDocument implements [store.Store].
func (s *Store) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	return s.do(ctx, func(at store.Store) error { return at.PutDocument(ctx, name, body, keep) })
}

// UpdateDocument implements [store.Store].
func (s *Store) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	return s.do(ctx, func(at store.Store) error { return at.UpdateDocument(ctx, name, change, keep) })
}

// Line implements [store.Store].
func (s *Store) Line(ctx context.Context, line call.Line) (ends store.LineEnds, err error) {
	err = s.do(ctx, func(at store.Store) error {
		ends, err = at.Line(ctx, line)
		return err
	})
	return ends, err
}
