// Package bolt keeps calls in a bbolt file and its journal, for a single node.
//
// Writes at random places in a B+tree are slow, so nothing here is keyed by
// Reference. Calls are numbered as they arrive, every bucket is written in
// order, and index.go finds a number from a Key.
package bolt

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Store is a [store.Store].
type Store struct {
	db     *bbolt.DB
	secret []byte
	// epoch and moved are the meta keys of those names.
	epoch, moved string
	// node marks the calls that this opening of the file has set running.
	node       []byte
	feedLength uint64

	// using guards the open transaction, which is nil once the store is closed,
	// and batches, which counts those that have been made.
	using   sync.Mutex
	tx      *bbolt.Tx
	batches int
	// These belong to the committer.
	journal journal
	written bool

	writes  chan *write
	closing chan struct{}
	stopped chan struct{}
	close   func() error

	// mu guards what follows. Only the committer changes index, counts, durable
	// and broken, so it reads them without mu.
	mu       sync.RWMutex
	synced   *sync.Cond // on mu's read side; tells of a change to durable or broken
	index    index
	latest   latest
	counts   map[share]store.Counts
	durable  int // the last batch known to be on disk
	broken   error
	watchers map[*int]func(store.Change)
}

// Open opens the store in a directory, and makes both if they are not there.
func Open(dir string) (*Store, error) {
	s, err := open(dir, defaultRunSpan)
	if err == nil && s.moved != "" {
		return nil, errors.Join(store.Moved("the store in "+dir, s.moved), s.Close())
	}
	return s, err
}

func open(dir string, runSpan uint64) (*Store, error) {
	s := &Store{
		feedLength: defaultFeedLength,
		node:       make([]byte, 8),
		writes:     make(chan *write, maxBatch),
		closing:    make(chan struct{}),
		stopped:    make(chan struct{}),
		index:      index{span: runSpan},
		latest:     latest{seed: maphash.MakeSeed()},
		counts:     map[share]store.Counts{},
		watchers:   map[*int]func(store.Change){},
	}
	rand.Read(s.node)
	s.synced = sync.NewCond(s.mu.RLocker())
	s.close = sync.OnceValue(func() error {
		close(s.closing)
		<-s.stopped
		s.using.Lock()
		defer s.using.Unlock()
		if s.written && s.broken == nil {
			_ = s.commitAll(false) // or else the journal still has it all
		}
		s.abandon()
		s.mu.Lock()
		defer s.mu.Unlock()
		clear(s.latest.calls[:])
		return s.db.Close()
	})
	s.journal.path = filepath.Join(dir, journalName)
	var err error
	s.db, err = openFile(dir, s.recover)
	if err != nil {
		return nil, err
	}
	go s.commitLoop()
	return s, nil
}

// recover opens the transaction, with what the journal has. It changes nothing.
func (s *Store) recover(db *bbolt.DB) (err error) {
	s.db = db
	loaded := false
	defer func() {
		if !loaded {
			s.abandon()
		}
	}()
	s.tx, err = db.Begin(true)
	if err != nil {
		return err
	}
	for _, name := range allBuckets {
		if s.tx.Bucket(name) == nil {
			return fmt.Errorf("it has no bucket %s", name)
		}
	}
	err = s.journal.load(s.tx.Bucket(metaBucket).Get(saltKey))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("it was in use, and %s, which has its latest calls, is not beside it", journalName)
	}
	if err == nil {
		err = s.journal.replay(s.tx)
	}
	if err == nil {
		err = s.load(tables{tx: s.tx})
	}
	loaded = err == nil
	return err
}

// abandon lets go of the transaction and the journal.
func (s *Store) abandon() {
	if s.tx != nil {
		_ = s.tx.Rollback()
	}
	s.tx = nil
	s.journal.close()
}

// load rebuilds what is kept in memory.
func (s *Store) load(t tables) error {
	s.secret = append(s.secret, t.bucket(metaBucket).Get(secretKey)...)
	s.epoch = string(t.bucket(metaBucket).Get(epochKey))
	s.moved = string(t.bucket(metaBucket).Get(movedKey))
	if err := s.index.load(t, s.secret); err != nil {
		return err
	}
	b := &batch{tables: t, store: s}
	t.eachQueued(func(endpoint, client string, queued int) {
		b.tally(call.Record{Key: call.Key{Endpoint: endpoint, Client: client}, State: call.Queued}, queued)
	})
	err := t.bucket(runningBucket).ForEach(func(id, _ []byte) error {
		r, err := t.header(readID(id))
		b.tally(r, +1)
		return err
	})
	maps.Copy(s.counts, b.counts)
	return err
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.close() }

// Secret implements [store.Store].
func (s *Store) Secret() []byte { return s.secret }

// Count implements [store.Store].
func (s *Store) Count(_ context.Context, endpoint string) (store.Counts, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.counts[whole(endpoint)], s.broken
}

// CountAll implements [store.Store].
func (s *Store) CountAll(context.Context) (map[string]store.Counts, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	all := map[string]store.Counts{}
	for share, counts := range s.counts {
		if share.all && counts != (store.Counts{}) {
			all[share.endpoint] = counts
		}
	}
	return all, s.broken
}

// Watch implements [store.Store].
func (s *Store) Watch(notify func(store.Change)) (stop func()) {
	// The map is replaced, never changed, so the committer ranges over it unlocked.
	edit := func(change func(map[*int]func(store.Change))) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.watchers = maps.Clone(s.watchers)
		change(s.watchers)
	}
	handle := new(int)
	edit(func(watchers map[*int]func(store.Change)) { watchers[handle] = notify })
	return func() { edit(func(watchers map[*int]func(store.Change)) { delete(watchers, handle) }) }
}

// Get implements [store.Store].
func (s *Store) Get(_ context.Context, key call.Key) (r call.Record, err error) {
	s.mu.RLock()
	if known := s.latest.find(key); known != nil && s.broken == nil {
		defer s.mu.RUnlock()
		return *known, nil
	}
	s.mu.RUnlock()
	digest := digestOf(s.secret, key)
	s.mu.RLock()
	leads := s.index.leads(digest)
	s.mu.RUnlock()
	if leads.none() {
		return r, store.ErrNotFound
	}
	err = s.view(func(t tables) (err error) {
		_, r, err = leads.follow(t, key)
		return err
	})
	return r, err
}

// Orphans implements [store.Store]. The file has one user at a time, so a call
// that another opening set running has lost its node.
func (s *Store) Orphans(_ context.Context, n int) (orphans []call.Record, err error) {
	err = s.view(func(t tables) error {
		c := t.bucket(runningBucket).Cursor()
		for id, node := c.First(); id != nil && len(orphans) < n; id, node = c.Next() {
			if string(node) == string(s.node) {
				continue
			}
			r, err := t.header(readID(id))
			if err != nil {
				return err
			}
			orphans = append(orphans, r)
		}
		return nil
	})
	return orphans, err
}

// Overdue implements [store.Store].
func (s *Store) Overdue(_ context.Context, n int, now time.Time) (overdue []call.Record, err error) {
	err = s.view(func(t tables) error {
		for _, id := range t.before(deadlinesBucket, now.Add(time.Nanosecond), n) {
			r, err := t.header(id)
			if err != nil {
				return err
			}
			overdue = append(overdue, r)
		}
		return nil
	})
	return overdue, err
}

// view reads, and then waits until what it read is on disk: a batch can be seen
// while the journal is being synced.
func (s *Store) view(read func(tables) error) error {
	seen, err := s.look(read)
	s.mu.RLock()
	defer s.mu.RUnlock()
	for s.durable < seen && s.broken == nil {
		s.synced.Wait()
	}
	return cmp.Or(s.broken, err)
}

func (s *Store) look(read func(tables) error) (seen int, _ error) {
	s.using.Lock()
	defer s.using.Unlock()
	if s.tx == nil || s.tx.DB() == nil {
		return 0, store.ErrClosed
	}
	return s.batches, unlessDamaged(func() error { return read(tables{tx: s.tx}) })
}
