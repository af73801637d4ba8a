package postgres

import (
	"context"
	"errors"
	"fmt"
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

// leastSilence is how long a renewal must go unanswered before the database is given up on, however short the lease.
const leastSilence = 3 * time.Second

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
	// left is set once last has been looked for on another server, until the next renewal.
	last lastWrites
	left bool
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

// renewal is what the database says to one.
type renewal struct {
	server      server
	node        int64
	expires     time.Time
	leads       bool
	synchronous bool
	// usable is false while a failover is being checked.
	usable bool
}

// renew extends this node's lease, or else joins as a new node. It also finds out whether the database may be used.
func (s *Store) renew(ctx context.Context) error {
	l := &s.lease
	l.renewing.Lock()
	defer l.renewing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, s.renewalTimeout())
	defer cancel()
	began := time.Now()
	was := s.node()
	var r renewal
	err := acquire(ctx, s.writePool, func(conn *pgx.Conn) (err error) {
		r, err = s.extendOrJoin(ctx, conn, was)
		return err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		s.noteSilence()
		err = fmt.Errorf("%w: %w", errSilent, err)
	}
	if err == nil && !r.usable && s.link.accepted.Swap(nil) != nil {
		s.place.log.Warn(errFailover.Error() + ", so calls are refused")
	}
	if err := s.noteRenewal(r, was, began, err); err != nil {
		return err
	}
	return s.noteAnswer(r)
}

// renewalTimeout ends just before the lease does. With no lease to lose, it allows for trying every host.
func (s *Store) renewalTimeout() time.Duration {
	s.lease.mu.Lock()
	renewed := s.lease.renewed
	s.lease.mu.Unlock()
	if renewed.IsZero() || s.link.context().Err() != nil {
		connecting := time.Duration(s.place.hosts) * s.place.config.ConnConfig.ConnectTimeout
		return connecting + max(s.place.lease/2, leastSilence)
	}
	return max(s.place.lease*9/10-time.Since(renewed), leastSilence)
}

// noteRenewal brings the lease into line with how a renewal ended.
func (s *Store) noteRenewal(r renewal, was int64, began time.Time, err error) error {
	l := &s.lease
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil || !r.usable || time.Since(l.renewed) > s.place.lease/2 {
		l.lastTrouble = time.Now()
	}
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return errReplaced
	case err != nil:
		return err
	case r.node != was:
		l.joined = began
	case l.node != was:
		return errEvicted // the lease was dropped meanwhile
	}
	l.node = r.node
	l.leads = r.leads
	l.renewed = began
	if l.last.server != r.server {
		l.last = lastWrites{server: r.server}
	}
	l.left = false
	l.last.node = r.node
	l.last.expires = r.expires
	return nil
}

// noteSilence fails all that waits for the database, and all that comes until it answers.
func (s *Store) noteSilence() {
	if s.link.setAnswering(false) {
		s.place.log.Error(errSilent.Error() + ", so calls are refused")
	}
}

// noteAnswer opens the link after a renewal, unless a failover is being checked.
func (s *Store) noteAnswer(r renewal) error {
	if s.link.setAnswering(true) {
		s.place.log.Info("the database answers again")
	}
	s.link.synchronous.Store(r.synchronous)
	if !r.usable {
		return errFailover
	}
	if !s.hasAccepted(r.server) {
		s.link.accepted.Store(&r.server)
	}
	return nil
}

func (s *Store) hasAccepted(on server) bool {
	accepted := s.link.accepted.Load()
	return accepted != nil && *accepted == on
}

// extendOrJoin returns pgx.ErrNoRows if the store is no longer the one that was opened.
func (s *Store) extendOrJoin(ctx context.Context, conn *pgx.Conn, was int64) (r renewal, err error) {
	const (
		returning = ` RETURNING id, expires, NOT EXISTS (SELECT FROM srgpd_nodes older WHERE older.id < n.id),
			current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') <> 'local'`
		extend = `UPDATE srgpd_nodes n SET expires = now() + $3 FROM srgpd_meta
			WHERE application = $4 AND id = $5 AND ` + sameStore + returning
		join = `INSERT INTO srgpd_nodes AS n (application, expires)
			SELECT $4, now() + $3 FROM srgpd_meta WHERE ` + sameStore + returning
	)
	r = renewal{server: sessionOf(conn.PgConn()).server, usable: true}
	if !s.hasAccepted(r.server) {
		r.usable, err = s.examine(ctx, conn)
		if err != nil {
			return r, err
		}
	}
	args := []any{s.meta.version, s.meta.secret, s.place.lease, s.application}
	results := []any{&r.node, &r.expires, &r.leads, &r.synchronous}
	err = conn.QueryRow(ctx, extend, append(args, was)...).Scan(results...)
	if !errors.Is(err, pgx.ErrNoRows) {
		return r, err
	}
	s.dropLease(was)
	err = conn.QueryRow(ctx, join, args...).Scan(results...)
	if err == nil && r.usable { // its row may have been deleted by a node that has found writes missing
		r.usable, err = s.examine(ctx, conn)
	}
	return r, err
}

func (s *Store) keepLease(ctx context.Context) {
	term := s.place.lease
	pause := term / 4
	others := map[int64]sighting{}
	for backoff.Sleep(ctx, pause) {
		if err := s.renewAndRecover(ctx); err != nil {
			pause = term / 20
			if worthRetrying(err) {
				s.writePool.Reset()
			}
			continue
		}
		pause = term / 4
		s.evictSilentNodes(ctx, others)
	}
}

// leave spares the others the wait for this node's lease.
func (s *Store) leave() {
	ctx, cancel := s.whileAnswering(time.Second)
	defer cancel()
	_ = acquireOn(ctx, s.writePool, s.link.accepted.Load(), func(conn *pgx.Conn) error { // or else it expires
		_, err := conn.Exec(ctx, `DELETE FROM srgpd_nodes WHERE id = $1`, s.node())
		return err
	})
}
