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
	"io"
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

// gateway is nil unless one started this program. It is set before main can print anything.
var gateway = func() (started *starter) {
	if os.Getenv(workerwire.StartedVariable) != "" {
		_ = os.Unsetenv(workerwire.StartedVariable) // children are not workers
		started = new(starter)
		started.stdio, started.err = takeStdio()
	}
	return started
}()

type starter struct {
	stdio
	err error
}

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
	c.Log, c.Concurrency = cmp.Or(c.Log, slog.Default()), cmp.Or(c.Concurrency, 8)
	set, err := funcs.New(c.Log, c.Methods)
	if err != nil {
		return err
	}
	hello := workerwire.Hello{Help: c.Help, Methods: set.Describe(), Concurrency: &c.Concurrency}
	if gateway != nil {
		err = gateway.err
		if err == nil {
			err = serve(ctx, gateway.stdio, set, hello)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return err
	}

	hello.Key = cmp.Or(c.Key, os.Getenv("SRGP_WORKER_KEY"))
	dial, err := c.dialer()
	for failures := 1; err == nil && ctx.Err() == nil; failures++ {
		stream, lost := dial(ctx)
		if began := time.Now(); lost == nil {
			lost = serve(ctx, stream, set, hello)
			if time.Since(began) > time.Second {
				failures = 1
			}
		}
		if refusal, ok := errors.AsType[*duplex.Error](lost); ok {
			return errors.New("the gateway refused this worker: " + refusal.Message)
		} else if lost != nil && ctx.Err() == nil {
			c.Log.Warn("no connection to the gateway", "cause", lost)
			backoff.Sleep(ctx, redials.After(failures))
		}
	}
	return err
}

func (c *Config) dialer() (func(context.Context) (net.Conn, error), error) {
	scheme, address, _ := strings.Cut(strings.TrimSuffix(cmp.Or(c.Gateway, os.Getenv("SRGP_GATEWAY")), "/"), "://")
	plain := &net.Dialer{Timeout: 10 * time.Second}
	dial := map[string]func(context.Context, string, string) (net.Conn, error){
		"workers": plain.DialContext, "workers+tls": (&tls.Dialer{NetDialer: plain, Config: c.TLS}).DialContext,
	}[scheme]
	if _, _, err := net.SplitHostPort(address); err != nil || dial == nil {
		return nil, errors.New("no gateway started this worker, so it needs one to dial: set SRGP_GATEWAY to workers://HOST:PORT or workers+tls://HOST:PORT")
	}
	return func(ctx context.Context) (net.Conn, error) { return dial(ctx, "tcp", address) }, nil
}

// stdio is the gateway's two pipes, as one stream.
type stdio struct {
	io.Reader
	io.WriteCloser
}
