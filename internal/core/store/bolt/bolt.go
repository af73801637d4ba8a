// Package bolt keeps calls in a bbolt file and its journal, for a single node.
//
// Writes at random places in a B+tree are slow, so nothing here is keyed by
// Reference. Calls are numbered as they arrive, every bucket is written in
// order, and index.go finds a number from a Key.
package bolt

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"maps"
	"os"
	"sync"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Store is a [store.Store].
type Store struct {
	db     *bbolt.DB
	file   *os.File // beneath db
	secret []byte
	cipher layout.Cipher
	// epoch and moved are the meta keys of those names.
	epoch, moved string
	// node marks the calls that this opening of the file has set running.
	node []byte
	// isAlive is nil unless other nodes may be running calls.
	isAlive    func(node string) bool
	feedLength uint64

	// txMu guards the open transaction, which is nil once the store is closed,
	// its trees, and batches, which counts those that have been made.
	txMu    sync.Mutex
	tx      *bbolt.Tx
	trees   map[string]*tree
	batches int
	// scanMu is held with txMu for a step of a search, so that a write waits for one step and not for one of each.
	scanMu sync.Mutex
	// These belong to the committer.
	journal journal
	room    room
	packer  layout.Packer
	// uncommitted is set while Close has a journal to commit and remove.
	uncommitted bool
	// format is the version with which the file is stamped.
	format int

	condition condition

	writes  chan *write
	closing chan struct{}
	stopped chan struct{}
	close   func() error

	// mu guards what follows. Only the committer changes index, tallies, durable
	// and broken, so it reads them without mu.
	mu       sync.RWMutex
	synced   *sync.Cond // on mu's read side; tells of a change to durable or broken
	index    index
	latest   latest
	tallies  map[string]store.Tally
	durable  int // the last batch known to be on disk
	broken   error
	watchers map[*int]func(store.Change)
}

// Open opens the store in a directory, and makes both if they are not there. It
// stamps a store of an older format with today's, and rewrites none of its calls.
func Open(dir string) (*Store, error) { return Dir{Path: dir}.open() }

func (d Dir) open() (*Store, error) {
	s, err := open(d, defaultRunSpan)
	if err != nil {
		return nil, err
	}
	if s.moved != "" {
		return nil, errors.Join(store.Moved("the store in "+d.Path, s.moved), s.Close())
	}
	if s.format < formatVersion {
		// A full disk must not stop a start. The first write that fits then stamps the file.
		if err := s.flush(context.Background(), false); errors.Is(err, store.ErrInDoubt) {
			return nil, errors.Join(err, s.Close())
		}
	}
	if err := s.registerKey(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// open changes nothing in a store that exists.
func open(dir Dir, runSpan uint64) (*Store, error) {
	s := &Store{
		cipher:     layout.Cipher{Keys: dir.Keys},
		feedLength: defaultFeedLength,
		node:       make([]byte, 8),
		writes:     make(chan *write, maxBatch),
		closing:    make(chan struct{}),
		stopped:    make(chan struct{}),
		index:      index{span: runSpan},
		latest:     latest{seed: maphash.MakeSeed()},
		tallies:    map[string]store.Tally{},
		watchers:   map[*int]func(store.Change){},
	}
	rand.Read(s.node)
	s.synced = sync.NewCond(s.mu.RLocker())
	s.close = sync.OnceValue(s.shutDown)
	s.journal = newJournal(dir.Path)
	var err error
	s.db, err = openFile(dir.Path, s.replayAndLoad)
	if err != nil {
		return nil, err
	}
	go s.commitLoop()
	return s, nil
}

func (s *Store) shutDown() error {
	close(s.closing)
	<-s.stopped
	s.txMu.Lock()
	defer s.txMu.Unlock()
	if s.uncommitted && s.broken == nil {
		_ = s.commitAll(false) // or else the journal still has it all
	}
	s.release()
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.latest.pairs[:])
	return s.db.Close()
}

// replayAndLoad opens the transaction, with what the journal has. It changes nothing.
func (s *Store) replayAndLoad(db *bbolt.DB, file *os.File) (err error) {
	s.db = db
	s.file = file
	loaded := false
	defer func() {
		if !loaded { // after a panic too
			s.release()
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
	if err != nil {
		return err
	}
	if err := s.replay(); err != nil {
		return err
	}
	if err := s.load(s.tables(nil)); err != nil {
		return err
	}
	loaded = true
	return nil
}

// release lets go of the transaction and the journal.
func (s *Store) release() {
	if s.tx != nil {
		_ = s.tx.Rollback()
	}
	s.tx = nil
	s.journal.close()
}

// load rebuilds what is kept in memory.
func (s *Store) load(t tables) (err error) {
	s.format, err = versionOf(t.tx)
	if err != nil {
		return err
	}
	meta := t.bucket(metaBucket)
	s.secret = bytes.Clone(meta.Get(secretKey))
	s.epoch = string(meta.Get(epochKey))
	s.moved = string(meta.Get(movedKey))
	if err := t.checkKeys(); err != nil {
		return err
	}
	if err := s.index.load(t, s.secret); err != nil {
		return err
	}
	if err := errors.Join(t.checkFrom(queueBucket, nil), t.checkFrom(runningBucket, nil)); err != nil {
		return err
	}
	b := &batch{tables: t, store: s}
	b.countQueued()
	err = t.bucket(runningBucket).ForEach(func(key, _ []byte) error {
		_, r, err := t.callOfEntry(runningBucket, key)
		b.count(&r.Record, +1)
		return err
	})
	b.keepTallies()
	return err
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.close() }

// Secret implements [store.Store].
func (s *Store) Secret() []byte { return s.secret }

// Watch implements [store.Store]. The map of watchers is replaced, and never
// changed, so the committer can range over it without the lock.
func (s *Store) Watch(notify func(store.Change)) (stop func()) {
	handle := new(int)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watchers = maps.Clone(s.watchers)
	s.watchers[handle] = notify
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.watchers = maps.Clone(s.watchers)
		delete(s.watchers, handle)
	}
}
