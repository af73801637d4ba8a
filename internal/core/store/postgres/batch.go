package postgres

import (
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/memory"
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
	lines     map[digest]store.Places
	queue     queueEdits

	// changed has each row once, in order of its first change.
	changed []*row
	deleted []digest
	entries []entry
	changes []store.Change
	// These are pointers to large bodies.
	attached, released [][]byte
	// applying is the write that is being applied.
	applying *write
	// err abandons the batch.
	err error
	// size is of the bodies that it writes, and postponed whether the write being applied must wait.
	size      int
	postponed bool
}

func (s *Store) newBatch() *batch {
	b := &batch{store: s, node: s.node(), rows: map[digest]*row{}, endpoints: map[string]*endpoint{}}
	b.queue = newQueueEdits(s.meta.secret)
	return b
}

// lockAndRead is the first round trip. commit.go explains its order.
func (b *batch) lockAndRead(writes []*write) *pgx.Batch {
	var changes, admits, lines []digest
	for _, w := range writes {
		if w.changes != nil {
			changes = append(changes, *w.changes)
		}
		if w.admits != nil {
			admits = append(admits, *w.admits)
		}
		if w.line != nil {
			lines = append(lines, *w.line)
		}
		b.addEndpoint(w)
	}
	statements := &pgx.Batch{}
	statements.Queue(`BEGIN`)
	statements.Queue(`SELECT pg_current_xact_id() FROM srgpd_nodes WHERE id = $1 FOR KEY SHARE`, b.node).QueryRow(b.readXID)
	if changes != nil {
		b.read(statements, true, selectWithResult+`FROM srgpd_calls WHERE key = ANY($1) ORDER BY key FOR UPDATE`, changes)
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
		b.read(statements, false, selectWithResult+`FROM srgpd_calls WHERE key = ANY($1)`, admits)
	}
	if lines != nil {
		b.readLines(statements, lines)
	}
	for _, w := range writes {
		if w.read != nil {
			w.read(statements)
		}
	}
	return statements
}

func (b *batch) addEndpoint(w *write) {
	if w.endpoint == "" {
		return
	}
	if b.endpoints[w.endpoint] == nil {
		b.endpoints[w.endpoint] = newEndpoint()
	}
	if w.changes != nil {
		b.endpoints[w.endpoint].updates++
	}
}

func (b *batch) readXID(row pgx.Row) error {
	err := row.Scan(&b.xid)
	if errors.Is(err, pgx.ErrNoRows) {
		return errEvicted
	}
	return err
}

// read queues a statement that reads calls by their keys, and may lock them.
func (b *batch) read(statements *pgx.Batch, locks bool, sql string, keys []digest) {
	statements.Queue(sql, keys).Query(func(rows pgx.Rows) error {
		found, err := pgx.CollectRows(rows, b.store.place.scanRow)
		for _, r := range found {
			r.locked = locks
			b.addRow(r)
		}
		return err
	})
}

// pickedRows are what a write has taken from a queue.
type pickedRows struct {
	rows []*row
	// damaged were left out, and are to be set aside.
	damaged []*row
	// unreadable is the error of any other row that was left out.
	unreadable error
}

// pick queues a statement that locks calls of a queue.
func (b *batch) pick(statements *pgx.Batch, picked *pickedRows, sql string, args ...any) {
	statements.Queue(sql, args...).Query(func(rows pgx.Rows) error {
		*picked = pickedRows{}
		found, err := pgx.CollectRows(rows, b.store.place.scanRow)
		for _, r := range found {
			if r.isDamaged() {
				picked.damaged = append(picked.damaged, r)
				continue
			}
			if r.unreadable != nil {
				picked.unreadable = r.unreadable
				continue
			}
			if r.unread > 0 {
				picked.unreadable = &memory.UnreadError{Size: r.unread}
				break
			}
			r.locked = true
			picked.rows = append(picked.rows, b.addRow(r))
		}
		return err
	})
}

// addRow returns the batch's one row for a call, with every body that any statement has read.
func (b *batch) addRow(r *row) *row {
	known := b.rows[r.key]
	if known == nil {
		b.rows[r.key] = r
		return r
	}
	if r.request != nil {
		known.request = r.request
	}
	if r.Result.Body != nil {
		known.Result.Body = r.Result.Body
	}
	return known
}

// reserve reports whether there is room for a body. If not, its write is left for the
// next batch, so that large bodies take turns and small ones pass them.
func (b *batch) reserve(body []byte) bool {
	if len(body) > smallBody && b.size > batchSize {
		b.postponed = true
		return false
	}
	b.size += len(body)
	return true
}

// insert adds a call whose Key is free, and returns it as Get would.
func (b *batch) insert(key digest, r call.Record, requestAt pointer) call.Record {
	added := &row{key: key, locked: true, isNew: true, request: r.Request.Body, requestAt: requestAt}
	b.rows[key] = added
	stored := b.store.place.cipher.NewCall(r)
	stored.Request.Body = nil
	b.save(added, stored)
	return stored.Record
}

// applyDue makes a transition that a row's columns have shown to be due. A refusal abandons
// the batch, unless another of its writes has changed the row since it was picked.
func (b *batch) applyDue(r *row, transition call.Transition) bool {
	next, err := transition(r.Record)
	if err != nil {
		if !r.changed {
			b.err = err
		}
		return false
	}
	b.change(r, next)
	return true
}

// change stores what a transition has made of a call.
func (b *batch) change(r *row, next call.Record) { b.save(r, r.Changed(next)) }

func (b *batch) save(r *row, next layout.Call) {
	old := &r.Record
	if e := b.endpoints[next.Endpoint]; e != nil {
		e.tally.Count(old, -1)
		e.tally.Count(&next.Record, +1)
	}
	b.queue.note(r.key, old, &next.Record)
	// A call that stays running keeps its node.
	if hasNode(&next.Record) && (old.State != next.State || !hasNode(old)) {
		r.node = b.node
	}
	if layout.HasNewResult(old, &next.Record) {
		r.newResult = true
		b.release(&r.resultAt)
	}
	if next.State != call.Done {
		b.release(&r.resultAt)
	}
	if !next.State.KeepsRequest() {
		b.release(&r.requestAt)
	}
	if next.State == call.Withdrawn {
		delete(b.rows, r.key)
		b.deleted = append(b.deleted, r.key)
	}
	change := store.ChangeOf(new(next.Record))
	b.changes = append(b.changes, change)
	b.entries = append(b.entries, entry{Change: change, method: next.Method, before: layout.BeforeChangeTo(old)})

	r.Call = next
	if !r.changed {
		r.changed = true
		b.changed = append(b.changed, r)
	}
}

// writeAndCommit is the second round trip. Its first statement is small, since the
// transaction counts as idle until that has arrived.
func (b *batch) writeAndCommit(writes []*write) *pgx.Batch {
	statements := &pgx.Batch{}
	b.queueCounts(statements)
	if len(b.entries) > 0 {
		b.queueFeed(statements)
		b.queueCalls(statements)
		b.queueBodies(statements)
		b.queue.queue(statements, func(endpoint string) { b.changes = append(b.changes, store.MovedUp(endpoint)) })
	}
	for _, w := range writes {
		if w.after != nil {
			w.after(statements)
		}
	}
	statements.Queue(`COMMIT`)
	return statements
}

// insertFeed adds a transaction's entries to the feed, and wakes the other nodes if there are any.
const insertFeed = `
	WITH fed AS (
		INSERT INTO srgpd_feed SELECT $1, $2, max(nextval('srgpd_feed_number')), $3 FROM generate_series(1, $4::integer)
	)
	SELECT pg_notify($5, $6) WHERE EXISTS (SELECT FROM srgpd_nodes WHERE id <> $2)`

func (b *batch) queueFeed(statements *pgx.Batch) {
	var c layout.Codec
	for _, e := range b.entries {
		e.walk(&c)
	}
	statements.Queue(insertFeed, b.xid, b.node, c.Data, len(b.entries), b.store.channel(), strconv.FormatInt(b.node, 10))
}

// queueCalls deletes first, since the batch may have given a deleted call's Key to another.
func (b *batch) queueCalls(statements *pgx.Batch) {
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
}
