package postgres

import (
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// batch is one transaction, as it stands in memory.
type batch struct {
	store     *Store
	node      int64
	xid       uint64
	rows      map[digest]*row
	endpoints map[string]*endpoint

	// changed has each row once, in order of its first change.
	changed []*row
	deleted []digest
	entries []entry
	changes []store.Change
	err     error
	// size is of the bodies that it writes, and postponed whether the write being applied must wait.
	size      int
	postponed bool
}

// endpoint is the counts of one that the batch has locked.
type endpoint struct {
	all store.Counts
	// clients have the counts as they stand, and stored as they were read.
	clients, stored map[string]store.Counts
	paused          bool
	// updates counts the batch's writes that change a call.
	updates int
	// borrowed is this node's running calls that have no record, of which lent are
	// new. onFile is what the other nodes have been told of them.
	borrowed, lent, onFile int
}

// counts are the endpoint's, with every slot taken while it is paused.
func (e *endpoint) counts(limits store.Limits) store.Counts {
	if e.paused {
		return store.Counts{Running: limits.Running, Queued: e.all.Queued}
	}
	return e.all
}

func (s *Store) newBatch() *batch {
	return &batch{store: s, node: s.node(), rows: map[digest]*row{}, endpoints: map[string]*endpoint{}}
}

// reads is the first round trip. commit.go explains its order.
func (b *batch) reads(writes []*write) *pgx.Batch {
	var changes, admits []digest
	for _, w := range writes {
		if w.changes != nil {
			changes = append(changes, *w.changes)
		} else if w.admits != nil {
			admits = append(admits, *w.admits)
		}
		if w.endpoint != "" && b.endpoints[w.endpoint] == nil {
			b.endpoints[w.endpoint] = &endpoint{clients: map[string]store.Counts{}, stored: map[string]store.Counts{}}
		}
		if w.endpoint != "" && w.changes != nil {
			b.endpoints[w.endpoint].updates++
		}
	}
	statements := &pgx.Batch{}
	statements.Queue(`BEGIN`)
	statements.Queue(`SELECT pg_current_xact_id() FROM srgpd_nodes WHERE id = $1 FOR KEY SHARE`, b.node).QueryRow(func(row pgx.Row) error {
		err := row.Scan(&b.xid)
		if errors.Is(err, pgx.ErrNoRows) {
			return errEvicted
		}
		return err
	})
	if changes != nil {
		b.lock(statements, nil, `SELECT key, node, record, NULL::bytea, result FROM srgpd_calls WHERE key = ANY($1) ORDER BY key FOR UPDATE`, changes)
	}
	for _, w := range writes {
		if w.pick != nil {
			w.pick(b, statements)
		}
	}
	if len(b.endpoints) > 0 {
		b.lockEndpoints(statements)
	}
	if admits != nil {
		statements.Queue(`SELECT key, node, record, NULL::bytea, result FROM srgpd_calls WHERE key = ANY($1)`, admits).
			Query(func(rows pgx.Rows) error { return b.keep(rows, false, nil) })
	}
	return statements
}

// lock queues a statement that locks calls, and has them added to picked, if that is not nil.
func (b *batch) lock(statements *pgx.Batch, picked *[]*row, sql string, args ...any) {
	statements.Queue(sql, args...).Query(func(rows pgx.Rows) error { return b.keep(rows, true, picked) })
}

func (b *batch) keep(rows pgx.Rows, locked bool, picked *[]*row) error {
	found, err := pgx.CollectRows(rows, scanRow)
	for i, r := range found {
		if known := b.rows[r.key]; known == nil {
			r.locked, b.rows[r.key] = locked, r
		} else {
			found[i] = known
			if r.request != nil {
				known.request = r.request
			}
			if r.Result.Body != nil && locked {
				known.Result.Body = r.Result.Body
			}
		}
	}
	if picked != nil {
		*picked = found
	}
	return err
}

func (b *batch) lockEndpoints(statements *pgx.Batch) {
	paths := slices.Collect(maps.Keys(b.endpoints))
	var locks []int64
	for _, path := range paths {
		d := digestOf(b.store.meta.secret, call.Key{Endpoint: path})
		locks = append(locks, int64(binary.BigEndian.Uint64(d[:])))
	}
	slices.Sort(locks)
	statements.Queue(`SELECT pg_advisory_xact_lock(lock) FROM unnest($1::bigint[]) lock`, locks)
	statements.Queue(`
		SELECT 'c', endpoint, client, running, queued FROM srgpd_counts WHERE endpoint = ANY($1)
		UNION ALL SELECT CASE node WHEN $2 THEN 'o' ELSE 'b' END, endpoint, '', running, 0 FROM srgpd_borrowed WHERE endpoint = ANY($1)
		UNION ALL SELECT 'p', path, '', 0, 0 FROM unnest($1) path JOIN srgpd_kept ON kind = 'd' AND name = convert_to($3 || path, 'UTF8')`,
		paths, b.node, store.PausePrefix,
	).Query(func(rows pgx.Rows) error {
		var kind, path, client string
		var counts store.Counts
		_, err := pgx.ForEachRow(rows, []any{&kind, &path, &client, &counts.Running, &counts.Queued}, func() error {
			e := b.endpoints[path]
			switch kind {
			case "c":
				e.clients[client], e.stored[client] = counts, counts
			case "o":
				e.onFile = counts.Running
				counts = store.Counts{}
			case "p":
				e.paused = true
			}
			e.all = e.all.Plus(call.Running, counts.Running).Plus(call.Queued, counts.Queued)
			return nil
		})
		b.store.mu.Lock()
		defer b.store.mu.Unlock()
		for path, e := range b.endpoints {
			e.borrowed = b.store.borrowed[path]
			e.all.Running += e.borrowed
		}
		return err
	})
}

// fits reports whether there is room for a body. If not, its write is left for the
// next batch, so that large bodies take turns and small ones pass them.
func (b *batch) fits(body []byte) bool {
	b.postponed = len(body) > smallBody && b.size > batchSize
	if !b.postponed {
		b.size += len(body)
	}
	return !b.postponed
}

// insert adds a call whose Key is free, and returns it as Get would.
func (b *batch) insert(key digest, r call.Record) call.Record {
	added := &row{key: key, locked: true, isNew: true, request: r.Request.Body}
	b.rows[key] = added
	r.Request.Body = nil
	b.change(added, r)
	return r
}

// apply makes a transition, and reports its refusal.
func (b *batch) apply(r *row, transition call.Transition) error {
	next, err := transition(r.Record)
	if err == nil {
		b.change(r, next)
	}
	return err
}

func (b *batch) change(r *row, next call.Record) {
	old := r.Record
	if e := b.endpoints[next.Endpoint]; e != nil {
		e.all = e.all.Plus(old.State, -1).Plus(next.State, +1)
		e.clients[next.Client] = e.clients[next.Client].Plus(old.State, -1).Plus(next.State, +1)
	}
	if isOwned(next) && (old.State != next.State || !isOwned(old)) {
		r.node = b.node
	}
	if !r.changed {
		b.changed = append(b.changed, r)
	}
	r.Record = next
	r.changed = true
	r.answered = r.answered || old.State != call.Done
	if next.State == call.Withdrawn {
		delete(b.rows, r.key)
		b.deleted = append(b.deleted, r.key)
	}
	change := store.ChangeOf(next)
	b.changes = append(b.changes, change)
	b.entries = append(b.entries, entry{Change: change, method: next.Method, was: old.State, wasCallback: old.Callback.State})
}

// writes is the second round trip. Its first statement is small, since the
// transaction counts as idle until that has arrived.
func (b *batch) writes() *pgx.Batch {
	statements := &pgx.Batch{}
	for path, e := range b.endpoints {
		for client, counts := range e.clients {
			if counts != e.stored[client] {
				statements.Queue(setCounts, path, client, counts.Running, counts.Queued)
			}
		}
		if running := e.borrowed + e.lent; running != e.onFile {
			statements.Queue(`INSERT INTO srgpd_borrowed VALUES ($1, $2, $3) ON CONFLICT (endpoint, node) DO UPDATE SET running = $3`, path, b.node, running)
		}
	}
	if len(b.entries) == 0 {
		return statements
	}
	var c layout.Codec
	for _, e := range b.entries {
		e.walk(&c)
	}
	statements.Queue(`WITH fed AS (
			INSERT INTO srgpd_feed SELECT $1, $2, max(nextval('srgpd_feed_number')), $3 FROM generate_series(1, $4::integer)
		) SELECT pg_notify($5, $6) WHERE EXISTS (SELECT FROM srgpd_nodes WHERE id <> $2)`,
		b.xid, b.node, c.Data, len(b.entries), b.store.channel(), strconv.FormatInt(b.node, 10))
	if b.deleted != nil {
		statements.Queue(`DELETE FROM srgpd_calls WHERE key = ANY($1)`, b.deleted)
	}
	var inserts, updates []*row
	for _, r := range b.changed {
		switch {
		case r.State == call.Withdrawn:
		case r.isNew:
			inserts = append(inserts, r)
		default:
			updates = append(updates, r)
		}
	}
	queueInserts(statements, inserts)
	queueUpdates(statements, updates)
	if b.size > smallBody {
		queueForgetArguments(statements)
	}
	return statements
}

const setCounts = `INSERT INTO srgpd_counts VALUES ($1, $2, $3, $4) ON CONFLICT (endpoint, client) DO UPDATE SET running = $3, queued = $4`

// must abandons the batch if a call refuses what its columns showed to be due.
func (b *batch) must(r *row, transition call.Transition) bool {
	if r.changed { // by another write of this batch
		return b.apply(r, transition) == nil
	}
	err := b.apply(r, transition)
	b.err = cmp.Or(b.err, err)
	return err == nil
}
