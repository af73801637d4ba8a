package postgres

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// pickDueCalls locks due calls of the endpoint $1 in their turns, starting after the client $2.
// $3 is now, $4 how many are wanted, $5 how many may be running, and $6 the allowance for each request.
//
// There are four candidates for each place, since other nodes may have locked some.
// No body is read for which there is no room.
var pickDueCalls = `
	WITH clients AS (
		SELECT n.client AS name, n.client <= $2 AS served FROM srgpd_counts n, LATERAL (
			SELECT FROM srgpd_calls
			WHERE endpoint = n.endpoint AND client = n.client AND state = 1 AND due <= $3 ORDER BY due LIMIT 1
		) q
		WHERE n.endpoint = $1 AND n.queued > 0 ORDER BY served, name LIMIT 4 * $4::bigint
	), candidates AS (
		SELECT key, round, served, name FROM clients, LATERAL (
			SELECT key, row_number() OVER (ORDER BY due, id) AS round FROM srgpd_calls
			WHERE endpoint = $1 AND client = name AND state = 1 AND due <= $3
			ORDER BY due, id LIMIT 4 * $4 / (SELECT count(*) FROM clients)
		) q
	)
	` + selectWithin("$6", true) + `FROM candidates JOIN srgpd_calls USING (key)
	WHERE state = 1 AND due <= $3 ORDER BY round, served, name
	LIMIT least($4, greatest(0, $5::bigint - (` + countRunning + `)))
	FOR UPDATE OF srgpd_calls SKIP LOCKED`

const nextDueCall = `
	SELECT min(due) FROM srgpd_counts n, LATERAL (
		SELECT due FROM srgpd_calls WHERE endpoint = n.endpoint AND client = n.client AND state = 1 ORDER BY due LIMIT 1
	) q
	WHERE n.endpoint = $1 AND n.queued > 0`

// Claim implements [store.Store].
func (s *Store) Claim(
	ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	var picked pickedRows
	err = s.write(ctx, &write{
		endpoint: turn.Endpoint,
		queue:    "calls " + turn.Endpoint,
		pick: func(b *batch, statements *pgx.Batch) {
			// Each of this batch's updates may free a slot.
			mayRun := cmp.Or(limits.Running, math.MaxInt32) + b.endpoints[turn.Endpoint].updates
			b.pick(statements, &picked, pickDueCalls, turn.Endpoint, turn.After, nanos(now), n, mayRun, memory.Allowance(ctx))
		},
		apply: func(b *batch) {
			claimed = nil
			for _, r := range picked.rows {
				if limits.Full(b.endpoints[turn.Endpoint].counts(limits)) {
					return
				}
				if b.applyDue(r, r.Start(r.request, now)) && r.State == call.Running {
					started := r.Record
					started.Request.Body = r.request
					claimed = append(claimed, started)
				}
			}
		},
		after: func(statements *pgx.Batch) { queueNextDue(statements, &next, now, nextDueCall, turn.Endpoint) },
	})
	if err == nil && claimed == nil {
		err = picked.unreadable
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

var (
	pickDueCallbacks = selectWithin("$4", false) + `FROM srgpd_calls
		WHERE receiver = $1 AND due <= $2 ORDER BY due, id LIMIT $3 FOR UPDATE SKIP LOCKED`
	nextDueCallback = `SELECT min(due) FROM srgpd_calls WHERE receiver = $1`
)

// ClaimCallbacks implements [store.Outbox].
func (s *Store) ClaimCallbacks(
	ctx context.Context, receiver string, n int, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	var picked pickedRows
	err = s.write(ctx, &write{
		queue: "callbacks " + receiver,
		pick: func(b *batch, statements *pgx.Batch) {
			b.pick(statements, &picked, pickDueCallbacks, []byte(receiver), nanos(now), n, memory.Allowance(ctx))
		},
		apply: func(b *batch) {
			claimed = nil
			for _, r := range picked.rows {
				if b.applyDue(r, r.StartCallback(now)) && r.Callback.State == call.Sending {
					claimed = append(claimed, r.Record)
				}
			}
		},
		after: func(statements *pgx.Batch) { queueNextDue(statements, &next, now, nextDueCallback, []byte(receiver)) },
	})
	if err == nil && claimed == nil {
		err = picked.unreadable
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

// queueNextDue reads when a queue is next due. If the answer is lost, that is now.
func queueNextDue(statements *pgx.Batch, next *time.Time, now time.Time, sql string, queue any) {
	*next = now
	statements.Queue(sql, queue).QueryRow(func(row pgx.Row) error {
		var due *int64
		if err := row.Scan(&due); err != nil {
			return err
		}
		*next = time.Time{}
		if due != nil {
			*next = layout.Time(uint64(max(*due, 1))) // since 0 would say that the queue is empty
		}
		return nil
	})
}
