package postgres

import (
	"context"
	"errors"
	"math"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Condition implements [store.Disk]. A full disk is the server's to report.
func (s *Store) Condition() store.Condition { return store.Condition{Damaged: s.damage.Found()} }

// noteDamage remembers an error that tells of damage, and returns any error as it is.
func (s *Store) noteDamage(err error) error { return s.damage.Note(s.place.log, err) }

func (r *row) isDamaged() bool { return errors.Is(r.unreadable, store.ErrDamaged) }

// setAside takes calls whose records are damaged out of every queue, which they would hold up. The records
// stay as they are, so their References stay taken. Each statement locks one row, and so cannot deadlock with a batch.
func (s *Store) setAside(ctx context.Context, damaged []*row) error {
	const (
		dequeue = `DELETE FROM srgpd_queue WHERE key = $1`
		unlist  = `UPDATE srgpd_calls SET node = NULL, receiver = NULL, since = $2 WHERE key = $1`
	)
	for _, r := range damaged {
		_ = s.noteDamage(r.unreadable)
		if _, err := s.exec(ctx, dequeue, r.key); err != nil {
			return err
		}
		if _, err := s.exec(ctx, unlist, r.key, int64(math.MaxInt64)); err != nil {
			return err
		}
	}
	return nil
}

// soundRecords returns the calls that a statement of selectRecord finds, and sets aside those that are damaged.
func (s *Store) soundRecords(ctx context.Context, sql string, args ...any) ([]call.Record, error) {
	rows, err := query(ctx, s, s.place.scanRow, sql, args...)
	if err != nil {
		return nil, err
	}
	var records []call.Record
	var damaged []*row
	for _, r := range rows {
		switch {
		case r.isDamaged():
			damaged = append(damaged, r)
		case r.unreadable != nil:
			return nil, r.unreadable
		default:
			records = append(records, r.Record)
		}
	}
	return records, s.setAside(ctx, damaged)
}
