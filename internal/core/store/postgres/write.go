package postgres

import (
	"cmp"
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/backoff"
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
	err = s.write(ctx, &write{endpoint: r.Endpoint, admits: &key, apply: func(b *batch) {
		if first := b.rows[key]; first != nil {
			stored = first.Record
			created = false
			refusal = nil
			return
		}
		e := b.endpoints[r.Endpoint]
		stored, refusal = limits.Fit(r, e.counts(limits), e.clients[r.Client])
		created = refusal == nil && b.fits(r.Request.Body)
		if created {
			stored = b.insert(key, stored)
		}
	}})
	err = cmp.Or(err, refusal)
	if err != nil {
		return call.Record{}, false, err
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
		r = call.Record{}
		refusal = store.ErrNotFound
		// One that is not locked came from another node after this write had looked.
		if found := b.rows[d]; found != nil && found.locked {
			var next call.Record
			next, refusal = transition(found.Record)
			if refusal == nil && (found.State == call.Done || b.fits(next.Result.Body)) {
				b.change(found, next)
			}
			r = found.Record
		}
	}})
	if err != nil {
		return call.Record{}, err
	}
	return r, refusal
}

// Claim implements [store.Store].
func (s *Store) Claim(ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time) (claimed []call.Record, next time.Time, err error) {
	var picked []*row
	err = s.write(ctx, &write{
		endpoint: turn.Endpoint, queue: "calls " + turn.Endpoint,
		pick: func(b *batch, statements *pgx.Batch) {
			// There are four candidates for each place, since other nodes may have locked some.
			// No body is read for which there is no room, unless this batch's updates may make some.
			b.lock(statements, &picked, `
				WITH clients AS (
					SELECT n.client AS name, n.client <= $2 AS served FROM srgpd_counts n, LATERAL (
						SELECT FROM srgpd_calls WHERE endpoint = n.endpoint AND client = n.client AND state = 1 AND due <= $3 ORDER BY due LIMIT 1
					) q WHERE n.endpoint = $1 AND n.queued > 0 ORDER BY served, name LIMIT 4 * $4::bigint
				), candidates AS (
					SELECT key, round, served, name FROM clients, LATERAL (
						SELECT key, row_number() OVER (ORDER BY due, id) AS round FROM srgpd_calls
						WHERE endpoint = $1 AND client = name AND state = 1 AND due <= $3 ORDER BY due, id LIMIT 4 * $4 / (SELECT count(*) FROM clients)
					) q
				)
				SELECT key, node, record, request, result FROM candidates JOIN srgpd_calls USING (key) WHERE state = 1 AND due <= $3 ORDER BY round, served, name
				LIMIT least($4, greatest(0, $5::bigint - (`+countRunning+`)))
				FOR UPDATE OF srgpd_calls SKIP LOCKED`,
				turn.Endpoint, turn.After, nanos(now), n, cmp.Or(limits.Running, math.MaxInt32)+b.endpoints[turn.Endpoint].updates)
		},
		apply: func(b *batch) {
			claimed = nil
			for _, r := range picked {
				if !limits.Full(b.endpoints[turn.Endpoint].counts(limits)) && b.must(r, call.Start(now)) && r.State == call.Running {
					claimed = append(claimed, r.Record)
					claimed[len(claimed)-1].Request.Body = r.request
				}
			}
		},
		after: func(statements *pgx.Batch) {
			queueNext(statements, &next, now, `SELECT min(due) FROM srgpd_counts n, LATERAL (SELECT due FROM srgpd_calls
				WHERE endpoint = n.endpoint AND client = n.client AND state = 1 ORDER BY due LIMIT 1) q WHERE n.endpoint = $1 AND n.queued > 0`, turn.Endpoint)
		},
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// queueNext reads when a queue is next due. If the answer is lost, that is now.
func queueNext(statements *pgx.Batch, next *time.Time, now time.Time, sql string, queue any) {
	*next = now
	statements.Queue(sql, queue).QueryRow(func(row pgx.Row) error {
		var due *int64
		err := row.Scan(&due)
		if due != nil {
			*next = layout.Time(uint64(max(*due, 1)))
		} else if err == nil {
			*next = time.Time{}
		}
		return err
	})
}

// ClaimCallbacks implements [store.Outbox].
func (s *Store) ClaimCallbacks(ctx context.Context, receiver string, n int, now time.Time) (claimed []call.Record, next time.Time, err error) {
	var picked []*row
	err = s.write(ctx, &write{
		queue: "callbacks " + receiver,
		pick: func(b *batch, statements *pgx.Batch) {
			b.lock(statements, &picked, `SELECT key, node, record, NULL::bytea, result FROM srgpd_calls
				WHERE receiver = $1 AND due <= $2 ORDER BY due, id LIMIT $3 FOR UPDATE SKIP LOCKED`, []byte(receiver), nanos(now), n)
		},
		apply: func(b *batch) {
			claimed = nil
			for _, r := range picked {
				if b.must(r, call.StartCallback(now)) {
					claimed = append(claimed, r.Record)
				}
			}
		},
		after: func(statements *pgx.Batch) {
			queueNext(statements, &next, now, `SELECT min(due) FROM srgpd_calls WHERE receiver = $1`, []byte(receiver))
		},
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// Expire implements [store.Store].
func (s *Store) Expire(ctx context.Context, results, records time.Time) (more bool, err error) {
	more, err = s.trimFeed(ctx)
	if err != nil {
		return false, err
	}
	for _, stage := range []struct {
		states     string
		before     time.Time
		transition call.Transition
	}{{`state = 3`, results, call.Expire(results.Sub(records))}, {`state > 3`, records, call.Erase}} {
		oldest := `SELECT key, node, record, NULL::bytea, NULL::bytea FROM srgpd_calls WHERE ` + stage.states + ` AND since < $1 ORDER BY since LIMIT $2`
		// A look costs no commit.
		picked, err := query(ctx, s, scanRow, oldest, nanos(stage.before), 1)
		if err == nil && len(picked) > 0 {
			err = s.write(ctx, &write{
				queue: "expiry",
				pick: func(b *batch, statements *pgx.Batch) {
					b.lock(statements, &picked, oldest+` FOR UPDATE SKIP LOCKED`, nanos(stage.before), expireStep)
				},
				apply: func(b *batch) {
					for _, r := range picked {
						if !r.changed {
							b.must(r, stage.transition)
						}
					}
				},
			})
		}
		if err != nil {
			return false, err
		}
		more = more || len(picked) > 0
	}
	return more, nil
}

// Say implements [store.Cluster].
func (s *Store) Say(ctx context.Context, key call.Key, note store.Note) error {
	d := digestOf(s.meta.secret, key)
	return s.write(ctx, &write{changes: &d, apply: func(b *batch) {
		if r := b.rows[d]; r != nil && r.State == call.Running {
			b.entries = append(b.entries, entry{Change: store.Change{Key: key, State: call.Running, Note: note}, method: r.Method, was: call.Running})
		}
	}})
}

// Borrow implements [store.Cluster].
func (s *Store) Borrow(ctx context.Context, path string, limits store.Limits) (giveBack func(), err error) {
	var lent bool
	err = s.write(ctx, &write{endpoint: path, apply: func(b *batch) {
		e := b.endpoints[path]
		lent = !limits.Full(e.counts(limits))
		if lent {
			e.lent++
			e.all.Running++
		}
	}})
	if err != nil && lent {
		go s.recount(path)
	}
	if err != nil || !lent {
		return nil, err
	}
	return sync.OnceFunc(func() {
		s.mu.Lock()
		s.borrowed[path]--
		s.mu.Unlock()
		go s.recount(path)
	}), nil
}

// touch passes through an endpoint's lock. Any write that does also puts this node's borrowed calls on file.
func (s *Store) touch(ctx context.Context, path string) error {
	return s.write(ctx, &write{endpoint: path, apply: func(*batch) {}})
}

// recount ends when it has succeeded, or the store is closed.
func (s *Store) recount(path string) {
	for {
		if err := s.touch(s.closing, path); err == nil || errors.Is(err, store.ErrClosed) || !backoff.Sleep(s.closing, time.Second) {
			return
		}
	}
}
