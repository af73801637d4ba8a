package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// EncryptWith comes before the database is used.
func (d *Database) EncryptWith(keys *keyring.Ring) { d.cipher.Keys = keys }

// Keyring implements [store.Place].
func (d *Database) Keyring() *keyring.Ring { return d.cipher.Keys }

const whereKeyDocuments = `WHERE kind = 'd' AND name >= '` + layout.KeyPrefix + `' AND name < '` + layout.KeyPrefix + `~'`

// checkKeys refuses a store that has been encrypted with a key which this node lacks, and notes the one that it will use.
func (d *Database) checkKeys(ctx context.Context, tx pgx.Tx) error {
	rows, _ := tx.Query(ctx, selectKept+whereKeyDocuments) // CollectRows reports the error
	found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[keptRow])
	if err != nil {
		return err
	}
	for _, row := range found {
		if err := d.cipher.CheckKeyDocument(string(row.Name), row.Body); err != nil {
			return fmt.Errorf("cannot open the store in %s: %w", d, err)
		}
	}
	return d.registerKey(ctx, tx)
}

func (d *Database) registerKey(ctx context.Context, tx pgx.Tx) error {
	first := d.cipher.KeyDocument()
	if first == nil {
		return nil
	}
	row := d.documentRow(*first)
	_, err := tx.Exec(ctx, putKept, row.Kind, row.Name, row.Body, row.Keep)
	return err
}

// forgetOldKeys ends a rewrite of everything.
func (d *Database) forgetOldKeys(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `DELETE FROM srgpd_kept `+whereKeyDocuments); err != nil {
		return err
	}
	return d.registerKey(ctx, tx)
}

// queueReseal writes a call again under the first key, with whichever body it has.
func queueReseal(statements *pgx.Batch, id int64, c *layout.Call, record []byte) {
	column := "request"
	body := c.SealRequest(c.Request.Body)
	if c.State == call.Done {
		column = "result"
		body = c.SealResult(c.Result.Body)
	}
	if len(body) == 0 {
		statements.Queue(`UPDATE srgpd_calls SET record = $2 WHERE id = $1`, id, record)
		return
	}
	statements.Queue(`WITH apart AS (
			UPDATE srgpd_bodies SET body = $3 WHERE pointer = (SELECT `+pointerIn(column)+` FROM srgpd_calls WHERE id = $1))
		UPDATE srgpd_calls SET record = $2, `+column+` = coalesce(`+pointerIn(column)+`, $3) WHERE id = $1`, id, record, body)
}
