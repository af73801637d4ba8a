package postgres

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/backoff"
)

// A node is alive while it has a row, which it renews four times in a lease. Any
// node deletes rows that have expired by the database's clock. That is the fence:
// every write locks its node's row first, and fails if the row is gone. A node
// that finds itself deleted joins again as a new one, and what it had been
// running stays orphaned.

// lease is what this node knows of its own.
type lease struct {
	// renewing is held through a renewal.
	renewing sync.Mutex
	// mu guards the rest.
	mu    sync.Mutex
	node  int64
	leads bool
	// These are by this machine's clock, and err on the short side.
	joined, renewed time.Time
	// lastTrouble is when a renewal last failed, or came late.
	lastTrouble time.Time
}

var (
	errEvicted  = errors.New("this node's lease has been taken away")
	errReplaced = errors.New("the store has been upgraded, migrated or replaced under this node, which must be restarted")
)

// sameStore is true of the row of srgpd_meta while it has the version $1 and the secret $2.
const sameStore = `version = $1 AND secret = $2 AND moved = ''`

func (s *Store) node() int64 {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	return s.lease.node
}

// Holds implements [store.Cluster].
func (s *Store) Holds(since time.Time) bool {
	l := &s.lease
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.node != 0 && !since.Before(l.joined) && time.Since(l.renewed) < s.place.lease
}

// Leads implements [store.Cluster]. The oldest node does.
func (s *Store) Leads() bool {
	holds := s.Holds(time.Now())
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	return holds && s.lease.leads
}

// dropLease lets a node's row expire, and so orphans whatever it has set running.
func (s *Store) dropLease(node int64) {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	if s.lease.node == node {
		s.lease.node = 0
	}
}

// renew extends this node's lease, or else joins as a new node.
func (s *Store) renew(ctx context.Context) error {
	l := &s.lease
	term := s.place.lease
	l.renewing.Lock()
	defer l.renewing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, max(term/2, connectTimeout))
	defer cancel()
	began := time.Now()
	was := s.node()
	node, leads, err := s.extendOrJoin(ctx, was)

	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil || time.Since(l.renewed) > term/2 {
		l.lastTrouble = time.Now()
	}
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return errReplaced
	case err != nil:
		return err
	case node != was:
		l.joined = began
	case l.node != was:
		return errEvicted // the lease was dropped meanwhile
	}
	l.node = node
	l.leads = leads
	l.renewed = began
	return nil
}

// extendOrJoin returns pgx.ErrNoRows if the store is no longer the one that was opened.
func (s *Store) extendOrJoin(ctx context.Context, was int64) (node int64, leads bool, err error) {
	const (
		returning = ` RETURNING id, NOT EXISTS (SELECT FROM srgpd_nodes older WHERE older.id < n.id)`
		extend    = `UPDATE srgpd_nodes n SET expires = now() + $3 FROM srgpd_meta WHERE id = $4 AND ` + sameStore + returning
		join      = `INSERT INTO srgpd_nodes AS n (application, expires)
			SELECT current_setting('application_name'), now() + $3 FROM srgpd_meta WHERE ` + sameStore + returning
	)
	err = s.writePool.QueryRow(ctx, extend, s.meta.version, s.meta.secret, s.place.lease, was).Scan(&node, &leads)
	if errors.Is(err, pgx.ErrNoRows) {
		s.dropLease(was)
		err = s.writePool.QueryRow(ctx, join, s.meta.version, s.meta.secret, s.place.lease).Scan(&node, &leads)
	}
	return node, leads, err
}

func (s *Store) keepLease(ctx context.Context) {
	term := s.place.lease
	pause := term / 4
	for backoff.Sleep(ctx, pause) {
		if s.renew(ctx) != nil {
			pause = term / 20
			s.writePool.Reset()
			continue
		}
		pause = term / 4
		s.lease.mu.Lock()
		steady := time.Since(s.lease.lastTrouble) > term/2
		s.lease.mu.Unlock()
		// After an outage of the database every lease has expired, and the living need time to renew.
		if steady {
			s.deleteExpiredNodes(ctx)
		}
	}
}

// deleteExpiredNodes reports no failure, since it runs again after the next renewal.
func (s *Store) deleteExpiredNodes(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, s.place.lease/4)
	defer cancel()
	// A node that stopped while it was being sent rows holds locks, and is not idle.
	_, _ = s.writePool.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM srgpd_nodes, LATERAL (SELECT pid FROM pg_stat_activity
		WHERE application_name = application AND backend_xid IS NOT NULL) a WHERE expires < now()`)
	_, _ = s.writePool.Exec(ctx, `DELETE FROM srgpd_nodes
		WHERE id IN (SELECT id FROM srgpd_nodes WHERE expires < now() FOR UPDATE SKIP LOCKED)`)
}

// leave spares the others the wait for this node's lease.
func (s *Store) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = s.writePool.Exec(ctx, `DELETE FROM srgpd_nodes WHERE id = $1`, s.node()) // or else it expires
}
