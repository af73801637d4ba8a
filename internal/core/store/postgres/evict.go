package postgres

import (
	"context"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"
)

// longestLease is the most that the settings allow.
const longestLease = time.Hour

// sighting is when another node's row was first seen as it is, by this machine's monotonic clock.
type sighting struct{ expires, at time.Time }

// evictSilentNodes deletes the rows of nodes that have stopped renewing. The database's clock
// can jump, so it is not enough that a row has expired: it must also have been seen to stand still.
// It reports no failure, since it runs again after the next renewal.
func (s *Store) evictSilentNodes(ctx context.Context, seen map[int64]sighting) {
	ctx, cancel := context.WithTimeout(ctx, max(s.place.lease/4, time.Second))
	defer cancel()
	_ = acquireOn(ctx, s.writePool, s.link.accepted.Load(), func(conn *pgx.Conn) error {
		silent, err := s.findSilentNodes(ctx, conn, seen)
		if err != nil || silent == nil {
			return err
		}
		const stillSilent = `id = ANY($1) AND expires NOT BETWEEN now() AND now() + $2`
		// A node that stopped while it was being sent rows holds locks, and is not idle.
		_, _ = conn.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM srgpd_nodes, LATERAL (SELECT pid FROM pg_stat_activity
			WHERE application_name = application AND backend_xid IS NOT NULL) a WHERE `+stillSilent, silent, 2*longestLease)
		_, err = conn.Exec(ctx, `DELETE FROM srgpd_nodes
			WHERE id IN (SELECT id FROM srgpd_nodes WHERE `+stillSilent+` FOR UPDATE SKIP LOCKED)`, silent, 2*longestLease)
		return err
	})
}

// findSilentNodes brings seen up to date, and returns the expired nodes that have missed two renewals.
func (s *Store) findSilentNodes(ctx context.Context, conn *pgx.Conn, seen map[int64]sighting) (silent []int64, _ error) {
	s.lease.mu.Lock()
	// After an outage of the database every lease has expired, and the living need time to renew.
	steady := time.Since(s.lease.lastTrouble) > s.place.lease/2
	s.lease.mu.Unlock()

	before := maps.Clone(seen)
	clear(seen)
	var id int64
	var expires time.Time
	var expired bool
	const all = `SELECT id, expires, expires NOT BETWEEN now() AND now() + $1 FROM srgpd_nodes`
	rows, _ := conn.Query(ctx, all, 2*longestLease) // ForEachRow reports the error
	_, err := pgx.ForEachRow(rows, []any{&id, &expires, &expired}, func() error {
		seen[id] = before[id]
		if !seen[id].expires.Equal(expires) {
			seen[id] = sighting{expires: expires, at: time.Now()}
		}
		if steady && expired && time.Since(seen[id].at) > s.place.lease/2 {
			silent = append(silent, id)
		}
		return nil
	})
	return silent, err
}
