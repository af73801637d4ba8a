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
	// renewing is held through a renewal, and mu for the rest.
	renewing, mu sync.Mutex
	node         int64
	leads        bool
	// These are by this machine's clock, and err on the short side.
	joined, renewed time.Time
	// steady is when this node last had trouble in renewing.
	steady time.Time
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

// disown lets a node's row expire, and so orphans whatever it has set running.
func (s *Store) disown(node int64) {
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
	const returning = ` RETURNING id, NOT EXISTS (SELECT FROM srgpd_nodes older WHERE older.id < n.id)`
	var node int64
	var leads bool
	err := s.own.QueryRow(ctx, `UPDATE srgpd_nodes n SET expires = now() + $3 FROM srgpd_meta WHERE id = $4 AND `+sameStore+returning,
		s.meta.version, s.meta.secret, term, was).Scan(&node, &leads)
	if errors.Is(err, pgx.ErrNoRows) {
		s.disown(was)
		err = s.own.QueryRow(ctx, `INSERT INTO srgpd_nodes AS n (application, expires)
			SELECT current_setting('application_name'), now() + $3 FROM srgpd_meta WHERE `+sameStore+returning,
			s.meta.version, s.meta.secret, term).Scan(&node, &leads)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil || time.Since(l.renewed) > term/2 {
		l.steady = time.Now()
	}
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return errReplaced
	case err != nil:
		return err
	case node != was:
		l.joined = began
	case l.node != was:
		return errEvicted // it was disowned meanwhile
	}
	l.node = node
	l.leads = leads
	l.renewed = began
	return nil
}

func (s *Store) keepLease(ctx context.Context) {
	term := s.place.lease
	for pause := term / 4; backoff.Sleep(ctx, pause); {
		pause = term / 4
		if s.renew(ctx) != nil {
			pause = term / 20
			s.own.Reset()
			continue
		}
		s.lease.mu.Lock()
		steady := time.Since(s.lease.steady) > term/2
		s.lease.mu.Unlock()
		// After an outage of the database every lease has expired, and the living need time to renew.
		if steady {
			s.reap(ctx)
		}
	}
}

// reap deletes the nodes whose leases have expired. If it fails, the next one will do.
func (s *Store) reap(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, s.place.lease/4)
	defer cancel()
	// A node that stopped while it was being sent rows holds locks, and is not idle.
	_, _ = s.own.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM srgpd_nodes, LATERAL (SELECT pid FROM pg_stat_activity
		WHERE application_name = application AND backend_xid IS NOT NULL) a WHERE expires < now()`)
	_, _ = s.own.Exec(ctx, `DELETE FROM srgpd_nodes WHERE id IN (SELECT id FROM srgpd_nodes WHERE expires < now() FOR UPDATE SKIP LOCKED)`)
}

// leave spares the others the wait for this node's lease.
func (s *Store) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = s.own.Exec(ctx, `DELETE FROM srgpd_nodes WHERE id = $1`, s.node()) // or else it expires
}
