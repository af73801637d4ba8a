// Package postgres keeps calls in PostgreSQL, for any number of nodes. The
// database does all the coordinating: commit.go has the order of its locks,
// lease.go says which nodes are alive, and tail.go how they hear of each other.
package postgres

import (
	"context"
	"crypto/sha256"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// queryTimeout bounds one exchange with the database, so that a network which has
// gone silent is an error.
const queryTimeout = time.Minute

// Store is a [store.Store] and a [store.Cluster].
type Store struct {
	place *Database
	meta  meta
	// writePool serves the committer and the lease, so that no read can keep them waiting.
	pool, writePool *pgxpool.Pool
	feedLength      int64
	lease           lease

	writes  chan *write
	closing context.Context
	stop    context.CancelFunc
	// commitsEnded is closed before tasks end, since a write needs the lease.
	commitsEnded chan struct{}
	tasks        sync.WaitGroup
	close        func() error

	// watchMu orders what watchers are told, and guards them.
	watchMu  sync.Mutex
	watchers map[*func(store.Change)]struct{}

	// borrowed counts, for each endpoint, this node's running calls that have no record.
	borrowedMu sync.Mutex
	borrowed   map[string]int
}

// Open implements [store.Place].
func (d *Database) Open() (store.Store, error) {
	s, err := d.open()
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (d *Database) open() (*Store, error) {
	ctx := context.Background()
	m, err := d.prepare(ctx)
	if err != nil {
		return nil, err
	}
	s := &Store{
		place:        d,
		meta:         m,
		feedLength:   defaultFeedLength,
		writes:       make(chan *write, maxBatch),
		commitsEnded: make(chan struct{}),
		watchers:     map[*func(store.Change)]struct{}{},
		borrowed:     map[string]int{},
	}
	s.closing, s.stop = context.WithCancel(ctx)
	s.makePools(ctx)
	from, err := s.join(ctx)
	if err != nil {
		s.pool.Close()
		s.writePool.Close()
		return nil, d.named(err)
	}

	leased, release := context.WithCancel(ctx)
	go s.commitLoop()
	s.tasks.Go(func() { s.keepLease(leased) })
	s.tasks.Go(func() { s.tail(from) })
	s.close = sync.OnceValue(func() error {
		s.stop()
		<-s.commitsEnded
		release()
		s.tasks.Wait()
		s.leave()
		s.pool.Close()
		s.writePool.Close()
		return nil
	})
	return s, nil
}

func (s *Store) makePools(ctx context.Context) {
	config := s.place.configure()
	// A node that stops in mid-transaction holds up the others for no longer than this.
	idleTimeout := strconv.FormatInt(s.place.lease.Milliseconds()/2, 10)
	config.ConnConfig.RuntimeParams["idle_in_transaction_session_timeout"] = idleTimeout
	writeConfig := config.Copy()
	writeConfig.MaxConns = 2
	// These only check what Parse has checked.
	s.pool, _ = pgxpool.NewWithConfig(ctx, config)
	s.writePool, _ = pgxpool.NewWithConfig(ctx, writeConfig)
}

// join takes a lease, and returns the place in the feed from which the node must follow.
func (s *Store) join(ctx context.Context) (position, error) {
	from, err := s.currentPosition(ctx)
	if err != nil {
		return position{}, err
	}
	return from, s.renew(ctx)
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.close() }

// Secret implements [store.Store].
func (s *Store) Secret() []byte { return s.meta.secret }

// Watch implements [store.Store].
func (s *Store) Watch(notify func(store.Change)) (stop func()) {
	s.watchMu.Lock()
	defer s.watchMu.Unlock()
	s.watchers[&notify] = struct{}{}
	return func() {
		s.watchMu.Lock()
		defer s.watchMu.Unlock()
		delete(s.watchers, &notify)
	}
}

// notify needs watchMu held.
func (s *Store) notify(changes ...store.Change) {
	for watcher := range s.watchers {
		for _, change := range changes {
			(*watcher)(change)
		}
	}
}

// digest is a keyed hash of a Key, which makes a small index whatever the Reference.
type digest = [16]byte

func digestOf(secret []byte, key call.Key) digest {
	c := layout.Codec{Data: append(make([]byte, 0, 256), secret...)}
	c.Texts(&key.Client, &key.Endpoint, &key.Reference)
	sum := sha256.Sum256(c.Data)
	return digest(sum[:])
}

// retryOnce runs what is safe to repeat. It repeats it once, on a new connection, since
// those in the pool may be from before the server's restart.
func (s *Store) retryOnce(ctx context.Context, run func(context.Context) error) error {
	if s.closing.Err() != nil {
		return store.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// Ending a query costs its connection, so a caller's hanging up ends none.
	ctx, cancel := context.WithTimeout(s.closing, queryTimeout)
	defer cancel()
	err := run(ctx)
	if err != nil && !isRefusal(err) && !store.IsUnreadable(err) && ctx.Err() == nil {
		s.pool.Reset()
		err = run(ctx)
	}
	return s.explain(err)
}

// query collects a statement's rows.
func query[T any](ctx context.Context, s *Store, scan pgx.RowToFunc[T], sql string, args ...any) (rows []T, err error) {
	err = s.retryOnce(ctx, func(ctx context.Context) error {
		found, _ := s.pool.Query(ctx, sql, args...) // CollectRows reports the error
		rows, err = pgx.CollectRows(found, scan)
		return err
	})
	return rows, err
}

// exec runs a statement that is safe to repeat, and counts the rows that it changed.
func (s *Store) exec(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = s.retryOnce(ctx, func(ctx context.Context) error {
		tag, err := s.pool.Exec(ctx, sql, args...)
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

// explain keeps the details of a database's error for the log.
func (s *Store) explain(err error) error {
	switch {
	case err == nil, errors.Is(err, store.ErrInDoubt), store.IsUnreadable(err):
		return err
	case s.closing.Err() != nil:
		return store.ErrClosed
	}
	return &store.Failure{Summary: "the database failed, or cannot be reached", Err: err}
}
