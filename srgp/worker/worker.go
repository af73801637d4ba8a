// Package worker runs Go functions for a gateway, which either starts the program
// (an exec: backend) or is dialled by it (a workers:// backend). The functions are
// those of package srgp/server. This package repeats the names that they need, so
// that a worker links no store and no gateway.
package worker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
)

var redials = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}

// Methods are functions, or [Method]s, by name. It is the same type as
// server.Methods, whose comment says what a function may take and return.
type Methods = funcs.Methods

// Method is a function, with its Help and the names of its Params. It is the
// same type as server.Method.
type Method = funcs.Method

// Config is a worker's settings. Only Methods is needed.
type Config struct {
	// Methods are as for a server, except that the gateway's settings say which are idempotent.
	Methods Methods
	// Help introduces the description.
	Help string
	// Concurrency is how many calls it takes at once (8).
	Concurrency int

	// Gateway is "workers://HOST:PORT" or "workers+tls://HOST:PORT", and Key lets
	// the worker in there. They default to the variables SRGP_GATEWAY and
	// SRGP_WORKER_KEY, and are not used if a gateway has started the program.
	Gateway, Key string
	// TLS may be nil, to trust the system's authorities.
	TLS *tls.Config

	// Log is [slog.Default] if nil.
	Log *slog.Logger
}

// Serve takes calls until ctx ends, and then returns once those that are running
// have been answered. It dials again whenever the connection is lost, unless the
// key is refused.
//
// If a gateway has started the program, Serve returns when that lets go of it.
// In such a program, importing this package sends all that is printed to the standard error.
func Serve(ctx context.Context, c Config) error {
	c.Log = cmp.Or(c.Log, slog.Default())
	c.Concurrency = cmp.Or(c.Concurrency, 8)
	set, err := funcs.New(c.Log, c.Methods)
	if err != nil {
		return err
	}
	hello := workerwire.Hello{Help: c.Help, Methods: set.Describe(), Concurrency: &c.Concurrency}
	if parent != nil {
		return parent.serve(ctx, set, hello)
	}
	hello.Key = cmp.Or(c.Key, os.Getenv("SRGP_WORKER_KEY"))
	return c.dialAndServe(ctx, set, hello)
}

// dialAndServe keeps a connection to the gateway until ctx ends or the gateway refuses the worker.
func (c *Config) dialAndServe(ctx context.Context, set *funcs.Set, hello workerwire.Hello) error {
	dialer, address, err := c.dialer()
	if err != nil {
		return err
	}
	for failures := 1; ctx.Err() == nil; failures++ {
		stream, err := dialer.DialContext(ctx, "tcp", address)
		if err == nil {
			connectedAt := time.Now()
			err = serve(ctx, stream, set, hello)
			if time.Since(connectedAt) > time.Second {
				failures = 1
			}
		}
		if refusal, ok := errors.AsType[*duplex.Error](err); ok {
			return errors.New("the gateway refused this worker: " + refusal.Message)
		}
		if err != nil && ctx.Err() == nil {
			c.Log.Warn("no connection to the gateway", "cause", err)
			backoff.Sleep(ctx, redials.After(failures))
		}
	}
	return nil
}

type contextDialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

var errNoGateway = errors.New("no gateway started this worker, so it needs one to dial: " +
	"set SRGP_GATEWAY to workers://HOST:PORT or workers+tls://HOST:PORT")

// dialer returns how and where to reach the gateway.
func (c *Config) dialer() (dialer contextDialer, address string, err error) {
	gateway := cmp.Or(c.Gateway, os.Getenv("SRGP_GATEWAY"))
	scheme, address, _ := strings.Cut(strings.TrimSuffix(gateway, "/"), "://")
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, "", errNoGateway
	}
	plain := &net.Dialer{Timeout: 10 * time.Second}
	switch scheme {
	case "workers":
		return plain, address, nil
	case "workers+tls":
		return &tls.Dialer{NetDialer: plain, Config: c.TLS}, address, nil
	}
	return nil, "", errNoGateway
}
