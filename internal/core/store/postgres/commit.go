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
	batchSize, smallBody = 4 << 20, 64 << 10
)

// write is one operation on its way to the database. Its functions may run more than once.
type write struct {
	// endpoint is set if the write reads or changes that endpoint's counts.
	endpoint string
	// changes names a call to be locked, and admits one that may not be there yet.
	changes, admits *digest
	// pick queues step 3. A transaction does not skip its own locks, so a batch has
	// one write for each queue.
	pick  func(*batch, *pgx.Batch)
	queue string
	apply func(*batch)
	// after queues what must see the batch's changes.
	after func(*pgx.Batch)
	done  chan error
	// postponed says that the last batch had no room for it.
	postponed bool
}

// write returns once w is durable, or has failed.
func (s *Store) write(ctx context.Context, w *write) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w.done = make(chan error, 1)
	select {
	case s.writes <- w:
	case <-s.committed:
	}
	select {
	case err := <-w.done:
		return s.explain(err)
	case <-s.committed:
	}
	if len(w.done) > 0 {
		return s.explain(<-w.done)
	}
	return store.ErrClosed
}

// commitLoop is group commit with no delay: whatever arrives during one transaction goes into the next.
func (s *Store) commitLoop() {
	defer close(s.committed)
	var waiting []*write
	for s.closing.Err() == nil {
		if len(waiting) == 0 {
			select {
			case w := <-s.writes:
				waiting = append(waiting, w)
			case <-s.closing.Done():
				return
			}
		}
		for len(waiting) < maxBatch && len(s.writes) > 0 {
			waiting = append(waiting, <-s.writes)
		}
		var writes []*write
		queues := map[string]bool{}
		waiting = slices.DeleteFunc(waiting, func(w *write) bool {
			if queues[w.queue] {
				return false
			}
			writes = append(writes, w)
			queues[w.queue] = w.queue != ""
			return true
		})
		err := s.commit(writes)
		for _, w := range writes {
			switch {
			case isRefusal(err) && len(writes) > 1:
				// One write that the database will not take must not fail the others.
				w.done <- s.commit([]*write{w})
			case w.postponed && err == nil:
				waiting = append(waiting, w)
			default:
				w.done <- err
			}
		}
	}
}

// commit tries again, once, if the connection or the lease was lost and nothing was written.
func (s *Store) commit(writes []*write) error {
	err := s.transact(writes)
	if err == nil || isRefusal(err) || errors.Is(err, store.ErrInDoubt) {
		return err
	}
	s.own.Reset()
	if err := s.renew(s.closing); err != nil {
		return err
	}
	return s.transact(writes)
}

func (s *Store) transact(writes []*write) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := s.own.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release() // which closes one that is still in a transaction

	b := s.newBatch()
	if err := conn.SendBatch(ctx, b.reads(writes)).Close(); err != nil {
		return err
	}
	for _, w := range writes {
		b.postponed = false
		w.apply(b)
		w.postponed = b.postponed
	}
	if b.err != nil {
		return b.err
	}
	statements := b.writes()
	for _, w := range writes {
		if w.after != nil {
			w.after(statements)
		}
	}
	statements.Queue(`COMMIT`)

	// From before the commit, so that another node's later change is told later.
	s.telling.Lock()
	defer s.telling.Unlock()
	err = conn.SendBatch(ctx, statements).Close()
	if err != nil {
		if isRefusal(err) || len(b.entries) == 0 {
			return err
		}
		conn.Release()
		if err := s.inquire(b, err); err != nil {
			return err
		}
	}
	s.mu.Lock()
	for endpoint, e := range b.endpoints {
		s.borrowed[endpoint] += e.lent
	}
	s.mu.Unlock()
	s.tell(b.changes...)
	return nil
}

// inquire finds out whether a batch was committed, after its connection was lost.
// Locking the node's row waits for the batch's transaction to end, and then its
// row of the feed is there or not.
func (s *Store) inquire(b *batch, lost error) error {
	ctx, cancel := context.WithTimeout(context.Background(), s.place.lease)
	defer cancel()
	for s.own.Reset(); ; {
		var committed bool
		var statements pgx.Batch
		statements.Queue(`SELECT FROM srgpd_nodes WHERE id = $1 FOR UPDATE`, b.node)
		statements.Queue(`SELECT EXISTS (SELECT FROM srgpd_feed WHERE xid = $1 AND node = $2)`, b.xid, b.node).
			QueryRow(func(row pgx.Row) error { return row.Scan(&committed) })
		switch err := s.own.SendBatch(ctx, &statements).Close(); {
		case err == nil && committed:
			return nil
		case err == nil:
			return lost
		case !backoff.Sleep(ctx, 50*time.Millisecond):
			s.disown(b.node) // so that a call which it started, and nobody will send, is not running for ever
			return &store.Failure{Summary: store.ErrInDoubt.Error(), Err: fmt.Errorf("%w: %s", store.ErrInDoubt, lost.Error())}
		}
	}
}
