// Package daemon puts the parts together, and runs them from start to drain.
package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/metrics"
	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/app/upgrade"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/failpoint"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/handover"
	"github.com/srgpd/srgpd/internal/gateway/connections"
	"github.com/srgpd/srgpd/internal/watch/compare"
	"github.com/srgpd/srgpd/internal/watch/usage"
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
	log      *slog.Logger
	level    slog.LevelVar
	store    store.Store
	metrics  *metrics.Metrics
	node     *node.Node
	memory   *memory.Budget
	callers  *connections.Limiter
	usage    *usage.Counter
	comparer *compare.Comparer
	server   *http.Server
	served   chan error
	signals  <-chan os.Signal

	process *upgrade.Process
	// file is the store again, if that is a directory.
	file *handover.Store
	// successor is set, and leaving is true, once another process has taken over.
	successor *upgrade.Successor
	leaving   atomic.Bool

	// A reload replaces these.
	config    *config.Config
	endpoints endpoints
	tls       atomic.Pointer[tls.Config]
}

// Serve runs the gateway until a signal comes, and then drains it. A second signal cuts the
// drain short. SIGHUP only has the settings loaded again, and SIGUSR2 has a new process take
// over. The greeting goes to out, and the log to logs.
func Serve(load func() (*config.Config, error), signals <-chan os.Signal, out, logs io.Writer) error {
	process, err := upgrade.Begin()
	if errors.Is(err, upgrade.ErrLaunched) {
		return nil
	}
	if err != nil {
		return err
	}
	d := &daemon{process: process, metrics: metrics.New(), signals: signals, served: make(chan error, 1)}
	err = d.run(load, out, logs)
	if err != nil {
		process.Fail(err)
	}
	if d.successor != nil {
		d.successor.Close()
	}
	return err
}

func (d *daemon) run(load func() (*config.Config, error), out, logs io.Writer) (err error) {
	c, err := load()
	if err != nil {
		return err
	}
	memoryLimit.Store(int64(c.Limits.Memory))
	paceCollector()
	d.memory = memory.NewBudget(spoolDir(c))
	d.level.Set(c.Log.Level)
	defer d.openLog(c, logs)()
	defer func() { d.endpoints.close(endpoints{}) }()
	if err := d.prepareToReplace(c); err != nil {
		return err
	}

	// No call starts until both the store and the port are ours.
	if err := d.openStore(c); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.store.Close()) }()
	failpoint.Reach(failpoint.NewOpened)
	listener, err := d.process.Listen(context.Background(), c.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	d.callers = connections.Limit(listener, d.log)
	d.metrics.WatchLimits(d.memory.Usage, d.callers.Count)
	d.usage = usage.Start(d.store, d.log)
	defer d.usage.Close()
	d.comparer = compare.Start(d.store, d.log)
	defer d.comparer.Close()
	if err := d.start(c); err != nil {
		return errors.Join(err, listener.Close())
	}
	pacedEngine.Store(d.node.Engine())
	failpoint.Reach(failpoint.NewStarted)
	d.process.Serving()
	failpoint.Reach(failpoint.NewServing)
	defer d.followEarlier()()

	d.serve(c)
	if c.Directory != nil && c.TLS.Loaded == nil && !c.OnLoopback() {
		d.log.Warn("keys cross the network in the clear unless a proxy adds TLS: see [tls]")
	}
	d.log.Info("started", "version", version.String(), "address", listener.Addr().String(), "libxml2", schema.Libxml2,
		"pid", os.Getpid())
	if !d.process.Replaces() { // or else the old process says so
		d.notify(systemd.SdNotifyReady, "STATUS=serving")
	}
	greet(out, c, listener.Addr())

	err = d.awaitStop(load)
	if d.successor != nil {
		d.leave()
	} else {
		d.notify(systemd.SdNotifyStopping)
	}
	d.log.Info("draining", "limit", units.Duration{Duration: d.config.Drain}.String())
	d.drain()
	d.log.Info("stopped", "pid", os.Getpid())
	return err
}

// start keeps the workers that were started before an upgrade.
func (d *daemon) start(c *config.Config) (err error) {
	prepared := d.endpoints
	d.endpoints, err = newEndpoints(c, d.store.Secret(), d.log, prepared)
	prepared.close(d.endpoints)
	if err != nil {
		return err
	}
	if err := d.startWorkers(d.endpoints, prepared, firstWorkerWait); err != nil {
		return err
	}
	d.use(c, d.endpoints)
	elsewhere, _ := d.runningElsewhere()
	d.node, err = node.Start(node.Config{
		Settings:  nodeSettings(c, d.endpoints),
		Store:     d.store,
		Log:       d.log,
		Observer:  d.metrics,
		Memory:    d.memory,
		Elsewhere: elsewhere,
		Clocks:    c.Clocks,
		Usage:     d.usage,
		Comparer:  d.comparer,
	})
	if err != nil {
		return err
	}
	d.metrics.Survey = d.node.Survey
	return nil
}

// serve takes connections until the listener is closed, and then says why on d.served.
func (d *daemon) serve(c *config.Config) {
	d.server = newServer(c, d.log, d)
	d.server.ConnState = d.callers.Track
	go func() {
		if c.TLS.Loaded != nil {
			d.server.TLSConfig = d.currentTLS()
			d.served <- d.server.ServeTLS(d.callers, "", "")
		} else {
			d.served <- d.server.Serve(d.callers)
		}
	}()
}

func (d *daemon) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if d.leaving.Load() && r.Header.Get("Upgrade") == "" {
		w.Header().Set("Connection", "close") // so that its next request goes to the new process
	}
	d.node.ServeHTTP(w, r)
}

// awaitStop returns at a signal to stop, when the server has failed, or when another process has taken over.
func (d *daemon) awaitStop(load func() (*config.Config, error)) error {
	for d.successor == nil {
		select {
		case err := <-d.served:
			return err
		case signal := <-d.signals:
			if asksToStop(signal) {
				return nil
			}
			if signal == syscall.SIGHUP {
				d.reload(load)
			} else if err := d.upgrade(); err != nil {
				return err
			}
		}
	}
	return nil
}

func asksToStop(signal os.Signal) bool {
	return signal != syscall.SIGHUP && !slices.Contains(upgrade.Signals, signal)
}

// drain keeps the port open while calls finish, so that their callers, and any who poll, still get
// answers. It also waits for the processes that this one has replaced, which may need its store.
func (d *daemon) drain() {
	ctx, hurry := context.WithTimeout(context.Background(), d.config.Drain)
	defer hurry()
	go func() {
		for ctx.Err() == nil {
			select {
			case signal := <-d.signals:
				if asksToStop(signal) {
					hurry()
				}
			case <-ctx.Done():
			}
		}
	}()
	d.process.StopEarlier()
	d.node.Drain(ctx)
	d.process.AwaitEarlier(ctx)

	last, cancel := context.WithTimeout(context.Background(), lastAnswers)
	defer cancel()
	if d.server.Shutdown(last) != nil {
		_ = d.server.Close() // whoever is left can ask the next daemon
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
