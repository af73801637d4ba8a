package postgres

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Export implements [store.Place]. Nodes may go on working.
func (d *Database) Export(ctx context.Context, read func(store.Contents) error) error {
	return d.with(ctx, func(conn *pgx.Conn) error {
		return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
			m, err := d.readMeta(ctx, tx)
			if err != nil {
				return err
			} else if m.version == 0 {
				return fmt.Errorf("%w %s", store.ErrNoStore, d)
			}
			return read(store.Contents{Secret: m.secret, Moved: m.moved, Items: store.ItemsOf(func(emit func(store.Item) error) error { return export(ctx, tx, emit) })})
		})
	})
}

func export(ctx context.Context, tx pgx.Tx, emit func(store.Item) error) error {
	rows, _ := tx.Query(ctx, `SELECT key, node, record, request, result FROM srgpd_calls ORDER BY id`) // Err reports the error
	defer rows.Close()
	for rows.Next() {
		r, err := scanRow(rows)
		r.Request.Body = r.request
		if err == nil {
			err = emit(store.Item{Call: &r.Record})
		}
		if err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	var kind byte
	var name, body []byte
	var keep uint64
	rows, _ = tx.Query(ctx, `SELECT kind, name, body, coalesce(keep, 0) FROM srgpd_kept ORDER BY kind DESC, name`)
	_, err := pgx.ForEachRow(rows, []any{&kind, &name, &body, &keep}, func() error {
		if kind == documentKind {
			return emit(store.Item{Document: &store.Document{Name: string(name), Body: body, Keep: layout.Time(keep)}})
		}
		session, err := layout.DecodeSession(string(name), body)
		if err != nil {
			return err
		}
		return emit(store.Item{Session: &session})
	})
	return err
}

// unused is alone, for a store that must have no node. None can join until it ends.
func (d *Database) unused(ctx context.Context, create bool, change func(pgx.Tx, meta) error) error {
	return d.with(ctx, func(conn *pgx.Conn) error {
		return d.alone(ctx, conn, create, func(tx pgx.Tx, m meta) error {
			if _, err := tx.Exec(ctx, `LOCK srgpd_nodes; DELETE FROM srgpd_nodes WHERE expires < now()`); err != nil {
				return err
			}
			var nodes int
			if err := tx.QueryRow(ctx, `SELECT count(*) FROM srgpd_nodes`).Scan(&nodes); err != nil {
				return err
			} else if nodes > 0 {
				return fmt.Errorf("%w %s: stop all %d, or if they were killed, wait for their leases to end", store.ErrInUse, d, nodes)
			}
			return change(tx, m)
		})
	})
}

// Import implements [store.Place].
func (d *Database) Import(ctx context.Context, contents store.Contents, takeBack bool) error {
	return d.unused(ctx, true, func(tx pgx.Tx, m meta) error {
		var used bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM srgpd_calls)`).Scan(&used); err != nil {
			return err
		}
		if returning := takeBack && m.moved != "" && bytes.Equal(m.secret, contents.Secret); used && !returning {
			return fmt.Errorf("%w %s", store.ErrNotEmpty, d)
		}
		statements := &pgx.Batch{}
		statements.Queue(`TRUNCATE ` + strings.Join(tables, ", "))
		statements.Queue(`UPDATE srgpd_meta SET secret = $1, epoch = $2, moved = '', floor = '0'`, contents.Secret, rand.Text())
		err := contents.InChunks(func(items []store.Item) error {
			queueItems(statements, contents.Secret, items)
			defer func() { statements = &pgx.Batch{} }()
			return tx.SendBatch(ctx, statements).Close()
		})
		if err == nil {
			_, err = tx.Exec(ctx, `INSERT INTO srgpd_counts SELECT endpoint, client, count(*) FILTER (WHERE state = 2), count(*) FILTER (WHERE state = 1)
				FROM srgpd_calls WHERE state < 3 GROUP BY endpoint, client; ANALYZE srgpd_calls`)
		}
		return err
	})
}

func queueItems(statements *pgx.Batch, secret []byte, items []store.Item) {
	var rows []*row
	for _, item := range items {
		switch {
		case item.Call != nil:
			rows = append(rows, &row{Record: *item.Call, key: digestOf(secret, item.Call.Key), request: item.Call.Request.Body, answered: true})
		case item.Session != nil:
			statements.Queue(putKept, sessionKind, []byte(item.Session.Token), layout.EncodeSession(*item.Session), nanos(item.Session.Keep))
		default:
			statements.Queue(putKept, documentKind, []byte(item.Document.Name), item.Document.Body, nanos(item.Document.Keep))
		}
	}
	queueInserts(statements, rows)
}

// MarkMoved implements [store.Place].
func (d *Database) MarkMoved(ctx context.Context, to string) (was string, err error) {
	err = d.unused(ctx, false, func(tx pgx.Tx, m meta) error {
		was = m.moved
		_, err := tx.Exec(ctx, `UPDATE srgpd_meta SET moved = $1`, to)
		return err
	})
	return was, err
}

// Compact implements [store.Place]. It rewrites the tables, which would stall any node.
func (d *Database) Compact(ctx context.Context) (before, after int64, err error) {
	if err := d.unused(ctx, false, func(pgx.Tx, meta) error { return nil }); err != nil {
		return 0, 0, err
	}
	err = d.with(ctx, func(conn *pgx.Conn) error {
		const size = `SELECT sum(pg_total_relation_size(t::regclass)) FROM unnest($1::text[]) t`
		if err := conn.QueryRow(ctx, size, tables).Scan(&before); err != nil {
			return err
		}
		if _, err := conn.Exec(ctx, `VACUUM (FULL, ANALYZE) `+strings.Join(tables, ", ")); err != nil {
			return err
		}
		return conn.QueryRow(ctx, size, tables).Scan(&after)
	})
	return before, after, err
}
