package postgres

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A large body is a row of srgpd_bodies, and its call's column has a pointer to that. Such a row
// never changes, so it is written before the batch that points to it, and read before or after,
// by its own caller and on connections of their own. No batch waits for one.
//
// A batch that comes upon a large body leaves that write undone, with an errand. Its caller
// runs the errand, and sends the write again.

const (
	// largeBody is the most that is kept in a call's own row.
	largeBody = 256 << 10
	// bodyConnections is how many large bodies a node moves at once.
	bodyConnections = 2

	// A pointer is a marker that no message starts with, random bytes, and the body's size in four.
	pointerMarker = "\xff\xff\xff\xff\xff\xff\xff\xff"
	pointerSize   = 32
)

// pointer is nil for a body that is not apart.
type pointer []byte

func newPointer(body []byte) pointer {
	p := make(pointer, pointerSize)
	rand.Read(p)
	copy(p, pointerMarker)
	binary.BigEndian.PutUint32(p[pointerSize-4:], uint32(len(body)))
	return p
}

// splitColumn returns what a column has, as a body or as a pointer.
func splitColumn(value []byte) ([]byte, pointer) {
	if len(value) == pointerSize && string(value[:len(pointerMarker)]) == pointerMarker {
		return nil, value
	}
	return value, nil
}

// or returns what a column is to have.
func (p pointer) or(body []byte, seal func([]byte) []byte) []byte {
	if p != nil {
		return p
	}
	return seal(body)
}

// These make SQL of a column's name. The length comes first, since a body of format 1 may be large and still in its row.
func isPointer(column string) string {
	return `octet_length(` + column + `) = 32 AND ` + column + ` >= '\xffffffffffffffff'`
}

func pointerIn(column string) string {
	return `CASE WHEN ` + isPointer(column) + ` THEN ` + column + ` END`
}

func sizeOf(column string) string {
	pointed := `('x' || encode(substr(` + column + `, 29), 'hex'))::bit(32)::integer`
	return `CASE WHEN ` + isPointer(column) + ` THEN ` + pointed + ` ELSE octet_length(` + column + `) END`
}

// wholeBodies lists the request and the result, wherever they are kept, for one who reads all the calls.
func wholeBodies(ctx context.Context, tx pgx.Tx) (columns string, _ error) {
	var anyApart bool // or else the store has format 1
	if err := tx.QueryRow(ctx, `SELECT to_regclass('srgpd_bodies') IS NOT NULL`).Scan(&anyApart); err != nil || !anyApart {
		return `request, result`, err
	}
	whole := func(column string) string {
		return `CASE WHEN ` + isPointer(column) + ` THEN (SELECT body FROM srgpd_bodies WHERE pointer = ` + column + `)
			ELSE ` + column + ` END`
	}
	return whole("request") + `, ` + whole("result"), nil
}

// errands are what a write's caller does for it, and has done.
type errands struct {
	toRead  pointer
	toStage []byte
	// seal makes toStage as it is to be stored.
	seal func([]byte) []byte

	// read has no body if its row was not there.
	read, staged heldBody
	// stagedBy is the node under whose lease the staged body is kept, until a call points to it.
	stagedBy int64
}

type heldBody struct {
	at   pointer
	body []byte
}

func (e *errands) pending() bool { return e.toRead != nil || e.toStage != nil }

func (s *Store) runErrand(ctx context.Context, e *errands) (err error) {
	if e.toRead != nil {
		e.read = heldBody{at: e.toRead}
		e.read.body, err = s.readBody(ctx, e.toRead)
		return err
	}
	s.dropStaged(e)
	e.staged = heldBody{at: newPointer(e.toStage), body: e.toStage}
	e.stagedBy = s.node()
	return s.retryOnce(ctx, s.bodyPool, func(ctx context.Context, conn *pgx.Conn) error {
		var statements pgx.Batch
		statements.Queue(insertBody+` ON CONFLICT DO NOTHING`, e.staged.at, e.stagedBy, e.seal(e.staged.body))
		queueForgetArguments(&statements)
		return conn.SendBatch(ctx, &statements).Close()
	})
}

const insertBody = `INSERT INTO srgpd_bodies VALUES ($1, $2, $3)`

// readBody returns nil if there is none.
func (s *Store) readBody(ctx context.Context, at pointer) (body []byte, err error) {
	err = s.retryOnce(ctx, s.bodyPool, func(ctx context.Context, conn *pgx.Conn) error {
		err := conn.QueryRow(ctx, `SELECT body FROM srgpd_bodies WHERE pointer = $1`, at).Scan(&body)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		return err
	})
	return body, err
}

// dropStaged lets go of a staged body, unless a call points to it. If this fails, the body goes when its node does.
func (s *Store) dropStaged(e *errands) {
	if e.staged.at != nil {
		_, _ = s.exec(s.closing, `UPDATE srgpd_bodies SET node = 0 WHERE pointer = $1 AND node IS NOT NULL`, e.staged.at)
	}
}

// deleteUnusedBodies deletes one, and reports whether there was one.
func (s *Store) deleteUnusedBodies(ctx context.Context) (more bool, err error) {
	const unused = `SELECT pointer FROM srgpd_bodies
		WHERE node IS NOT NULL AND node <> ALL (array(SELECT id FROM srgpd_nodes)) ORDER BY node LIMIT 1`
	// A look needs none of the connections that large bodies wait for.
	if found, err := query(ctx, s, pgx.RowTo[[]byte], unused); len(found) == 0 {
		return false, err
	}
	err = s.retryOnce(ctx, s.bodyPool, func(ctx context.Context, conn *pgx.Conn) error {
		tag, err := conn.Exec(ctx, `DELETE FROM srgpd_bodies WHERE pointer = (`+unused+` FOR UPDATE SKIP LOCKED)`)
		more = tag.RowsAffected() > 0
		return err
	})
	return more, err
}

// getWhole reads a call by a statement of selectWithin, and then its large bodies.
func (s *Store) getWhole(ctx context.Context, withRequest bool, sql string, args ...any) (*row, error) {
	var missing pointer
	for {
		rows, err := queryReplicated(ctx, s, s.place.scanRow, sql, args...)
		if len(rows) == 0 {
			return nil, cmp.Or(err, store.ErrNotFound)
		}
		r := rows[0]
		at := r.resultAt
		body := &r.Result.Body
		open := r.OpenResult
		if withRequest && r.requestAt != nil { // a call has one or the other
			at = r.requestAt
			body = &r.request
			open = r.OpenRequest
		}
		// A body that is still pointed to and is not there will fail its checksum.
		if at == nil || r.unread > 0 || bytes.Equal(at, missing) {
			return r, nil
		}
		*body, err = s.readBody(ctx, at)
		if err != nil || *body != nil {
			*body = open(*body)
			return r, err
		}
		missing = at // or else the call has just changed
	}
}

// load fills in a body of a row, if it is apart. If the write's caller has yet to read it, that becomes its errand.
func (b *batch) load(at pointer, body *[]byte, open func([]byte) []byte) bool {
	e := &b.applying.errands
	switch {
	case at == nil || *body != nil:
	case bytes.Equal(at, e.read.at):
		*body = open(e.read.body)
	default:
		e.toRead = at
		return false
	}
	return true
}

// loadPicked is load, for a write that may have taken other calls already. It must not then be sent again.
func (b *batch) loadPicked(at pointer, body *[]byte, open func([]byte) []byte, taken []call.Record) bool {
	loaded := b.load(at, body, open)
	if taken != nil {
		b.applying.errands.toRead = nil
	}
	return loaded
}

// place finds where a new body goes. If that is not ready, the write is left for later.
func (b *batch) place(body []byte, of call.Key, seal func(*layout.Call, []byte) []byte) (at pointer, ready bool) {
	e := &b.applying.errands
	isLarge := len(body) > largeBody
	if isLarge && (e.stagedBy != b.node || !bytes.Equal(e.staged.body, body)) {
		e.toStage = body
		owner := b.store.place.cipher.NewCall(call.Record{Key: of})
		e.seal = func(body []byte) []byte { return seal(&owner, body) }
		return nil, false
	}
	if !b.reserve(body) {
		return nil, false
	}
	if isLarge {
		at = e.staged.at
		b.attached = append(b.attached, at)
	}
	return at, true
}

// release has a body deleted, though not by the batch, since that takes time.
func (b *batch) release(at *pointer) {
	if *at != nil {
		b.released = append(b.released, *at)
		*at = nil
	}
}

// queueBodies attaches first, since the batch may release a body that it has attached.
func (b *batch) queueBodies(statements *pgx.Batch) {
	if b.attached != nil {
		statements.Queue(`UPDATE srgpd_bodies SET node = NULL WHERE pointer = ANY($1)`, b.attached)
	}
	if b.released != nil {
		statements.Queue(`UPDATE srgpd_bodies SET node = 0 WHERE pointer = ANY($1)`, b.released)
	}
}

// importRow makes the row of a call that is being imported, and stores its large body.
func (d *Database) importRow(statements *pgx.Batch, key digest, r *call.Record) *row {
	putApart := func(body []byte) pointer {
		at := newPointer(body)
		statements.Queue(insertBody, at, nil, body)
		return at
	}
	imported := &row{Call: d.cipher.NewCall(*r), key: key, request: r.Request.Body, newResult: true}
	if r.State.KeepsRequest() && len(r.Request.Body) > largeBody {
		imported.requestAt = putApart(imported.SealRequest(r.Request.Body))
	}
	if r.State == call.Done && len(r.Result.Body) > largeBody {
		imported.resultAt = putApart(imported.SealResult(r.Result.Body))
	}
	return imported
}
