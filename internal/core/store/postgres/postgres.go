// Package postgres keeps calls in PostgreSQL, for any number of nodes. The
// database does all the coordinating: commit.go has the order of its locks,
// lease.go says which nodes are alive, tail.go how they hear of each other, and
// failover.go what they do when the server is replaced.
package postgres

import (
	"context"
	"crypto/sha256"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// queryTimeout bounds one exchange with the database, so that one connection which has
// gone silent is an error. If they all have, the lease says so sooner.
const queryTimeout = time.Minute

// Store is a [store.Store] and a [store.Cluster].
type Store struct {
	place *Database
	meta  meta
	// epoch signs checkpoints. A failover may change it.
	epoch atomic.Pointer[string]
	// application is the name of this node's connections.
	application string
	// writePool serves the committer and the lease, so that no read can keep them waiting,
	// and bodyPool the large bodies, so that they keep nothing else waiting.
	pool, writePool, bodyPool *pgxpool.Pool
	feedLength                int64
	lease                     lease
	link                      link
	damage                    store.DamageFlag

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
	s.epoch.Store(&m.epoch)
	s.link.setAnswering(true)
	s.makePools(ctx)
	from, err := s.join(ctx)
	if err != nil {
		s.closePools()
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
		s.closePools()
		return nil
	})
	return s, nil
}

func (s *Store) makePools(ctx context.Context) {
	config := s.place.configure()
	s.application = config.ConnConfig.RuntimeParams["application_name"]
	config.BeforeConnect = s.preferLastHost
	config.ConnConfig.ValidateConnect = s.identify
	config.ConnConfig.OnNotice = noteWarning
	// Whatever finds its connection broken tries another, and a ping would wait for a silent server.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	// A node that stops in mid-transaction holds up the others for no longer than this.
	idleTimeout := strconv.FormatInt(s.place.lease.Milliseconds()/2, 10)
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		return setUp(ctx, conn, map[string]string{"idle_in_transaction_session_timeout": idleTimeout})
	}
	writeConfig := config.Copy()
	writeConfig.MaxConns = 2
	bodyConfig := config.Copy()
	bodyConfig.MaxConns = bodyConnections
	// These only check what Parse has checked.
	s.pool, _ = pgxpool.NewWithConfig(ctx, config)
	s.writePool, _ = pgxpool.NewWithConfig(ctx, writeConfig)
	s.bodyPool, _ = pgxpool.NewWithConfig(ctx, bodyConfig)
}

func (s *Store) closePools() {
	s.pool.Close()
	s.writePool.Close()
	s.bodyPool.Close()
}

// join takes a lease, and returns the place in the feed from which the node must follow.
// After a failover, it first waits for that to be decided on.
func (s *Store) join(ctx context.Context) (position, error) {
	err := s.renewAndRecover(ctx)
	for errors.Is(err, errFailover) {
		time.Sleep(s.place.lease / 20)
		err = s.renewAndRecover(ctx)
	}
	if err != nil {
		return position{}, err
	}
	return s.currentPosition(ctx)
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
func (s *Store) retryOnce(ctx context.Context, pool *pgxpool.Pool, run func(context.Context, *pgx.Conn) error) error {
	if s.closing.Err() != nil {
		return store.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// Ending a query costs its connection, so a caller's hanging up ends none.
	ctx, cancel := s.whileAnswering(queryTimeout)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	try := func() error {
		return acquireOn(ctx, pool, s.link.accepted.Load(), func(conn *pgx.Conn) error { return run(ctx, conn) })
	}
	err := try()
	if worthRetrying(err) && ctx.Err() == nil {
		pool.Reset()
		err = try()
	}
	if errors.Is(err, errNewServer) {
		s.writePool.Reset()
		_ = s.renew(ctx) // if that fails, so does the last try
		err = try()
	}
	return s.explain(err)
}

// worthRetrying reports whether an error may be only a connection's.
func worthRetrying(err error) bool {
	return err != nil && !isRefusal(err) && !store.IsUnreadable(err) &&
		!errors.Is(err, errFailover) && !errors.Is(err, store.ErrInDoubt) && !errors.Is(err, context.Canceled)
}

// query collects a statement's rows.
func query[T any](ctx context.Context, s *Store, scan pgx.RowToFunc[T], sql string, args ...any) (rows []T, err error) {
	err = s.retryOnce(ctx, s.pool, func(ctx context.Context, conn *pgx.Conn) error {
		found, _ := conn.Query(ctx, sql, args...) // CollectRows reports the error
		rows, err = pgx.CollectRows(found, scan)
		return err
	})
	return rows, err
}

// exec runs a statement that is safe to repeat, and counts the rows that it changed.
func (s *Store) exec(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	err = s.retryOnce(ctx, s.pool, func(ctx context.Context, conn *pgx.Conn) error {
		tag, err := conn.Exec(ctx, sql, args...)
		changed = tag.RowsAffected()
		return err
	})
	return changed, err
}

// explain keeps the details of a database's error for the log.
func (s *Store) explain(err error) error {
	switch {
	case err == nil, errors.Is(err, store.ErrInDoubt), store.IsUnreadable(err):
		return s.noteDamage(err)
	case s.closing.Err() != nil:
		return store.ErrClosed
	case errors.Is(err, errFailover):
		return &store.Failure{Summary: errFailover.Error(), Err: err}
	case errors.Is(err, errSilent), errors.Is(err, context.Canceled): // which no caller's context can have caused
		return &store.Failure{Summary: errSilent.Error(), Err: errSilent}
	}
	return &store.Failure{Summary: "the database failed, or cannot be reached", Err: err}
}
