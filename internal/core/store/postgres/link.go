package postgres

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	errSilent    = errors.New("the database does not answer, or is waiting for its synchronous standby")
	errNewServer = errors.New("the database has been restarted or replaced")
	errFailover  = errors.New("the database has failed over, and is being checked for lost writes")
	// errUnreplicated is for a commit that PostgreSQL calls a success, though its standby may lack it.
	errUnreplicated = errors.New("the wait for the synchronous standby was cancelled")
)

// server tells one run of one PostgreSQL from any other.
type server struct {
	started string
	// timeline goes up when a standby is promoted. It is 0 if the server will not say.
	timeline int64
}

func (s server) String() string { return fmt.Sprintf("%d/%s", s.timeline, s.started) }

// link is whether this node may use the database. The renewals of its lease decide that.
type link struct {
	// accepted is the server that is known to lack no write. It is nil while a failover is being checked.
	accepted atomic.Pointer[server]
	// address is that of the last connection that was made, as IP:PORT.
	address atomic.Pointer[string]
	// synchronous is set if commits wait for a standby.
	synchronous atomic.Bool

	// mu guards the rest. answering ends when the database has gone silent, and is then replaced when it answers.
	mu        sync.Mutex
	answering context.Context
	silence   context.CancelFunc
}

// context ends when the database has gone silent, so that nobody waits for it for longer than a lease.
func (l *link) context() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.answering
}

// setAnswering reports whether that is news.
func (l *link) setAnswering(answering bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if was := l.answering != nil && l.answering.Err() == nil; was == answering {
		return false
	}
	if answering {
		l.answering, l.silence = context.WithCancel(context.Background())
	} else {
		l.silence()
	}
	return true
}

// session is what is known of one connection.
type session struct {
	server server
	// unreplicated is set by the warning that comes with such a commit.
	unreplicated bool
}

const sessionKey = "srgpd"

func sessionOf(conn *pgconn.PgConn) *session {
	found, _ := conn.CustomData()[sessionKey].(*session)
	return found
}

// noteWarning goes by where a warning was raised, since its text is in the server's language.
func noteWarning(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if found := sessionOf(conn); found != nil && notice.Routine == "SyncRepWaitForLSN" {
		found.unreplicated = true
	}
}

// identify learns which server a new connection has reached. After an error, the URL's next host is tried.
func (s *Store) identify(ctx context.Context, conn *pgconn.PgConn) error {
	if validate := s.place.config.ConnConfig.ValidateConnect; validate != nil {
		if err := validate(ctx, conn); err != nil {
			return err
		}
	}
	started, err := queryText(ctx, conn, `SELECT extract(epoch FROM pg_postmaster_start_time())`)
	if err != nil {
		return err
	}
	timeline, err := queryText(ctx, conn, `SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)`)
	if err != nil && !isRefusal(err) {
		return err
	}
	found := server{started: started}
	found.timeline, _ = strconv.ParseInt(timeline, 16, 64) // which is 0 after a refusal

	known := s.lastServer()
	if s.place.hosts > 1 && found.timeline < known.timeline {
		return fmt.Errorf("it is a former primary: its timeline is %d, and the store has moved on to %d",
			found.timeline, known.timeline)
	}
	conn.CustomData()[sessionKey] = &session{server: found}
	s.link.address.Store(new(conn.Conn().RemoteAddr().String()))
	return nil
}

// preferLastHost has a new connection try first the host that took the last one.
// Otherwise each would wait for a former primary that no longer answers at all.
func (s *Store) preferLastHost(ctx context.Context, c *pgx.ConnConfig) error {
	last := s.link.address.Load()
	if last == nil || s.place.hosts == 1 {
		return nil
	}
	hosts := append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port, TLSConfig: c.TLSConfig}}, c.Fallbacks...)
	first := slices.IndexFunc(hosts, func(host *pgconn.FallbackConfig) bool {
		ips, _ := c.LookupFunc(ctx, host.Host) // connecting will report a failure
		return slices.ContainsFunc(ips, func(ip string) bool { return net.JoinHostPort(ip, fmt.Sprint(host.Port)) == *last })
	})
	if first > 0 {
		c.Host = hosts[first].Host
		c.Port = hosts[first].Port
		c.TLSConfig = hosts[first].TLSConfig
		c.Fallbacks = slices.Concat(hosts[first+1:], hosts[:first])
	}
	return nil
}

// queryText runs a statement that gives one value.
func queryText(ctx context.Context, conn *pgconn.PgConn, sql string) (string, error) {
	result := conn.ExecParams(ctx, sql, nil, nil, nil, nil).Read()
	if result.Err != nil {
		return "", result.Err
	}
	return string(result.Rows[0][0]), nil
}

// acquire lends use a connection to whichever server there is.
func acquire(ctx context.Context, pool *pgxpool.Pool, use func(*pgx.Conn) error) error {
	conn, err := pool.Acquire(ctx)
	if err != nil {
		return err
	}
	state := sessionOf(conn.Conn().PgConn())
	state.unreplicated = false
	err = use(conn.Conn())
	if err == nil && state.unreplicated {
		err = errUnreplicated
	}
	if conn.Conn().IsClosed() {
		conn.Hijack() // or it would keep its place in the pool while it waits for a silent server to say goodbye
	} else {
		conn.Release() // which closes one that is still in a transaction
	}
	return err
}

// acquireOn is acquire, for one server alone.
func acquireOn(ctx context.Context, pool *pgxpool.Pool, wanted *server, use func(*pgx.Conn) error) error {
	if wanted == nil {
		return errFailover
	}
	return acquire(ctx, pool, func(conn *pgx.Conn) error {
		if sessionOf(conn.PgConn()).server != *wanted {
			return errNewServer
		}
		return use(conn)
	})
}

// whileAnswering returns a context that ends after a time, or when the database has gone silent.
func (s *Store) whileAnswering(timeout time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(s.link.context(), timeout)
}

// queryReplicated is query, for rows that a caller will be shown. A commit can be seen on the primary
// before its standby has it, if its wait was cancelled or the primary was restarted. The standby
// takes commits in order, so once it has one that began after the query, it has all that the query saw.
func queryReplicated[T any](ctx context.Context, s *Store, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	for {
		on := s.link.accepted.Load()
		rows, err := query(ctx, s, scan, sql, args...)
		if err != nil || !s.link.synchronous.Load() {
			return rows, err
		}
		if err := s.write(ctx, &write{apply: func(*batch) {}}); err != nil {
			return nil, err
		}
		if s.link.accepted.Load() == on {
			return rows, nil
		}
	}
}
