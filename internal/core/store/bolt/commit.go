package bolt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
)

// maxBatch bounds the writes in one batch, and those that wait for it.
const maxBatch = 1024

// write is one operation on its way to disk. apply may run more than once, and
// returns an error only if the batch must be abandoned.
type write struct {
	apply func(*batch) error
	done  chan error
}

// write runs apply in the next batch, and returns once that is on disk.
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
		runtime.Gosched() // so that those who are about to write share this sync
		for len(writes) < maxBatch && len(s.writes) > 0 {
			writes = append(writes, <-s.writes)
		}
		err := s.commit(writes)
		for _, w := range writes {
			if err != nil && len(writes) > 1 && !errors.Is(err, store.ErrInDoubt) {
				// One write that does not fit must not fail those that do.
				w.done <- s.commit([]*write{w})
			} else {
				w.done <- err
			}
		}
	}
}

func (s *Store) commit(writes []*write) error {
	b, journalled, err := s.apply(writes)
	if err != nil || !b.dirty {
		return err
	}
	if journalled {
		if err := syncData(s.journal.file); err != nil {
			return s.breakOn(err)
		}
	}
	s.publish(b)
	return nil
}

// apply makes a batch, and either writes it to the journal or commits it. After an error, it is undone.
func (s *Store) apply(writes []*write) (b *batch, journalled bool, err error) {
	s.using.Lock()
	defer s.using.Unlock()
	if s.broken != nil {
		return nil, false, s.broken
	}
	s.journal.begin()
	b = &batch{tables: tables{s.tx, &s.journal}, store: s}
	err = unlessDamaged(func() (err error) {
		for i := 0; i < len(writes) && err == nil; i++ {
			err = writes[i].apply(b)
		}
		if err == nil && b.dirty {
			err = s.index.seal(b.tables, &b.index)
		}
		return err
	})
	switch {
	case err != nil:
		return nil, false, errors.Join(err, s.restart())
	case !b.dirty:
		return b, false, nil
	case b.flush || s.journal.overflown || s.journal.append() != nil:
		if err := s.commitAll(!b.closed); err != nil {
			return nil, false, err
		}
	default:
		journalled = true
	}
	s.batches++
	s.written = !b.closed
	return b, journalled, nil
}

// commitAll commits the open transaction, which empties the journal, and opens another.
func (s *Store) commitAll(journalling bool) (err error) {
	var salt []byte
	if journalling {
		salt = s.journal.newSalt()
	}
	id := s.tx.ID()
	meta := s.tx.Bucket(metaBucket)
	err = meta.Delete(saltKey)
	if salt != nil {
		err = meta.Put(saltKey, salt)
	}
	if err == nil {
		err = unlessDamaged(s.tx.Commit)
	}
	if err != nil && (errors.Is(err, errDamaged) || s.isVisible(id)) {
		return s.breakOn(err)
	} else if err == nil {
		s.journal.salt = salt
		s.journal.frames = nil
		if salt == nil {
			s.journal.remove()
		}
	}
	if restartErr := s.restart(); err == nil {
		return restartErr
	}
	return err
}

// restart opens a transaction that has all that is durable, and nothing else.
func (s *Store) restart() (err error) {
	_ = s.tx.Rollback() // it may have ended
	s.tx, err = s.db.Begin(true)
	if err == nil {
		err = s.journal.replay(s.tx)
	}
	if err != nil {
		return s.breakOn(err)
	}
	return nil
}

// publish brings memory into line with a batch that is on disk.
func (s *Store) publish(b *batch) {
	s.mu.Lock()
	s.index.apply(b.index)
	maps.Copy(s.counts, b.counts)
	for _, change := range b.changes {
		s.latest.note(change)
	}
	s.durable = s.batches
	watchers := s.watchers
	s.mu.Unlock()
	s.synced.Broadcast()
	for _, notify := range watchers {
		for _, change := range b.changes {
			notify(change)
		}
	}
}

// isVisible is true of a commit that failed only in its last fsync.
func (s *Store) isVisible(id int) bool {
	visible := true
	_ = s.db.View(func(tx *bbolt.Tx) error { // if it fails, assume the worst
		visible = tx.ID() >= id
		return nil
	})
	return visible
}

// breakOn deals with a sync that failed. What it wrote is then in the file's cache
// and perhaps not on disk, and asking the system again cannot tell which, so
// nothing more is promised until a restart. It returns the error for that write.
func (s *Store) breakOn(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken = fmt.Errorf("the disk failed, and srgpd must be restarted: %w", cause)
	s.synced.Broadcast()
	return fmt.Errorf("%w: %w", store.ErrInDoubt, s.broken)
}
