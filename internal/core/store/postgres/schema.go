package postgres

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/srgpd/srgpd/internal/core/store"
)

//go:embed format1.sql
var format1 string

// migrations lead from each format to the next. A released one never changes.
var migrations = []string{format1}

var tables = []string{"srgpd_nodes", "srgpd_calls", "srgpd_counts", "srgpd_borrowed", "srgpd_feed", "srgpd_kept"}

// SQLSTATEs.
const (
	readOnly = "25006"
	noRights = "42501"
)

// meta is the store's one row about itself.
type meta struct {
	version      int
	secret       []byte
	moved, epoch string
}

// readMeta refuses a store that is damaged or newer. Where there is none, the version is 0.
func (d *Database) readMeta(ctx context.Context, tx pgx.Tx) (m meta, err error) {
	var stamped bool
	var missing []string
	err = tx.QueryRow(ctx, `SELECT to_regclass('srgpd_meta') IS NOT NULL, array(SELECT t FROM unnest($1::text[]) t WHERE to_regclass(t) IS NULL)`, tables).Scan(&stamped, &missing)
	if err != nil || !stamped && len(missing) == len(tables) {
		return m, err
	}
	damaged := func(cause string) error {
		return fmt.Errorf("the store in %s is damaged (%s); it has not been changed. Use srgpd restore with another database, since an empty store would let old References run again", d, cause)
	}
	if !stamped {
		return m, damaged("it has no table srgpd_meta")
	}
	// A newer format may have other columns.
	switch err := tx.QueryRow(ctx, `SELECT version FROM srgpd_meta`).Scan(&m.version); {
	case errors.Is(err, pgx.ErrNoRows), err == nil && m.version < 1:
		return m, damaged("it has no format version")
	case err != nil:
		return m, err
	case m.version > len(migrations):
		return m, fmt.Errorf("the store in %s has format %d, and this srgpd reads formats up to %d: use a newer srgpd", d, m.version, len(migrations))
	case m.version == len(migrations) && len(missing) > 0:
		return m, damaged("it has no table " + missing[0])
	}
	return m, tx.QueryRow(ctx, `SELECT secret, moved, epoch FROM srgpd_meta`).Scan(&m.secret, &m.moved, &m.epoch)
}

// alone runs change in a transaction that no other start or import overlaps, on
// a store of today's format. Without create, the store must be there.
func (d *Database) alone(ctx context.Context, conn *pgx.Conn, create bool, change func(pgx.Tx, meta) error) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('srgpd'), hashtext(coalesce(current_schema(), '')))`); err != nil {
			return err
		}
		m, err := d.readMeta(ctx, tx)
		switch {
		case err != nil:
			return err
		case m.version == 0 && !create:
			return fmt.Errorf("%w %s", store.ErrNoStore, d)
		case m.version < len(migrations):
			m, err = migrate(ctx, tx, m)
			if err != nil {
				return err
			}
		}
		return change(tx, m)
	})
}

func migrate(ctx context.Context, tx pgx.Tx, m meta) (meta, error) {
	for _, migration := range migrations[m.version:] {
		if _, err := tx.Exec(ctx, migration); err != nil {
			return m, err
		}
	}
	var err error
	if m.version == 0 {
		m.secret = make([]byte, 32)
		m.epoch = rand.Text()
		rand.Read(m.secret)
		_, err = tx.Exec(ctx, `INSERT INTO srgpd_meta (version, secret, epoch) VALUES ($1, $2, $3)`, len(migrations), m.secret, m.epoch)
	} else {
		_, err = tx.Exec(ctx, `UPDATE srgpd_meta SET version = $1`, len(migrations))
	}
	m.version = len(migrations)
	return m, err
}

// renewFeed empties a feed whose transaction numbers are those of another
// server, as after pg_dump and pg_restore. It returns the epoch.
func renewFeed(ctx context.Context, tx pgx.Tx, m meta) (string, error) {
	var foreign bool
	err := tx.QueryRow(ctx, `SELECT greatest(floor, (`+latestXID+`)) >= pg_snapshot_xmax(pg_current_snapshot()) FROM srgpd_meta`).Scan(&foreign)
	if err != nil || !foreign {
		return m.epoch, err
	}
	epoch := rand.Text()
	_, err = tx.Exec(ctx, `WITH emptied AS (DELETE FROM srgpd_feed) UPDATE srgpd_meta SET epoch = $1, floor = '0'`, epoch)
	return epoch, err
}

// isRefusal reports whether the server understood a statement, and would refuse it again.
// A session that can only read is no such case: a new one may reach the primary.
func isRefusal(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.SeverityUnlocalized == "ERROR" && refusal.Code != readOnly
}
