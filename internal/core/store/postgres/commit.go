package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Writes are made in batches of two round trips. The first takes locks and reads,
// always in this order, so that nodes cannot deadlock:
//
//  1. this node's row, which is the fence;
//  2. the calls that are named, in order of their keys;
//  3. the calls that are picked from a queue, with SKIP LOCKED;
//  4. the endpoints, in order, whose counts and new Keys then cannot change.
//
// The transitions then run in memory, and the second round trip writes and commits.

const (
	maxBatch = 1024
	// Once a batch has batchSize of bodies, it takes only small ones.
	batchSize = 4 << 20
	smallBody = 64 << 10
	// confirmInterval is the pause between questions about a commit whose answer was lost.
	confirmInterval = 50 * time.Millisecond
)

// write is one operation on its way to the database. Its functions may run more than once.
type write struct {
	// endpoint is set if the write reads or changes that endpoint's counts.
	endpoint string
	// changes names a call to be locked, and admits one that may not be there yet.
	changes, admits *digest
	// line names the line that the call would be admitted to.
	line *digest
	// pick queues step 3. A transaction does not skip its own locks, so a batch has
	// one write for each queue.
	pick  func(*batch, *pgx.Batch)
	queue string
	// read queues what needs the endpoint locked.
	read  func(*pgx.Batch)
	apply func(*batch)
	// after queues what must see the batch's changes.
	after func(*pgx.Batch)
	done  chan error
	// postponed says that the last batch had no room for it.
	postponed bool
	errands   errands
}

// write returns once w is durable, or has failed.
func (s *Store) write(ctx context.Context, w *write) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	err := s.send(w)
	for err == nil && w.errands.pending() {
		err = s.runErrand(s.closing, &w.errands)
		if err == nil {
			err = s.send(w)
		}
	}
	if !errors.Is(err, store.ErrInDoubt) { // or else a call may yet come to point to it
		s.dropStaged(&w.errands)
	}
	return err
}

// send passes a write to the committer, and waits for its batch.
func (s *Store) send(w *write) error {
	w.done = make(chan error, 1)
	select {
	case s.writes <- w:
	case <-s.commitsEnded:
	}
	select {
	case err := <-w.done:
		return s.explain(err)
	case <-s.commitsEnded:
	}
	if len(w.done) > 0 { // it was in the last batch
		return s.explain(<-w.done)
	}
	return store.ErrClosed
}

// commitLoop is group commit with no delay: whatever arrives during one transaction goes into the next.
func (s *Store) commitLoop() {
	defer close(s.commitsEnded)
	var waiting []*write
	for s.closing.Err() == nil {
		waiting = s.gather(waiting)
		if len(waiting) == 0 {
			return
		}
		writes, later := onePerQueue(waiting)
		waiting = slices.Concat(later, s.commitAndAnswer(writes))
	}
}

// gather adds the writes that have arrived. With none at all it waits, until the store is closing.
func (s *Store) gather(waiting []*write) []*write {
	if len(waiting) == 0 {
		select {
		case w := <-s.writes:
			waiting = append(waiting, w)
		case <-s.closing.Done():
			return nil
		}
	}
	for len(waiting) < maxBatch && len(s.writes) > 0 {
		waiting = append(waiting, <-s.writes)
	}
	return waiting
}

// onePerQueue leaves for later each write that picks from the same queue as one before it.
func onePerQueue(waiting []*write) (now, later []*write) {
	now = make([]*write, 0, len(waiting))
	picked := map[string]bool{}
	for _, w := range waiting {
		if picked[w.queue] {
			later = append(later, w)
			continue
		}
		now = append(now, w)
		if w.queue != "" {
			picked[w.queue] = true
		}
	}
	return now, later
}

// commitAndAnswer tells each write how it went, except those that there was no room for.
func (s *Store) commitAndAnswer(writes []*write) (postponed []*write) {
	err := s.commit(writes)
	for _, w := range writes {
		switch {
		case isRefusal(err) && len(writes) > 1:
			// One write that the database will not take must not fail the others.
			w.done <- s.commit([]*write{w})
		case err == nil && w.postponed:
			postponed = append(postponed, w)
		default:
			w.done <- err
		}
	}
	return postponed
}

// commit tries again, once, if the connection or the lease was lost and nothing was written.
func (s *Store) commit(writes []*write) error {
	err := s.transact(s.newBatch(), s.link.accepted.Load(), writes)
	if !worthRetrying(err) {
		return err
	}
	s.writePool.Reset()
	if err := s.renew(s.link.context()); err != nil {
		return err
	}
	return s.transact(s.newBatch(), s.link.accepted.Load(), writes)
}

func (s *Store) transact(b *batch, on *server, writes []*write) error {
	ctx, cancel := s.whileAnswering(queryTimeout)
	defer cancel()
	commitSent := false
	err := acquireOn(ctx, s.writePool, on, func(conn *pgx.Conn) error {
		if err := conn.SendBatch(ctx, b.lockAndRead(writes)).Close(); err != nil {
			return err
		}
		if err := b.run(writes); err != nil {
			return err
		}
		statements := b.writeAndCommit(writes)

		// Held from before the commit, so that watchers hear of another node's later change later.
		s.watchMu.Lock()
		commitSent = true
		return conn.SendBatch(ctx, statements).Close()
	})
	if !commitSent {
		return err
	}
	defer s.watchMu.Unlock()
	if err == nil && !s.noteCommit(b, on) {
		err = errNewServer
	}
	if err != nil && !isRefusal(err) && len(b.entries) > 0 {
		err = s.confirmCommit(b, err) // the connection was lost, perhaps after the commit
	}
	if err == nil {
		s.publish(b)
	}
	return err
}

// run applies the writes to the rows in memory.
func (b *batch) run(writes []*write) error {
	for _, w := range writes {
		b.postponed = false
		b.applying = w
		w.errands.toRead = nil
		w.errands.toStage = nil
		w.apply(b)
		w.postponed = b.postponed
	}
	return b.err
}

// publish brings memory and watchers into line with a batch that is durable. It needs watchMu held.
func (s *Store) publish(b *batch) {
	s.borrowedMu.Lock()
	for path, e := range b.endpoints {
		s.borrowed[path] += e.newlyBorrowed
	}
	s.borrowedMu.Unlock()
	s.notify(b.changes...)
}

// confirmCommit returns nil if a batch whose connection was lost was committed, and lost
// if it was not. If the database does not say which within a lease, the batch is in doubt.
func (s *Store) confirmCommit(b *batch, lost error) error {
	ctx, cancel := s.whileAnswering(s.place.lease)
	defer cancel()
	s.writePool.Reset()
	for {
		on := s.link.accepted.Load()
		committed, err := s.wasCommitted(ctx, b, on)
		if err == nil && committed && s.noteCommit(b, on) {
			return nil
		}
		if err == nil && !committed {
			return lost
		}
		if errors.Is(err, errNewServer) {
			_ = s.renew(ctx) // which examines it, or else is tried again
		}
		if !backoff.Sleep(ctx, confirmInterval) {
			break
		}
	}
	// The batch may have started a call that nobody will send, which must not be running for ever.
	s.dropLease(b.node)
	return &store.Failure{Summary: store.ErrInDoubt.Error(), Err: fmt.Errorf("%w: %s", store.ErrInDoubt, lost.Error())}
}

// wasCommitted locks the node's row, which waits for the batch's transaction to end.
// After that, the batch's row of the feed is there or never will be. A lock is a write,
// so the answer also waits until a synchronous standby has the batch.
func (s *Store) wasCommitted(ctx context.Context, b *batch, on *server) (committed bool, err error) {
	var statements pgx.Batch
	statements.Queue(`SELECT FROM srgpd_meta FOR KEY SHARE`) // since the node's row may be gone
	statements.Queue(`SELECT FROM srgpd_nodes WHERE id = $1 FOR UPDATE`, b.node)
	statements.Queue(`SELECT EXISTS (SELECT FROM srgpd_feed WHERE xid = $1 AND node = $2)`, b.xid, b.node).
		QueryRow(func(row pgx.Row) error { return row.Scan(&committed) })
	err = acquireOn(ctx, s.writePool, on, func(conn *pgx.Conn) error {
		return conn.SendBatch(ctx, &statements).Close()
	})
	return committed, err
}
