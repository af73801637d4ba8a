package postgres

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Export implements [store.Place]. Nodes may go on working.
func (d *Database) Export(ctx context.Context, read func(store.Contents) error) error {
	return d.export(ctx, read, func(tx pgx.Tx, _ []byte, emit func(store.Item) error) error {
		if err := d.exportCalls(ctx, tx, emit); err != nil {
			return err
		}
		return d.exportKept(ctx, tx, emit)
	})
}

// walk emits a store's items.
type walk func(tx pgx.Tx, secret []byte, emit func(store.Item) error) error

func (d *Database) export(ctx context.Context, read func(store.Contents) error, walk walk) error {
	snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	return d.withTx(ctx, snapshot, func(tx pgx.Tx) error {
		m, err := d.readMeta(ctx, tx)
		if err != nil {
			return err
		}
		if m.version == 0 {
			return fmt.Errorf("%w %s", store.ErrNoStore, d)
		}
		items := store.ItemsOf(func(emit func(store.Item) error) error { return walk(tx, m.secret, emit) })
		return read(store.Contents{Secret: m.secret, Moved: m.moved, Items: items})
	})
}

func (d *Database) exportCalls(ctx context.Context, tx pgx.Tx, emit func(store.Item) error) error {
	bodies, err := wholeBodies(ctx, tx)
	if err != nil {
		return err
	}
	rows, _ := tx.Query(ctx, `SELECT key, node, record, `+bodies+`, 0 FROM srgpd_calls ORDER BY id`) // Err reports the error
	defer rows.Close()
	for rows.Next() {
		row, err := d.scanRow(rows)
		if err != nil {
			return err
		}
		r, err := row.withBodies()
		if err != nil {
			return err
		}
		if err := emit(store.Item{Call: &r}); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (d *Database) exportKept(ctx context.Context, tx pgx.Tx, emit func(store.Item) error) error {
	return d.eachKept(ctx, tx, func(item store.Item, err error) error {
		if err != nil {
			return err
		}
		return emit(item)
	})
}

// eachKept shows visit each session and document, or why it cannot be read.
func (d *Database) eachKept(ctx context.Context, tx pgx.Tx, visit func(store.Item, error) error) error {
	var row keptRow
	rows, _ := tx.Query(ctx, selectKept+`ORDER BY kind DESC, name`) // ForEachRow reports the error
	columns := []any{&row.Kind, &row.Name, &row.Body, &row.Keep}
	_, err := pgx.ForEachRow(rows, columns, func() error {
		item, err := row.item(d.cipher)
		if err == nil && item.Document != nil && layout.IsKeyDocument(item.Document.Name) {
			return nil
		}
		return visit(item, err)
	})
	return err
}

// withoutNodes is exclusively, for a store that must have no node. None can join until it ends.
func (d *Database) withoutNodes(ctx context.Context, create bool, change func(pgx.Tx, meta) error) error {
	return d.exclusively(ctx, create, func(tx pgx.Tx, m meta) error {
		if _, err := tx.Exec(ctx, `LOCK srgpd_nodes; DELETE FROM srgpd_nodes WHERE expires < now()`); err != nil {
			return err
		}
		var nodes int
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM srgpd_nodes`).Scan(&nodes); err != nil {
			return err
		}
		if nodes > 0 {
			return fmt.Errorf("%w %s: stop all %d, or if they were killed, wait for their leases to end",
				store.ErrInUse, d, nodes)
		}
		return change(tx, m)
	})
}

// Import implements [store.Place].
func (d *Database) Import(ctx context.Context, contents store.Contents, takeBack bool) error {
	return d.withoutNodes(ctx, true, func(tx pgx.Tx, m meta) error {
		var hasCalls bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM srgpd_calls)`).Scan(&hasCalls); err != nil {
			return err
		}
		returning := takeBack && m.moved != "" && bytes.Equal(m.secret, contents.Secret)
		if hasCalls && !returning {
			return fmt.Errorf("%w %s", store.ErrNotEmpty, d)
		}
		return d.fill(ctx, tx, contents)
	})
}

const worthAnalysing = 10_000

// fill replaces all that the tables hold.
func (d *Database) fill(ctx context.Context, tx pgx.Tx, contents store.Contents) error {
	var reset pgx.Batch
	reset.Queue(`TRUNCATE ` + strings.Join(tables, ", "))
	reset.Queue(`UPDATE srgpd_meta SET secret = $1, epoch = $2, moved = '', floor = '0'`, contents.Secret, rand.Text())
	reset.Queue(`INSERT INTO srgpd_server DEFAULT VALUES`)
	if err := tx.SendBatch(ctx, &reset).Close(); err != nil {
		return err
	}
	endpoints := map[string]*endpoint{}
	imported := 0
	err := d.cipher.WithKeyDocument(contents).InChunks(func(items []store.Item) error {
		imported += len(items)
		return tx.SendBatch(ctx, d.insertItems(contents.Secret, items, endpoints)).Close()
	})
	if err != nil {
		return err
	}
	var counts pgx.Batch
	for path, e := range endpoints {
		e.queueLanes(&counts, path)
	}
	// Plans that are made for a table known to be tiny read all of it, and last while it grows.
	if imported >= worthAnalysing {
		counts.Queue(`ANALYZE srgpd_calls`)
	}
	return tx.SendBatch(ctx, &counts).Close()
}

// insertItems also counts the calls in their endpoints.
func (d *Database) insertItems(secret []byte, items []store.Item, endpoints map[string]*endpoint) *pgx.Batch {
	queue := newQueueEdits(secret)
	statements := &pgx.Batch{}
	var rows []*row
	for _, item := range items {
		if r := item.Call; r != nil {
			key := digestOf(secret, r.Key)
			rows = append(rows, d.importRow(statements, key, r))
			queue.note(key, &call.Record{}, r)
			if endpoints[r.Endpoint] == nil {
				endpoints[r.Endpoint] = newEndpoint()
			}
			endpoints[r.Endpoint].tally.Count(r, +1)
			continue
		}
		kept := d.keptRowOf(item)
		statements.Queue(putKept, kept.Kind, kept.Name, kept.Body, kept.Keep)
	}
	queueInserts(statements, rows)
	queue.queue(statements, func(string) {})
	return statements
}

// MarkMoved implements [store.Place].
func (d *Database) MarkMoved(ctx context.Context, to string) (was string, err error) {
	err = d.withoutNodes(ctx, false, func(tx pgx.Tx, m meta) error {
		was = m.moved
		_, err := tx.Exec(ctx, `UPDATE srgpd_meta SET moved = $1`, to)
		return err
	})
	return was, err
}
