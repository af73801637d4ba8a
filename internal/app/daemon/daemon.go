// Package daemon puts the parts together, and runs them from start to drain.
package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/metrics"
	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/postgres"
	"github.com/srgpd/srgpd/internal/gateway/connections"
	"github.com/srgpd/srgpd/schema"
)

const (
	maxHeader   = 64 << 10
	idleTimeout = 2 * time.Minute
	// lastAnswers is how long, once every call has ended, callers have to take
	// their answers.
	lastAnswers = 5 * time.Second
)

// daemon is what runs from start to drain.
type daemon struct {
	log     *slog.Logger
	level   slog.LevelVar
	store   store.Store
	metrics *metrics.Metrics
	node    *node.Node
	memory  *memory.Budget
	callers *connections.Limiter

	// A reload replaces these.
	config    *config.Config
	endpoints endpoints
	tls       atomic.Pointer[tls.Config]
}

// Serve runs the gateway until a signal comes, and then drains it. A second signal
// cuts the drain short, and SIGHUP only has the settings loaded again. The
// greeting goes to out, and the log to logs.
func Serve(load func() (*config.Config, error), signals <-chan os.Signal, out, logs io.Writer) (err error) {
	c, err := load()
	if err != nil {
		return err
	}
	paceCollector()
	d := &daemon{metrics: metrics.New(), memory: memory.NewBudget(spoolDir(c))}
	d.level.Set(c.Log.Level)
	defer d.openLog(c, logs)()

	if dir, ok := c.Place.(bolt.Dir); ok && !dir.HasStore() {
		d.log.Info("making a new store, which knows no Reference", "data", dir.String())
	}
	if database, ok := c.Place.(*postgres.Database); ok {
		database.LogTo(d.log)
	}
	// No call starts until both the store and the port are ours.
	d.store, err = c.Place.Open()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.store.Close()) }()
	if file, ok := d.store.(*bolt.Store); ok {
		file.LogTo(d.log)
		defer upkeep.OfferBackups(file, c.Data, d.log)()
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", c.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	d.callers = connections.Limit(listener, d.log)
	d.metrics.WatchLimits(d.memory.Usage, d.callers.Count)
	defer func() { d.endpoints.close(endpoints{}) }()
	if err := d.start(c); err != nil {
		return errors.Join(err, listener.Close())
	}

	server := newServer(c, d.log, d.node)
	server.ConnState = d.callers.Track
	served := make(chan error, 1)
	go func() {
		if c.TLS.Loaded != nil {
			server.TLSConfig = d.currentTLS()
			served <- server.ServeTLS(d.callers, "", "")
		} else {
			served <- server.Serve(d.callers)
		}
	}()
	if c.Directory != nil && c.TLS.Loaded == nil && !c.OnLoopback() {
		d.log.Warn("keys cross the network in the clear unless a proxy adds TLS: see [tls]")
	}
	d.log.Info("started", "version", version.String(), "address", listener.Addr().String(), "libxml2", schema.Libxml2)
	greet(out, c, listener.Addr())

	err = d.awaitStop(served, signals, load)
	d.log.Info("draining", "limit", units.Duration{Duration: d.config.Drain}.String())
	drain(d.node, server, d.config.Drain, signals)
	d.log.Info("stopped")
	return err
}

func (d *daemon) start(c *config.Config) (err error) {
	d.endpoints, err = newEndpoints(c, d.store.Secret(), d.log, endpoints{})
	if err != nil {
		return err
	}
	if err := d.endpoints.startWorkers(endpoints{}); err != nil {
		return err
	}
	d.use(c, d.endpoints)
	d.node, err = node.Start(node.Config{
		Settings: nodeSettings(c, d.endpoints), Store: d.store, Log: d.log, Observer: d.metrics, Memory: d.memory,
		Clocks: c.Clocks,
	})
	if err != nil {
		return err
	}
	d.metrics.Survey = d.node.Survey
	return nil
}

// awaitStop reloads at each SIGHUP. It returns at any other signal, or when the server has failed.
func (d *daemon) awaitStop(served <-chan error, signals <-chan os.Signal, load func() (*config.Config, error)) error {
	for {
		select {
		case err := <-served:
			return err
		case signal := <-signals:
			if signal != syscall.SIGHUP {
				return nil
			}
			d.reload(load)
		}
	}
}

// drain keeps the port open while calls finish, so that their callers, and any
// who poll, still get answers.
func drain(core *node.Node, server *http.Server, limit time.Duration, signals <-chan os.Signal) {
	ctx, hurry := context.WithTimeout(context.Background(), limit)
	defer hurry()
	go func() {
		for ctx.Err() == nil {
			select {
			case signal := <-signals:
				if signal != syscall.SIGHUP {
					hurry()
				}
			case <-ctx.Done():
			}
		}
	}()
	core.Drain(ctx)

	last, cancel := context.WithTimeout(context.Background(), lastAnswers)
	defer cancel()
	if server.Shutdown(last) != nil {
		_ = server.Close() // whoever is left can ask the next daemon
	}
}

func newServer(c *config.Config, log *slog.Logger, handler http.Handler) *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler: handler, Protocols: &protocols, MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: c.Limits.Stall, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
}
