// Package postgres keeps calls in PostgreSQL, for any number of nodes. The
// database does all the coordinating: commit.go has the order of its locks,
// lease.go says which nodes are alive, and feed.go how they hear of each other.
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

// patience bounds one exchange with the database, so that a network which has
// gone silent is an error.
const patience = time.Minute

// Store is a [store.Store] and a [store.Cluster].
type Store struct {
	place *Database
	meta  meta
	// own serves the committer and the lease, so that no read can keep them waiting.
	pool, own  *pgxpool.Pool
	feedLength int64
	lease      lease

	writes  chan *write
	closing context.Context
	stop    context.CancelFunc
	// committing ends before tasks do, since a write needs the lease.
	committed chan struct{}
	tasks     sync.WaitGroup
	close     func() error

	// telling orders what watchers are told, and guards them.
	telling  sync.Mutex
	watchers map[*func(store.Change)]struct{}

	mu       sync.Mutex
	borrowed map[string]int
}

// Open implements [store.Place].
func (d *Database) Open() (store.Store, error) {
	s, err := d.open()
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (d *Database) open() (_ *Store, err error) {
	ctx := context.Background()
	s := &Store{
		place: d, feedLength: defaultFeedLength, writes: make(chan *write, maxBatch), committed: make(chan struct{}),
		watchers: map[*func(store.Change)]struct{}{}, borrowed: map[string]int{},
	}
	err = d.with(ctx, func(conn *pgx.Conn) error {
		return d.alone(ctx, conn, true, func(tx pgx.Tx, m meta) (err error) {
			s.meta = m
			if m.moved != "" {
				return store.Moved("the store in "+d.String(), m.moved)
			}
			s.meta.epoch, err = renewFeed(ctx, tx, m)
			return err
		})
	})
	if err != nil {
		return nil, err
	}

	config := d.configure()
	// A node that stops in mid-transaction holds up the others for no longer than this.
	config.ConnConfig.RuntimeParams["idle_in_transaction_session_timeout"] = strconv.FormatInt(d.lease.Milliseconds()/2, 10)
	own := config.Copy()
	own.MaxConns = 2
	s.pool, _ = pgxpool.NewWithConfig(ctx, config) // which only checks what Parse has
	s.own, _ = pgxpool.NewWithConfig(ctx, own)
	s.closing, s.stop = context.WithCancel(ctx)
	from, err := s.present(ctx)
	if err == nil {
		err = s.renew(ctx)
	}
	if err != nil {
		s.pool.Close()
		s.own.Close()
		return nil, d.named(err)
	}

	leased, release := context.WithCancel(ctx)
	go s.commitLoop()
	s.tasks.Go(func() { s.keepLease(leased) })
	s.tasks.Go(func() { s.tail(from) })
	s.close = sync.OnceValue(func() error {
		s.stop()
		<-s.committed
		release()
		s.tasks.Wait()
		s.leave()
		s.pool.Close()
		s.own.Close()
		return nil
	})
	return s, nil
}

// Close implements [store.Store].
func (s *Store) Close() error { return s.close() }

// Secret implements [store.Store].
func (s *Store) Secret() []byte { return s.meta.secret }

// Watch implements [store.Store].
func (s *Store) Watch(notify func(store.Change)) (stop func()) {
	s.telling.Lock()
	defer s.telling.Unlock()
	s.watchers[&notify] = struct{}{}
	return func() {
		s.telling.Lock()
		defer s.telling.Unlock()
		delete(s.watchers, &notify)
	}
}

// tell needs telling held.
func (s *Store) tell(changes ...store.Change) {
	for notify := range s.watchers {
		for _, change := range changes {
			(*notify)(change)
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

// ask runs what is safe to repeat. It repeats it once, on a new connection, since
// those in the pool may be from before the server's restart.
func (s *Store) ask(ctx context.Context, run func(context.Context) error) error {
	if s.closing.Err() != nil {
		return store.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// Ending a query costs its connection, so a caller's hanging up ends none.
	ctx, cancel := context.WithTimeout(s.closing, patience)
	defer cancel()
	err := run(ctx)
	if err != nil && !isRefusal(err) && ctx.Err() == nil {
		s.pool.Reset()
		err = run(ctx)
	}
	return s.explain(err)
}

// query collects a statement's rows.
func query[T any](ctx context.Context, s *Store, scan pgx.RowToFunc[T], sql string, args ...any) (rows []T, err error) {
	err = s.ask(ctx, func(ctx context.Context) error {
		found, _ := s.pool.Query(ctx, sql, args...) // CollectRows reports the error
		rows, err = pgx.CollectRows(found, scan)
		return err
	})
	return rows, err
}

// exec runs a statement that is safe to repeat, and counts the rows that it changed.
func (s *Store) exec(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = s.ask(ctx, func(ctx context.Context) error {
		tag, err := s.pool.Exec(ctx, sql, args...)
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

func (s *Store) explain(err error) error {
	switch {
	case err == nil, errors.Is(err, store.ErrInDoubt):
		return err
	case s.closing.Err() != nil:
		return store.ErrClosed
	}
	return &store.Failure{Summary: "the database failed, or cannot be reached", Err: err}
}
