package postgres

import (
	"fmt"
	"iter"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// statementSize bounds the bodies in one statement, unless a single one is larger.
const statementSize = 16 << 20

// row is one of srgpd_calls.
type row struct {
	layout.Call
	key     digest
	node    int64
	request []byte
	// These are set for a body that is kept apart, whether or not it has been read.
	requestAt, resultAt pointer
	// unreadable is why there is no record. It fails what concerns this call, and not the rest of a batch.
	unreadable error
	// unread is the size of a body that was over the allowance, or 0.
	unread int

	locked, isNew, changed bool
	// newResult is set if the result is not in the table yet.
	newResult bool
}

// These start the statements whose rows scanRow reads. They give a body that is kept apart as its pointer.
var (
	selectRecord     = `SELECT key, node, record, ` + pointerIn("request") + `, ` + pointerIn("result") + `, 0 `
	selectWithResult = `SELECT key, node, record, ` + pointerIn("request") + `, result, 0 `
)

// selectWithin is like those, but gives only the size of a body that is over the allowance in a parameter.
func selectWithin(allowance string, withRequest bool) string {
	within := func(column string) string {
		return `CASE WHEN octet_length(` + column + `) <= ` + allowance + ` THEN ` + column + ` END`
	}
	request := pointerIn("request")
	size := sizeOf("result")
	if withRequest {
		request = within("request")
		size = `greatest(` + sizeOf("request") + `, ` + size + `)`
	}
	unread := `CASE WHEN ` + size + ` > ` + allowance + ` THEN ` + size + ` ELSE 0 END`
	return `SELECT key, node, record, ` + request + `, ` + within("result") + `, ` + unread + ` `
}

func (d *Database) scanRow(from pgx.CollectableRow) (*row, error) {
	r := new(row)
	var node *int64
	var record, result []byte
	if err := from.Scan(&r.key, &node, &record, &r.request, &result, &r.unread); err != nil {
		return nil, err
	}
	r.request, r.requestAt = splitColumn(r.request)
	result, r.resultAt = splitColumn(result)
	r.decode(d.cipher, record, result)
	if node != nil {
		r.node = *node
	}
	return r, nil
}

func (r *row) decode(cipher layout.Cipher, record, result []byte) {
	var err error
	r.Call, err = cipher.DecodeCall(record)
	r.unreadable = r.named(err)
	r.request = r.OpenRequest(r.request)
	if len(result) > 0 {
		r.Result.Body = r.OpenResult(result)
	}
}

// named says which call an error is about, if there is one.
func (r *row) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the call with the key %x: %w", r.key, err)
}

// withResult returns the record of a row that was read with its result, unless either is damaged.
func (r *row) withResult() (call.Record, error) {
	if r.unreadable != nil {
		return call.Record{}, r.unreadable
	}
	if r.unread > 0 {
		return call.Record{}, &memory.UnreadError{Size: r.unread}
	}
	if err := r.CheckResult(); err != nil {
		return call.Record{}, r.named(err)
	}
	return r.Record, nil
}

// withSmallResult is the same, but leaves out a result that is kept apart.
func (r *row) withSmallResult() (call.Record, error) {
	if r.resultAt == nil {
		return r.withResult()
	}
	return r.Record, r.unreadable
}

// withBodies is the same for a row that was read with both bodies.
func (r *row) withBodies() (call.Record, error) {
	if r.unreadable != nil {
		return call.Record{}, r.unreadable
	}
	whole := r.Call
	whole.Request.Body = r.request
	return whole.Record, r.named(whole.CheckBodies())
}

// hasNode reports whether a call belongs to a node, which is sending it or its callback.
func hasNode(r *call.Record) bool { return r.State == call.Running || r.Callback.State == call.Sending }

func nanos(t time.Time) int64 { return int64(layout.Nanos(t)) }

// columns are rows, a column at a time, for unnest.
type columns struct {
	key                       []digest
	state                     []int16
	attention                 []bool
	node                      []*int64
	due, since                []int64
	receiver, record, results [][]byte
}

func (c *columns) add(r *row) {
	var node *int64
	if hasNode(&r.Record) {
		node = &r.node
	}
	var receiver []byte
	due := r.Due
	if r.Callback.State == call.Pending {
		receiver = append([]byte{}, r.Callback.Receiver...) // not nil, which would be NULL
		due = r.Callback.Due
	}
	var result []byte
	since := r.Finished
	switch r.State {
	case call.Queued:
		since = r.GiveUpAt()
	case call.Done:
		since = r.KeptFrom()
		if r.newResult {
			result = r.resultAt.or(r.Result.Body, r.SealResult)
		}
		if r.newResult && result == nil {
			result = []byte{} // since NULL would keep the old one
		}
	default:
	}
	c.key = append(c.key, r.key)
	c.state = append(c.state, int16(r.State))
	c.attention = append(c.attention, r.NeedsAttention())
	c.node = append(c.node, node)
	c.due = append(c.due, nanos(due))
	c.since = append(c.since, nanos(since))
	c.receiver = append(c.receiver, receiver)
	c.record = append(c.record, layout.EncodeCall(r.Call))
	c.results = append(c.results, result)
}

const (
	columnNames  = `key, state, attention, node, due, since, receiver, record, result`
	columnArrays = `$1::uuid[], $2::smallint[], $3::boolean[], $4::bigint[], $5::bigint[], $6::bigint[],
		$7::bytea[], $8::bytea[], $9::bytea[]`

	insertCalls = `INSERT INTO srgpd_calls (` + columnNames + `, endpoint, client, reference, request)
		SELECT * FROM unnest(` + columnArrays + `, $10::text[], $11::text[], $12::text[], $13::bytea[])`

	updateCalls = `UPDATE srgpd_calls c SET
			state = u.state, attention = u.attention, node = u.node, due = u.due, since = u.since,
			receiver = u.receiver, record = u.record,
			request = CASE WHEN u.keeps_request THEN c.request END,
			result = CASE u.state WHEN 3 THEN coalesce(u.result, c.result) END
		FROM unnest(` + columnArrays + `, $10::boolean[]) u(` + columnNames + `, keeps_request)
		WHERE c.key = u.key`
)

func (c *columns) args(more ...any) []any {
	return append([]any{c.key, c.state, c.attention, c.node, c.due, c.since, c.receiver, c.record, c.results}, more...)
}

// chunks splits rows into statements.
func chunks(rows []*row) iter.Seq[[]*row] {
	return func(yield func([]*row) bool) {
		for len(rows) > 0 {
			n := 0
			for size := 0; n < len(rows) && size < statementSize; n++ {
				size += len(rows[n].request) + len(rows[n].Result.Body)
			}
			if !yield(rows[:n]) {
				return
			}
			rows = rows[n:]
		}
	}
}

func queueInserts(statements *pgx.Batch, rows []*row) {
	for chunk := range chunks(rows) {
		var c columns
		var endpoints, clients, references []string
		requests := make([][]byte, len(chunk))
		for i, r := range chunk {
			c.add(r)
			endpoints = append(endpoints, r.Endpoint)
			clients = append(clients, r.Client)
			references = append(references, r.Reference)
			if r.State.KeepsRequest() {
				requests[i] = r.requestAt.or(r.request, r.SealRequest)
			}
		}
		statements.Queue(insertCalls, c.args(endpoints, clients, references, requests)...)
	}
}

func queueUpdates(statements *pgx.Batch, rows []*row) {
	for chunk := range chunks(rows) {
		var c columns
		keepsRequest := make([]bool, len(chunk))
		for i, r := range chunk {
			c.add(r)
			keepsRequest[i] = r.State.KeepsRequest()
		}
		statements.Queue(updateCalls, c.args(keepsRequest)...)
	}
}

// queueForgetArguments frees the bodies that were just sent. A pgx connection keeps
// each encoded argument until a later statement has one in the same position, so
// this one has as many as insertCalls.
func queueForgetArguments(statements *pgx.Batch) {
	statements.Queue(`SELECT ARRAY[$1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13]::text[]`, make([]any, 13)...)
}
