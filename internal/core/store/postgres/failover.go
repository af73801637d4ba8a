package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// A standby that lagged is an old copy of the store, whose queued calls may have run since.
// So a node uses no server that it has not examined.
//
// Each node remembers its last writes, and looks for them on any server that is new to it.
// The store remembers its server's timeline, so a node that has just started sees a promotion
// too. A promoted server is accepted once every node that it lists has found its writes there, or
// once one has, if the old primary waited for a standby. If any node's are missing, or a lease
// passes without that proof, the unfinished calls become unknown, as they do in a restore.

const doubtCause = "the database failed over to a copy that may lack writes, in which the call was unfinished"

// lastWrites are the latest of a node's that a server has acknowledged.
type lastWrites struct {
	server server
	// These are from a renewal.
	node    int64
	expires time.Time
	// These name a batch's row of the feed, unless xid is 0.
	xid     uint64
	xidNode int64
}

// evidence is what a node's last writes show of a server.
type evidence uint8

const (
	noEvidence evidence = iota
	writesFound
	writesMissing
)

// serverRow is srgpd_server.
type serverRow struct {
	Timeline int64
	// Awaited is nil unless a promotion has yet to be decided on.
	Awaited      []string
	Overdue      bool
	Doubted      string
	DoubtThrough *int64
}

func (s *Store) lastServer() server {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	return s.lease.last.server
}

// leaveFor returns the writes to look for on a server. No other's word counts from now on.
func (s *Store) leaveFor(on server) lastWrites {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	s.lease.left = s.lease.last.server != on
	return s.lease.last
}

// noteCommit remembers a batch that a server has acknowledged, unless the node has left that server.
func (s *Store) noteCommit(b *batch, on *server) bool {
	l := &s.lease
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.left || l.last.server != *on {
		return false
	}
	if len(b.entries) > 0 {
		l.last.xid = b.xid
		l.last.xidNode = b.node
	}
	return true
}

// examine does this node's part in deciding on a server, and reports whether it may be used.
func (s *Store) examine(ctx context.Context, conn *pgx.Conn) (usable bool, err error) {
	on := sessionOf(conn.PgConn()).server
	var row serverRow
	var epoch, doubt string
	var waited bool
	err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) (err error) {
		row, err = s.lockServerRow(ctx, tx, on)
		if err != nil {
			return err
		}
		found, err := s.lookForWrites(ctx, tx, on)
		if err != nil {
			return err
		}
		waited = row.Awaited != nil
		doubt = s.decide(&row, found, on)
		if _, err := tx.Exec(ctx, `UPDATE srgpd_server SET awaited = $1`, row.Awaited); err != nil {
			return err
		}
		if doubt != "" {
			if err := s.beginDoubt(ctx, tx, on, doubt); err != nil {
				return err
			}
		}
		return tx.QueryRow(ctx, `SELECT epoch FROM srgpd_meta`).Scan(&epoch)
	})
	if err != nil {
		return false, err
	}
	s.epoch.Store(&epoch)
	switch {
	case doubt != "":
		s.place.log.Error("the database has failed over, and may have lost writes: its unfinished calls become unknown, "+
			"and a call that it lacks runs again if it is sent again", "cause", doubt, "timeline", on.timeline)
		return false, nil
	case waited && row.Awaited == nil:
		s.place.log.Warn("the database has failed over, and has lost no write", "timeline", on.timeline)
	}
	return row.Awaited == nil && row.DoubtThrough == nil, nil
}

// lockServerRow brings the row up to date with the server's timeline, and reads it.
func (s *Store) lockServerRow(ctx context.Context, tx pgx.Tx, on server) (serverRow, error) {
	const promoted = `UPDATE srgpd_server SET awaited = array(SELECT application FROM srgpd_nodes), awaited_until = now() + $2
		WHERE timeline > 0 AND timeline < $1`
	if _, err := tx.Exec(ctx, `LOCK srgpd_server IN EXCLUSIVE MODE`); err != nil {
		return serverRow{}, err
	}
	if _, err := tx.Exec(ctx, promoted, on.timeline, s.place.lease); err != nil {
		return serverRow{}, err
	}
	const read = `UPDATE srgpd_server SET timeline = $1
		RETURNING timeline, awaited, awaited_until < now(), doubted, doubt_through`
	rows, _ := tx.Query(ctx, read, on.timeline) // the next line reports the error
	return pgx.CollectExactlyOneRow(rows, pgx.RowToStructByPos[serverRow])
}

// lookForWrites has no evidence if the node has just started, or has been on this server already.
func (s *Store) lookForWrites(ctx context.Context, tx pgx.Tx, on server) (evidence, error) {
	last := s.leaveFor(on)
	if last.node == 0 || last.server == on {
		return noEvidence, nil
	}
	const look = `SELECT $1 <= floor OR epoch <> $2 OR EXISTS (SELECT FROM srgpd_feed WHERE xid = $1 AND node = $3),
		(SELECT expires >= $4 FROM srgpd_nodes WHERE id = $5 AND application = $6) FROM srgpd_meta`
	var hasBatch bool
	var hasRenewal *bool // which is nil if the node's row is gone, as it may rightly be
	err := tx.QueryRow(ctx, look, last.xid, *s.epoch.Load(), last.xidNode, last.expires, last.node, s.application).
		Scan(&hasBatch, &hasRenewal)
	switch {
	case !hasBatch, hasRenewal != nil && !*hasRenewal:
		return writesMissing, err
	case hasRenewal == nil:
		return noEvidence, err
	}
	return writesFound, err
}

// decide takes this node off those that are awaited, and returns why the server must be doubted, or "".
func (s *Store) decide(row *serverRow, found evidence, on server) (doubt string) {
	if found == writesFound {
		row.Awaited = slices.DeleteFunc(row.Awaited, func(name string) bool { return name == s.application })
		if len(row.Awaited) == 0 || s.link.synchronous.Load() {
			row.Awaited = nil
		}
	}
	switch {
	case found == writesMissing && row.Doubted != on.String():
		return "it lacks writes that this node had made"
	case row.Awaited != nil && (len(row.Awaited) == 0 || row.Overdue):
		return "the nodes that used the old primary have not all confirmed that their writes are there"
	}
	return ""
}

// beginDoubt fences off every node until the calls have been gone through, and ends the watchers' checkpoints.
func (s *Store) beginDoubt(ctx context.Context, tx pgx.Tx, on server, cause string) error {
	entry := s.place.documentRow(*audit.Entry{At: time.Now(), Action: "failover", Note: cause}.Document())
	var statements pgx.Batch
	statements.Queue(`DELETE FROM srgpd_nodes`)
	statements.Queue(`UPDATE srgpd_server
		SET awaited = NULL, doubted = $1, doubt_through = (SELECT coalesce(max(id), 0) FROM srgpd_calls)`, on.String())
	statements.Queue(`UPDATE srgpd_meta SET epoch = $1`, rand.Text())
	statements.Queue(`DELETE FROM srgpd_kept WHERE kind = 'd' AND name >= $1 AND name < $2`,
		[]byte(store.LedgerPrefix), []byte(store.LedgerPrefix+"\xff"))
	statements.Queue(putKept, entry.Kind, entry.Name, entry.Body, entry.Keep)
	return tx.SendBatch(ctx, &statements).Close()
}

// finishDoubt makes the unfinished calls unknown, if that is what the nodes are waiting for. Any number of them may.
func (s *Store) finishDoubt(ctx context.Context) error {
	on := s.lastServer()
	var through *int64
	err := s.onServer(ctx, &on, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `SELECT doubt_through FROM srgpd_server`).Scan(&through)
	})
	if err != nil || through == nil {
		return err
	}
	doubted := 0
	for after := int64(0); after < *through; {
		after, err = s.doubtSome(ctx, &on, after, *through, &doubted)
		if err != nil {
			return err
		}
	}
	s.place.log.Warn("calls that were unfinished in the copy of the database are now unknown", "calls", doubted)
	return s.onServer(ctx, &on, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `UPDATE srgpd_server SET doubt_through = NULL WHERE doubt_through = $1`, *through)
		return err
	})
}

// doubtSome deals with one batch of calls, and returns the last id that it has passed.
func (s *Store) doubtSome(ctx context.Context, on *server, after, through int64, doubted *int) (int64, error) {
	const unfinished = `SELECT id, record FROM srgpd_calls WHERE id > $1 AND id <= $2 AND state < 3 ORDER BY id LIMIT $3`
	var found []numberedRecord
	err := s.onServer(ctx, on, func(ctx context.Context, conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, unfinished, after, through, expireStep) // CollectRows reports the error
		found, err = pgx.CollectRows(rows, pgx.RowToStructByPos[numberedRecord])
		return err
	})
	if err != nil || len(found) == 0 {
		return through, err
	}
	var writes []*write
	for _, numbered := range found {
		r, err := s.place.cipher.DecodeCall(numbered.Record)
		if errors.Is(err, keyring.ErrNoKey) {
			return after, err // since a node that has the key could send it
		}
		if err != nil {
			continue // and so it cannot be sent either
		}
		key := digestOf(s.meta.secret, r.Key)
		writes = append(writes, &write{endpoint: r.Endpoint, changes: &key, apply: func(b *batch) {
			if _, err := b.update(key, doubtIfUnfinished); err == nil {
				*doubted++
			}
		}})
	}
	return found[len(found)-1].ID, s.transact(s.newBatch(), on, writes)
}

func doubtIfUnfinished(r call.Record) (call.Record, error) {
	if r.State.Final() {
		return r, call.ErrConflict
	}
	return call.Doubt(r, doubtCause, time.Now()), nil
}

// onServer makes one exchange with a server that the node has yet to accept.
func (s *Store) onServer(ctx context.Context, on *server, use func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return acquireOn(ctx, s.writePool, on, func(conn *pgx.Conn) error { return use(ctx, conn) })
}

// renewAndRecover is renew, and this node's share of the work after a failover.
func (s *Store) renewAndRecover(ctx context.Context) error {
	err := s.renew(ctx)
	if !errors.Is(err, errFailover) {
		return err
	}
	return cmp.Or(s.finishDoubt(ctx), err)
}
