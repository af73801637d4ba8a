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
// $3 is now, $4 how many are wanted, $5 how many may be running, $6 the lanes to leave alone,
// and $7 the allowance for each request.
//
// There are four candidates for each place, since other nodes may have locked some.
// No body is read for which there is no room.
var pickDueCalls = `
	WITH lanes AS (
		SELECT n.client AS name, owner, owner <= $2 AS served
		FROM srgpd_counts n, split_part(n.client, chr(1), 1) owner, LATERAL (
			SELECT due FROM srgpd_queue WHERE endpoint = n.endpoint AND lane = n.client AND due <= $3 ORDER BY due LIMIT 1
		) q
		WHERE n.endpoint = $1 AND n.queued > 0 AND n.client <> ALL (coalesce($6::text[], '{}'))
		ORDER BY served, owner, due LIMIT 4 * $4::bigint
	), candidates AS (
		SELECT key, row_number() OVER (PARTITION BY owner ORDER BY due, id) AS round, served, owner FROM lanes, LATERAL (
			SELECT key, due, id FROM srgpd_queue WHERE endpoint = $1 AND lane = name AND due <= $3
			ORDER BY due, id LIMIT 4 * $4 / (SELECT count(*) FROM lanes)
		) q
	)
	` + selectWithin("$7", true) + `FROM candidates JOIN srgpd_calls USING (key)
	WHERE state = 1 AND due <= $3 ORDER BY round, served, owner
	LIMIT least($4, greatest(0, $5::bigint - (` + countRunning + `)))
	FOR UPDATE OF srgpd_calls SKIP LOCKED`

// firstDueInLanes says when the first call in each lane of the endpoint $1 is due.
const firstDueInLanes = `
	SELECT n.client, due FROM srgpd_counts n, LATERAL (
		SELECT due FROM srgpd_queue WHERE endpoint = n.endpoint AND lane = n.client ORDER BY due LIMIT 1
	) q
	WHERE n.endpoint = $1 AND n.queued > 0`

// claim is one transaction of a Claim.
type claim struct {
	place     *Database
	turn      store.Turn
	n         int
	limits    store.Limits
	now       time.Time
	allowance int
	// skip are lanes that are known to be held back.
	skip []string

	picked   pickedRows
	endpoint *endpoint
	paces    store.Paces

	claimed []call.Record
	next    time.Time
	// held are the lanes whose first calls are due, and held back.
	held []string
}

// Claim implements [store.Store].
func (s *Store) Claim(
	ctx context.Context, turn store.Turn, n int, limits store.Limits, now time.Time,
) (claimed []call.Record, next time.Time, err error) {
	c := claim{place: s.place, turn: turn, n: n, limits: limits, now: now, allowance: memory.Allowance(ctx)}
	err = s.write(ctx, c.write())
	// Calls are picked before the limits can be read, so all may have been of lanes that are held back.
	if err == nil && c.claimed == nil && c.held != nil && !c.next.IsZero() && !c.next.After(now) {
		c.skip = c.held
		err = s.write(ctx, c.write())
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	return s.finishClaim(ctx, c.picked, c.claimed, c.next)
}

// finishClaim reports trouble with the rows that were left out only if none was claimed, since a claimed call must be sent.
func (s *Store) finishClaim(
	ctx context.Context, picked pickedRows, claimed []call.Record, next time.Time,
) ([]call.Record, time.Time, error) {
	err := cmp.Or(s.setAside(ctx, picked.damaged), picked.unreadable)
	if err != nil && claimed == nil {
		return nil, time.Time{}, err
	}
	return claimed, next, nil
}

func (c *claim) write() *write {
	return &write{
		endpoint: c.turn.Endpoint, queue: "calls " + c.turn.Endpoint,
		pick: c.pick, read: c.readPaces, apply: c.start, after: c.lookAhead,
	}
}

func (c *claim) pick(b *batch, statements *pgx.Batch) {
	// Each of this batch's updates may free a slot.
	mayRun := cmp.Or(c.limits.Running, math.MaxInt32) + b.endpoints[c.turn.Endpoint].updates
	b.pick(statements, &c.picked, pickDueCalls, c.turn.Endpoint, c.turn.After, nanos(c.now), c.n, mayRun, c.skip, c.allowance)
}

func (c *claim) readPaces(statements *pgx.Batch) {
	if len(c.limits.Intervals) == 0 {
		return
	}
	name := []byte(store.PacePrefix + c.turn.Endpoint)
	statements.Queue(selectKept+`WHERE kind = $1 AND name = $2`, documentKind, name).Query(func(rows pgx.Rows) error {
		found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[keptRow])
		var d store.Document
		if len(found) > 0 {
			d, _ = found[0].document(c.place.cipher) // a damaged one is replaced
		}
		c.paces = store.ReadPaces(d.Body, c.now)
		return err
	})
}

func (c *claim) start(b *batch) {
	c.claimed = nil
	c.endpoint = b.endpoints[c.turn.Endpoint]
	for _, r := range c.picked.rows {
		tally := c.endpoint.against(c.limits)
		if c.limits.Full(tally.All) {
			return
		}
		lane := store.LaneOf(&r.Record)
		if c.limits.ClaimAt(lane, c.now, c.now, tally, c.paces).After(c.now) {
			continue
		}
		if !b.loadPicked(r.requestAt, &r.request, r.OpenRequest, c.claimed) {
			return
		}
		at := c.paces.StartAt(c.limits, lane, c.now)
		if b.applyDue(r, r.Start(r.request, at)) && r.State == call.Running {
			started := r.Record
			started.Request.Body = r.request
			c.claimed = append(c.claimed, started)
			c.paces.Started(c.limits, lane, at)
		}
	}
}

// lookAhead stores the paces, and reads when the next call can be claimed. If the answer is lost, that is now.
func (c *claim) lookAhead(statements *pgx.Batch) {
	if len(c.paces) > 0 && c.claimed != nil {
		kept := c.place.documentRow(c.paces.Document(c.turn.Endpoint, c.limits))
		statements.Queue(putKept, kept.Kind, kept.Name, kept.Body, kept.Keep)
	}
	c.next = c.now
	c.held = nil
	statements.Queue(firstDueInLanes, c.turn.Endpoint).Query(func(rows pgx.Rows) error {
		var lane string
		var nanos int64
		var next time.Time
		_, err := pgx.ForEachRow(rows, []any{&lane, &nanos}, func() error {
			due := layout.Time(uint64(max(nanos, 1))) // since 0 would say never
			at := c.limits.ClaimAt(store.ParseLane(lane), due, c.now, c.endpoint.tally, c.paces)
			if !due.After(c.now) && at.After(c.now) {
				c.held = append(c.held, lane)
			}
			next = store.Sooner(next, at)
			return nil
		})
		if err == nil {
			c.next = next
		}
		return err
	})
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
				if !b.loadPicked(r.resultAt, &r.Result.Body, r.OpenResult, claimed) {
					return
				}
				if b.applyDue(r, r.StartCallback(now)) && r.Callback.State == call.Sending {
					claimed = append(claimed, r.Record)
				}
			}
		},
		after: func(statements *pgx.Batch) { queueNextDue(statements, &next, now, nextDueCallback, []byte(receiver)) },
	})
	if err != nil {
		return nil, time.Time{}, err
	}
	return s.finishClaim(ctx, picked, claimed, next)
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
