package bolt

import (
	"cmp"
	"context"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Count implements [store.Store].
func (s *Store) Count(_ context.Context, endpoint string) (store.Counts, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.tallies[endpoint].All, s.broken
}

// CountAll implements [store.Store].
func (s *Store) CountAll(context.Context) (map[string]store.Counts, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	all := map[string]store.Counts{}
	for endpoint, tally := range s.tallies {
		if tally.All != (store.Counts{}) {
			all[endpoint] = tally.All
		}
	}
	return all, s.broken
}

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, key call.Key) (call.Record, error) {
	if r := s.cached(key); r != nil {
		return *r, nil
	}
	d := digestOf(s.secret, key)
	s.mu.RLock()
	l := s.index.lookup(d, key)
	isAbsent := s.index.rulesOut(d) && s.index.runsBatch <= s.durable
	s.mu.RUnlock()
	if isAbsent {
		return call.Record{}, store.ErrNotFound
	}
	var found layout.Call
	var runsBatch int
	seen, err := s.readNow(func(t tables) (err error) {
		runsBatch = s.index.runsBatch
		_, found, err = l.findWithin(t, memory.Allowance(ctx))
		return err
	})
	// In a large store every new call comes this far. It has seen only the runs, so it need not wait for other calls' sync.
	if !l.metCandidate {
		seen = runsBatch
	}
	return found.Record, cmp.Or(s.awaitSync(seen), s.noteDamage(err))
}

// GetWithRequest implements [store.Store].
func (s *Store) GetWithRequest(_ context.Context, key call.Key) (call.Record, error) {
	s.mu.RLock()
	l := s.index.lookup(digestOf(s.secret, key), key)
	s.mu.RUnlock()
	var found layout.Call
	err := s.view(func(t tables) (err error) {
		var id uint64
		id, found, err = l.find(t)
		if err != nil {
			return err
		}
		found.Request.Body = t.request(id, &found)
		return inCall(id, found.CheckBodies())
	})
	if err != nil {
		return call.Record{}, err
	}
	return found.Record, nil
}

func (s *Store) cached(key call.Key) *call.Record {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.broken != nil {
		return nil
	}
	return s.latest.find(key)
}

// Orphans implements [store.Store]. The file has one user at a time, so a call
// that another opening set running has lost its node, unless that has handed the file over and is alive.
func (s *Store) Orphans(_ context.Context, n int) (orphans []call.Record, err error) {
	err = s.view(func(t tables) error {
		c := t.bucket(runningBucket).Cursor()
		for id, node := c.First(); id != nil && len(orphans) < n; id, node = c.Next() {
			if !s.isOrphaned(node) {
				continue
			}
			r, err := t.record(readID(id))
			if err != nil {
				return err
			}
			orphans = append(orphans, r.Record)
		}
		return nil
	})
	return orphans, err
}

// Overdue implements [store.Store].
func (s *Store) Overdue(_ context.Context, n int, now time.Time) (overdue []call.Record, err error) {
	var unreadable error
	err = s.view(func(t tables) error {
		for _, c := range t.callsBefore(deadlinesBucket, now.Add(time.Nanosecond), n, &unreadable) {
			overdue = append(overdue, c.Record)
		}
		return nil
	})
	_ = s.noteDamage(unreadable) // which must not keep the others waiting
	return overdue, err
}

// view reads, and then waits until what it read is on disk: a batch can be seen
// while the journal is being synced.
func (s *Store) view(read func(tables) error) error {
	seen, err := s.readNow(read)
	return cmp.Or(s.awaitSync(seen), s.noteDamage(err))
}

// awaitSync waits until a batch is on disk.
func (s *Store) awaitSync(seen int) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for s.durable < seen && s.broken == nil {
		s.synced.Wait()
	}
	return s.broken
}

// readNow also returns the number of the last batch that the read could see.
func (s *Store) readNow(read func(tables) error) (seen int, _ error) {
	s.txMu.Lock()
	defer s.txMu.Unlock()
	if s.tx == nil || s.tx.DB() == nil {
		return 0, store.ErrClosed
	}
	return s.batches, catchBadPage(func() error { return read(s.tables(nil)) })
}
