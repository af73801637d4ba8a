package postgres

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/srgpd/srgpd/internal/core/store"
)

// formatVersion changes whenever an older build could misread the store.
const formatVersion = 2

//go:embed schema.sql
var schema string

//go:embed format2.sql
var format2Schema string

var (
	format2Tables = []string{"srgpd_lines", "srgpd_queue", "srgpd_server", "srgpd_bodies"}
	tables        = append([]string{
		"srgpd_nodes", "srgpd_calls", "srgpd_counts", "srgpd_borrowed", "srgpd_feed", "srgpd_kept",
	}, format2Tables...)
)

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
	// These are set in the transaction that has made the store, or raised its version.
	created, upgraded bool
}

// readMeta refuses a store that is damaged or newer. Where there is none, the version is 0.
func (d *Database) readMeta(ctx context.Context, tx pgx.Tx) (m meta, err error) {
	const findTables = `SELECT to_regclass('srgpd_meta') IS NOT NULL,
		array(SELECT t FROM unnest($1::text[]) t WHERE to_regclass(t) IS NULL)`
	var hasMeta bool
	var missing []string
	if err := tx.QueryRow(ctx, findTables, tables).Scan(&hasMeta, &missing); err != nil {
		return m, err
	}
	if !hasMeta && len(missing) == len(tables) {
		return m, nil
	}
	if !hasMeta {
		return m, d.damaged("it has no table srgpd_meta")
	}
	// The version is read alone, since a newer format may have other columns.
	err = tx.QueryRow(ctx, `SELECT version FROM srgpd_meta`).Scan(&m.version)
	switch {
	case err != nil && !errors.Is(err, pgx.ErrNoRows):
		return m, err
	case m.version < 1:
		return m, d.damaged("it has no format version")
	case m.version > formatVersion:
		return m, fmt.Errorf("the store in %s has format %d, and this srgpd reads formats up to %d: use a newer srgpd",
			d, m.version, formatVersion)
	case len(missing) > 0 && (m.version > 1 || !slices.Equal(missing, format2Tables)):
		return m, d.damaged("it has no table " + missing[0])
	}
	err = tx.QueryRow(ctx, `SELECT secret, moved, epoch FROM srgpd_meta`).Scan(&m.secret, &m.moved, &m.epoch)
	return m, err
}

func (d *Database) damaged(cause string) error {
	return fmt.Errorf("the store in %s %w (%s); it has not been changed. "+
		"Use srgpd restore with another database, since an empty store would let old References run again",
		d, store.ErrDamaged, cause)
}

// prepare makes or upgrades the store for a node that is about to join.
func (d *Database) prepare(ctx context.Context) (prepared meta, err error) {
	err = d.exclusively(ctx, true, func(tx pgx.Tx, m meta) (err error) {
		if m.moved != "" {
			return store.Moved("the store in "+d.String(), m.moved)
		}
		if err := d.checkKeys(ctx, tx); err != nil {
			return err
		}
		if m.created {
			d.log.Info(store.MakingNew, "store", d.String())
		}
		if m.upgraded {
			// Every node is of the old format. Without its row it can write no call, and it cannot join again.
			if _, err := tx.Exec(ctx, `DELETE FROM srgpd_nodes`); err != nil {
				return err
			}
		}
		prepared = m
		prepared.epoch, err = renewFeed(ctx, tx, m)
		return err
	})
	return prepared, err
}

// exclusively runs change in a transaction that no other start or import overlaps, on
// a store that it has stamped with today's format. Without create, the store must be there.
func (d *Database) exclusively(ctx context.Context, create bool, change func(pgx.Tx, meta) error) error {
	const lock = `SELECT pg_advisory_xact_lock(hashtext('srgpd'), hashtext(coalesce(current_schema(), '')))`
	return d.withTx(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, lock); err != nil {
			return err
		}
		m, err := d.readMeta(ctx, tx)
		switch {
		case err != nil:
		case m.version == 0 && !create:
			err = fmt.Errorf("%w %s", store.ErrNoStore, d)
		case m.version == 0:
			m, err = createTables(ctx, tx)
		case m.version < formatVersion:
			m, err = upgrade(ctx, tx, m)
		}
		if err != nil {
			return err
		}
		return change(tx, m)
	})
}

func createTables(ctx context.Context, tx pgx.Tx) (meta, error) {
	if _, err := tx.Exec(ctx, schema+format2Schema); err != nil {
		return meta{}, err
	}
	m := meta{version: formatVersion, secret: make([]byte, 32), epoch: rand.Text(), created: true}
	rand.Read(m.secret)
	_, err := tx.Exec(ctx, `INSERT INTO srgpd_meta (version, secret, epoch) VALUES ($1, $2, $3)`, m.version, m.secret, m.epoch)
	return m, err
}

// upgrade reads only the calls that are queued. Records of format 1 are read where they lie.
func upgrade(ctx context.Context, tx pgx.Tx, m meta) (meta, error) {
	m.version = formatVersion
	m.upgraded = true
	if _, err := tx.Exec(ctx, format2Schema); err != nil {
		return m, err
	}
	_, err := tx.Exec(ctx, `UPDATE srgpd_meta SET version = $1`, m.version)
	return m, err
}

// renewFeed empties a feed whose transaction numbers are those of another
// server, as after pg_dump and pg_restore. It returns the epoch.
func renewFeed(ctx context.Context, tx pgx.Tx, m meta) (string, error) {
	const isForeign = `SELECT greatest(floor, (` + latestXID + `)) >= pg_snapshot_xmax(pg_current_snapshot()) FROM srgpd_meta`
	var foreign bool
	err := tx.QueryRow(ctx, isForeign).Scan(&foreign)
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
