package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	connectTimeout = 5 * time.Second
	// oldestServer is the version of PostgreSQL that brought xid8.
	oldestServer = 13
)

// Database is a PostgreSQL database as a [store.Place].
type Database struct {
	config *pgxpool.Config
	lease  time.Duration
	// hosts counts those in the URL.
	hosts  int
	log    *slog.Logger
	cipher layout.Cipher
}

var errMalformed = errors.New("it is not a URL such as postgres://user:password@host:5432/database; " +
	"in a password, write @ / ? % as %40 %2F %3F %25")

// Parse reads a URL as libpq would, PG* variables and all. A node that has not
// been heard from for lease is taken for dead.
func Parse(url string, lease time.Duration) (*Database, error) {
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") {
		return nil, errors.New("it must start with postgres://, as in postgres://user@host/database")
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser quotes the URL, and cannot find the password in one that is malformed.
		_, cause, ok := strings.Cut(err.Error(), "`: ")
		if !ok || strings.Contains(cause, "as URL") || strings.Contains(cause, "invalid port") {
			return nil, errMalformed
		}
		return nil, errors.New(cause)
	}
	if strings.Contains(config.ConnConfig.Host+config.ConnConfig.Database, "@") { // which then hold part of the password
		return nil, errMalformed
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	d := &Database{config: config, lease: lease, hosts: countHosts(&config.ConnConfig.Config), log: slog.New(slog.DiscardHandler)}
	if d.hosts > 1 && config.ConnConfig.ValidateConnect == nil {
		config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	return d, nil
}

// countHosts counts a host once, though it is listed twice if TLS is optional.
func countHosts(c *pgconn.Config) int {
	hosts := map[pgconn.FallbackConfig]bool{{Host: c.Host, Port: c.Port}: true}
	for _, other := range c.Fallbacks {
		hosts[pgconn.FallbackConfig{Host: other.Host, Port: other.Port}] = true
	}
	return len(hosts)
}

// LogTo has a node that is opened later tell of outages and failovers.
func (d *Database) LogTo(log *slog.Logger) { d.log = log }

func (d *Database) String() string {
	c := d.config.ConnConfig
	return "postgres://" + net.JoinHostPort(c.Host, strconv.Itoa(int(c.Port))) + "/" + c.Database
}

// settings are every connection's. Each query here is meant to walk an index, and
// its plan outlives the statistics of a table that was empty a minute ago.
var settings = map[string]string{
	"enable_seqscan": "off", "enable_bitmapscan": "off", "enable_hashjoin": "off", "enable_mergejoin": "off",
	"plan_cache_mode": "force_generic_plan", "jit": "off", "default_transaction_isolation": "read committed",
}

// configure returns the settings of one user's connections, under a name of its own.
func (d *Database) configure() *pgxpool.Config {
	config := d.config.Copy()
	config.ConnConfig.RuntimeParams["application_name"] = "srgpd " + rand.Text()[:12]
	return config
}

// setUp gives a new connection its settings. They are not startup parameters, since a pooler refuses
// those that it does not know. A synchronous_commit that waits for more than the disk is left alone.
func setUp(ctx context.Context, conn *pgx.Conn, more map[string]string) error {
	all := maps.Clone(settings)
	maps.Copy(all, more)
	_, err := conn.Exec(ctx, `SELECT set_config(key, value, false) FROM json_each_text($1)
		UNION ALL SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`, all)
	return err
}

// withConn lends use a connection of its own.
func (d *Database) withConn(ctx context.Context, use func(*pgx.Conn) error) error {
	conn, err := pgx.ConnectConfig(ctx, d.configure().ConnConfig)
	if err != nil {
		return fmt.Errorf("cannot reach the store at %s: %w", d, err)
	}
	defer conn.Close(context.WithoutCancel(ctx))
	var major int
	if _, err := fmt.Sscanf(conn.PgConn().ParameterStatus("server_version"), "%d", &major); err == nil && major < oldestServer {
		return fmt.Errorf("%s is PostgreSQL %d, and srgpd needs %d or later", d, major, oldestServer)
	}
	if err := setUp(ctx, conn, nil); err != nil {
		return err
	}
	return d.named(use(conn))
}

// withTx lends use a transaction on a connection of its own.
func (d *Database) withTx(ctx context.Context, options pgx.TxOptions, use func(pgx.Tx) error) error {
	return d.withConn(ctx, func(conn *pgx.Conn) error { return pgx.BeginTxFunc(ctx, conn, options, use) })
}

// named says whose a server's error is.
func (d *Database) named(err error) error {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return err
	case refusal.Code == noRights:
		user := d.config.ConnConfig.User
		return fmt.Errorf("%s: %w; the user %s must own the store's tables, and be able to make them", d, err, user)
	}
	return fmt.Errorf("%s: %w", d, err)
}
