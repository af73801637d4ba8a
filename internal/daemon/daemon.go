// Package daemon puts the parts together, and runs them from start to drain.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/srgpd/srgpd/internal/config"
	"github.com/srgpd/srgpd/internal/node"
	"github.com/srgpd/srgpd/internal/store/bolt"
	"github.com/srgpd/srgpd/internal/version"
	"github.com/srgpd/srgpd/schema"
)

const (
	maxHeader   = 64 << 10
	idleTimeout = 2 * time.Minute
	// lastAnswers is how long, once every call has ended, callers have to take
	// their answers.
	lastAnswers = 5 * time.Second
)

// Serve runs the gateway until a signal comes, and then drains it. A second
// signal cuts the drain short. The greeting goes to out, and the log to logs.
func Serve(c *config.Config, signals <-chan os.Signal, out, logs io.Writer) (err error) {
	log := newLogger(c.Log, logs)

	// No call starts until both the store and the port are ours.
	calls, err := bolt.Open(c.Data)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, calls.Close()) }()
	all, err := newEndpoints(c, calls.Secret(), log)
	if err != nil {
		return err
	}
	defer all.close()
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", c.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	if err := all.startWorkers(); err != nil {
		return errors.Join(err, listener.Close())
	}

	parts := nodeConfig(c, all)
	parts.Store, parts.Log = calls, log
	core, err := node.Start(parts)
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	server := newServer(c, log, core)
	served := make(chan error, 1)
	go func() {
		if c.TLS.Loaded != nil {
			served <- server.ServeTLS(listener, "", "")
		} else {
			served <- server.Serve(listener)
		}
	}()
	if c.Directory != nil && c.TLS.Loaded == nil && !c.OnLoopback() {
		log.Warn("keys cross the network in the clear unless a proxy adds TLS: see [tls]")
	}
	log.Info("started", "version", version.String(), "address", listener.Addr().String(), "libxml2", schema.Libxml2)
	greet(out, c, listener.Addr())

	select {
	case err = <-served:
	case <-signals:
	}
	log.Info("draining", "limit", c.Drain.String())
	drain(core, server, c.Drain.Duration, signals)
	log.Info("stopped")
	return err
}

// drain keeps the port open while calls finish, so that their callers, and any
// who poll, still get answers.
func drain(core *node.Node, server *http.Server, limit time.Duration, signals <-chan os.Signal) {
	ctx, hurry := context.WithTimeout(context.Background(), limit)
	defer hurry()
	go func() {
		select {
		case <-signals:
			hurry()
		case <-ctx.Done():
		}
	}()
	core.Drain(ctx)

	last, cancel := context.WithTimeout(context.Background(), lastAnswers)
	defer cancel()
	if server.Shutdown(last) != nil {
		_ = server.Close() // whoever is left can ask the next daemon
	}
}

func newLogger(c config.Log, w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: c.Level}
	if c.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func newServer(c *config.Config, log *slog.Logger, handler http.Handler) *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler: handler, Protocols: &protocols, TLSConfig: c.TLS.Loaded, MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: c.Limits.Stall.Duration, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
}
