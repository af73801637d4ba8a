package bolt

import (
	"context"
	"fmt"
	"maps"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/store"
)

// maxBatch bounds the writes in one transaction, and those that wait for it.
const maxBatch = 1024

// write is one operation on its way to disk. apply may run more than once, and
// returns an error only if the transaction must be abandoned.
type write struct {
	apply func(*batch) error
	done  chan error
}

// write runs apply in the next transaction, and returns once that is on disk.
func (s *Store) write(ctx context.Context, apply func(*batch) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{apply, make(chan error, 1)}
	select {
	case s.writes <- w:
	case <-s.stopped:
		return store.ErrClosed
	}
	select {
	case err := <-w.done:
		return err
	case <-s.stopped:
	}
	select {
	case err := <-w.done:
		return err
	default:
		return store.ErrClosed
	}
}

// commitLoop is group commit with no delay: a lone write goes at once, and
// whatever arrives during one fsync goes into the next.
func (s *Store) commitLoop() {
	defer close(s.stopped)
	for {
		var writes []*write
		select {
		case w := <-s.writes:
			writes = append(writes, w)
		case <-s.closing:
			return
		}
		for len(writes) < maxBatch && len(s.writes) > 0 {
			writes = append(writes, <-s.writes)
		}
		err := s.commit(writes)
		for _, w := range writes {
			if err != nil && len(writes) > 1 {
				// One write that does not fit must not fail those that do.
				w.done <- s.commit([]*write{w})
			} else {
				w.done <- err
			}
		}
	}
}

func (s *Store) commit(writes []*write) error {
	if s.broken != nil {
		return s.broken
	}
	tx, err := s.db.Begin(true)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	b := &batch{tables: tables{tx}, store: s}
	for _, w := range writes {
		if err := w.apply(b); err != nil {
			return err
		}
	}
	if !b.dirty {
		return nil
	}
	if err := s.index.seal(b.tables, &b.index); err != nil {
		return err
	}
	id := tx.ID()
	if err := tx.Commit(); err != nil {
		s.breakIfVisible(id, err)
		return err
	}
	s.publish(b, id)
	return nil
}

// publish brings memory into line with a transaction that is on disk.
func (s *Store) publish(b *batch, id int) {
	s.mu.Lock()
	s.index.apply(b.index)
	maps.Copy(s.counts, b.counts)
	s.durable = id
	watchers := s.watchers
	s.mu.Unlock()
	s.synced.Broadcast()
	for _, notify := range watchers {
		for _, change := range b.changes {
			notify(change)
		}
	}
}

// breakIfVisible deals with a commit that failed in its last fsync. Its pages
// are then in the file's cache and perhaps not on disk, and asking the system
// again cannot tell which, so nothing more is promised until a restart.
func (s *Store) breakIfVisible(id int, cause error) {
	visible := true
	_ = s.db.View(func(tx *bbolt.Tx) error { // if it fails, assume the worst
		visible = tx.ID() >= id
		return nil
	})
	if visible {
		s.mu.Lock()
		s.broken = fmt.Errorf("the disk failed to sync, and srgpd must be restarted: %w", cause)
		s.mu.Unlock()
		s.synced.Broadcast()
	}
}
