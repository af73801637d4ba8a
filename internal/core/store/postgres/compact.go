package postgres

import (
	"bytes"
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// rewriteStep is how many rows are read before those that need it are written again.
const rewriteStep = 1000

// Compact implements [store.Place]. It rewrites the tables, which would stall any node.
func (d *Database) Compact(ctx context.Context) (before, after int64, err error) {
	const size = `SELECT sum(pg_total_relation_size(t::regclass)) FROM unnest($1::text[]) t`
	err = d.withoutNodes(ctx, false, func(tx pgx.Tx, _ meta) error {
		if err := tx.QueryRow(ctx, size, tables).Scan(&before); err != nil {
			return err
		}
		// Format 1 had its queue in this index. An upgrade leaves it, since dropping it would wait for any backup.
		if _, err := tx.Exec(ctx, `DROP INDEX IF EXISTS srgpd_calls_endpoint_client_due_id_idx`); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM srgpd_bodies WHERE node IS NOT NULL`); err != nil {
			return err
		}
		if err := d.rewriteCalls(ctx, tx); err != nil {
			return err
		}
		if err := d.rewriteKept(ctx, tx); err != nil {
			return err
		}
		return d.forgetOldKeys(ctx, tx)
	})
	if err != nil {
		return 0, 0, err
	}
	err = d.withConn(ctx, func(conn *pgx.Conn) error {
		if _, err := conn.Exec(ctx, `VACUUM (FULL, ANALYZE) `+strings.Join(tables, ", ")); err != nil {
			return err
		}
		return conn.QueryRow(ctx, size, tables).Scan(&after)
	})
	return before, after, err
}

// rewriteCalls checks every call, and updates each record that is not as it would be written today.
func (d *Database) rewriteCalls(ctx context.Context, tx pgx.Tx) error {
	bodies, err := wholeBodies(ctx, tx)
	if err != nil {
		return err
	}
	// A page ends early if its bodies are large, since they may all be written again.
	size := `coalesce(` + sizeOf("request") + `, ` + sizeOf("result") + `, 0)`
	page := `SELECT id, key, record, ` + bodies + ` FROM (
		SELECT *, sum(size) OVER (ORDER BY id) - size AS before FROM (
			SELECT *, ` + size + ` AS size FROM srgpd_calls WHERE id > $1 ORDER BY id LIMIT $2
		) sized) summed WHERE before < $3 ORDER BY id`
	var id int64
	var r row
	var record, result []byte
	for {
		var updates pgx.Batch
		rows, _ := tx.Query(ctx, page, id, rewriteStep, statementSize) // ForEachRow reports the error
		read, err := pgx.ForEachRow(rows, []any{&id, &r.key, &record, &r.request, &result}, func() error {
			r.decode(d.cipher, record, result)
			whole, err := r.withBodies()
			if err != nil {
				return err
			}
			stored := d.cipher.NewCall(whole)
			rewritten := layout.EncodeCall(stored)
			if d.cipher.Keys != nil {
				queueReseal(&updates, id, &stored, rewritten)
			} else if !bytes.Equal(rewritten, record) {
				updates.Queue(`UPDATE srgpd_calls SET record = $2 WHERE id = $1`, id, rewritten)
			}
			return nil
		})
		if err != nil || read.RowsAffected() == 0 {
			return err
		}
		if err := tx.SendBatch(ctx, &updates).Close(); err != nil {
			return err
		}
	}
}

// rewriteKept does the same for sessions and documents.
func (d *Database) rewriteKept(ctx context.Context, tx pgx.Tx) error {
	const page = selectKept + `WHERE (kind, name) > ($1, $2) ORDER BY kind, name LIMIT $3`
	last := keptRow{Name: []byte{}}
	for {
		rows, _ := tx.Query(ctx, page, last.Kind, last.Name, rewriteStep) // CollectRows reports the error
		stored, err := pgx.CollectRows(rows, pgx.RowToStructByPos[keptRow])
		if err != nil || len(stored) == 0 {
			return err
		}
		var updates pgx.Batch
		for _, old := range stored {
			item, err := old.item(d.cipher)
			if err != nil {
				return err
			}
			if rewritten := d.keptRowOf(item); !bytes.Equal(rewritten.Body, old.Body) {
				updates.Queue(`UPDATE srgpd_kept SET body = $3 WHERE kind = $1 AND name = $2`, old.Kind, old.Name, rewritten.Body)
			}
		}
		if err := tx.SendBatch(ctx, &updates).Close(); err != nil {
			return err
		}
		last = stored[len(stored)-1]
	}
}
