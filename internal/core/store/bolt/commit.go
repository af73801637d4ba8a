package bolt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
)

// maxBatch bounds the writes in one batch, and those that wait for it.
const maxBatch = 1024

// write is one operation on its way to disk. apply may run more than once. Its error
// undoes the whole batch, unless it is a refusal.
type write struct {
	apply   func(*batch) error
	refusal error
	done    chan error
}

// refusal is an error that comes before a write's first edit, so the rest of its batch can go on.
type refusal struct{ error }

// write runs apply in the next batch, and returns once that is on disk.
func (s *Store) write(ctx context.Context, apply func(*batch) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{apply: apply, done: make(chan error, 1)}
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
	case err := <-w.done: // it was in the last batch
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
		writes := s.nextWrites()
		if writes == nil {
			return
		}
		s.mergeAsPaid()
		err := s.commit(writes)
		// One write that does not fit must not fail those that do.
		retryAlone := err != nil && len(writes) > 1 && !errors.Is(err, store.ErrInDoubt)
		for _, w := range writes {
			if retryAlone {
				err = s.commit([]*write{w})
			}
			w.done <- s.noteDamage(cmp.Or(err, w.refusal))
		}
	}
}

// nextWrites waits for a write, and returns all that are waiting, or nil once the store is closing.
func (s *Store) nextWrites() []*write {
	var first *write
	select {
	case first = <-s.writes:
	case <-s.closing:
		return nil
	}
	runtime.Gosched() // so that those who are about to write share this sync
	writes := append(make([]*write, 0, 1+len(s.writes)), first)
	for len(writes) < maxBatch && len(s.writes) > 0 {
		writes = append(writes, <-s.writes)
	}
	return writes
}

func (s *Store) commit(writes []*write) error {
	b, journalled, err := s.apply(writes)
	if err != nil || !b.dirty {
		return err
	}
	if journalled {
		if err := s.journal.sync(); err != nil {
			return s.markBroken(err)
		}
	}
	s.publish(b)
	return nil
}

// apply makes a batch, and either writes it to the journal or commits it. After an error, it is undone.
func (s *Store) apply(writes []*write) (b *batch, journalled bool, err error) {
	s.txMu.Lock()
	defer s.txMu.Unlock()
	if s.broken != nil {
		return nil, false, s.broken
	}
	s.journal.begin()
	b = &batch{tables: s.tables(&s.journal), store: s, changes: make([]store.Change, 0, len(writes))}
	if err := catchBadPage(func() error { return b.run(writes) }); err != nil {
		return nil, false, errors.Join(err, s.reopenTx())
	}
	if !b.dirty {
		return b, false, nil
	}
	// An older srgpd reads the file's stamp and then replays the journal. So nothing of
	// today's format may go to the journal until a commit has stamped the file.
	if !b.flush && !s.journal.overflowed && s.format == formatVersion {
		journalled = s.journal.append() == nil
	}
	if !journalled {
		if err := s.commitAll(!b.dropJournal); err != nil {
			return nil, false, err
		}
	}
	s.batches++
	s.keepRuns(&b.index)
	s.uncommitted = !b.dropJournal
	return b, journalled, nil
}

func (b *batch) run(writes []*write) error {
	for _, w := range writes {
		err := w.apply(b)
		refused, isRefusal := errors.AsType[refusal](err)
		if err != nil && !isRefusal {
			return err
		}
		w.refusal = refused.error
	}
	if !b.dirty {
		return nil
	}
	if err := b.packBlocks(); err != nil {
		return err
	}
	return b.writeIndex()
}

// commitAll commits the open transaction, which empties the journal, and opens another.
func (s *Store) commitAll(keepJournal bool) error {
	var salt []byte
	if keepJournal {
		salt = s.journal.newSalt()
	}
	id := s.tx.ID()
	if err := catchBadPage(func() error { return s.commitTx(salt) }); err != nil {
		if errors.Is(err, errBadPage) || s.isVisible(id) {
			return s.markBroken(err)
		}
		if isDiskFull(err) {
			s.setFull(true)
		}
		_ = s.reopenTx() // if that fails, the next write says so
		return err
	}
	readMuch := s.journal.deleted > mostDeleted
	s.format = formatVersion
	s.journal.restart(salt)
	s.trees = nil
	s.room.freeKnown = false
	if err := s.reopenTx(); err != nil {
		return err
	}
	if readMuch {
		unmapPages(s.tx)
	}
	return nil
}

// commitTx stores the journal's next salt and the format's version, in one commit with the edits.
func (s *Store) commitTx(salt []byte) error {
	meta := s.tx.Bucket(metaBucket)
	if err := meta.Delete(saltKey); err != nil {
		return err
	}
	if salt != nil {
		if err := meta.Put(saltKey, salt); err != nil {
			return err
		}
	}
	if err := stamp(s.tx); err != nil {
		return err
	}
	return s.tx.Commit()
}

// reopenTx opens a transaction that has all that is durable, and nothing else.
func (s *Store) reopenTx() (err error) {
	_ = s.tx.Rollback() // it may have ended
	s.tx, err = s.db.Begin(true)
	if err != nil {
		return s.markBroken(err)
	}
	if err := s.replay(); err != nil {
		return s.markBroken(err)
	}
	return nil
}

// replay brings a new transaction up to date with the journal.
func (s *Store) replay() (err error) {
	if s.trees == nil {
		s.trees, err = pagesOf(s.tx, s.file).trees()
		if err != nil {
			return err
		}
	}
	return s.journal.replay(s.tables(nil))
}

// tables is the open transaction. Its edits go to a journal, unless that is nil.
func (s *Store) tables(j *journal) tables {
	return tables{tx: s.tx, trees: s.trees, journal: j, cipher: s.cipher}
}

// publish brings memory into line with a batch that is on disk.
func (s *Store) publish(b *batch) {
	s.mu.Lock()
	s.index.apply(&b.index)
	b.keepTallies()
	for _, change := range b.changes {
		s.latest.update(change)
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

// markBroken deals with a sync that failed. What it wrote is then in the file's cache
// and perhaps not on disk, and asking the system again cannot tell which, so
// nothing more is promised until a restart. It returns the error for that write.
func (s *Store) markBroken(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken = fmt.Errorf("the disk failed, and srgpd must be restarted: %w", cause)
	s.synced.Broadcast()
	return fmt.Errorf("%w: %w", store.ErrInDoubt, s.broken)
}
