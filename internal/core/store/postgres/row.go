package postgres

import (
	"fmt"
	"iter"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// statementSize bounds the bodies in one statement, unless a single one is larger.
const statementSize = 16 << 20

// row is one of srgpd_calls.
type row struct {
	call.Record
	key     digest
	node    int64
	request []byte

	locked, isNew, changed bool
	// answered is set if the result is not in the table yet.
	answered bool
}

// scanRow reads the columns key, node, record, request and result.
func scanRow(from pgx.CollectableRow) (*row, error) {
	r := new(row)
	var node *int64
	var record, result []byte
	err := from.Scan(&r.key, &node, &record, &r.request, &result)
	if err != nil {
		return r, err
	}
	r.Record, err = layout.DecodeRecord(record)
	if err != nil {
		return r, fmt.Errorf("the call with the key %x: %w", r.key, err)
	}
	if node != nil {
		r.node = *node
	}
	if len(result) > 0 {
		r.Result.Body = result
	}
	return r, nil
}

func isOwned(r call.Record) bool { return r.State == call.Running || r.Callback.State == call.Sending }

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
	var receiver, result []byte
	due := r.Due
	since := r.Finished
	if isOwned(r.Record) {
		node = &r.node
	}
	if r.Callback.State == call.Pending {
		receiver = append([]byte{}, r.Callback.Receiver...)
		due = r.Callback.Due
	}
	switch r.State {
	case call.Queued:
		since = r.GiveUpAt()
	case call.Done:
		since = r.KeptFrom()
		if r.answered {
			result = r.Result.Body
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
	c.record = append(c.record, layout.EncodeRecord(r.Record))
	c.results = append(c.results, result)
}

const (
	columnNames  = `key, state, attention, node, due, since, receiver, record, result`
	columnArrays = `$1::uuid[], $2::smallint[], $3::boolean[], $4::bigint[], $5::bigint[], $6::bigint[], $7::bytea[], $8::bytea[], $9::bytea[]`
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
				requests[i] = r.request
			}
		}
		statements.Queue(`INSERT INTO srgpd_calls (`+columnNames+`, endpoint, client, reference, request)
			SELECT * FROM unnest(`+columnArrays+`, $10::text[], $11::text[], $12::text[], $13::bytea[])`, c.args(endpoints, clients, references, requests)...)
	}
}

func queueUpdates(statements *pgx.Batch, rows []*row) {
	for chunk := range chunks(rows) {
		var c columns
		keeps := make([]bool, len(chunk))
		for i, r := range chunk {
			c.add(r)
			keeps[i] = r.State.KeepsRequest()
		}
		statements.Queue(`UPDATE srgpd_calls c SET
				state = u.state, attention = u.attention, node = u.node, due = u.due, since = u.since, receiver = u.receiver, record = u.record,
				request = CASE WHEN u.keeps THEN c.request END, result = CASE u.state WHEN 3 THEN coalesce(u.result, c.result) END
			FROM unnest(`+columnArrays+`, $10::boolean[]) u(`+columnNames+`, keeps) WHERE c.key = u.key`, c.args(keeps)...)
	}
}

// queueForgetArguments frees the bodies that were just sent. A pgx connection keeps
// each encoded argument until a later statement has one in the same position, so
// this one has as many as the widest statement above.
func queueForgetArguments(statements *pgx.Batch) {
	statements.Queue(`SELECT ARRAY[$1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13]::text[]`, make([]any, 13)...)
}
