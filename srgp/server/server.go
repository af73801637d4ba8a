// Package server serves Go functions over SRGP, on srgpd's own engine: a call
// with a Reference runs at most once, its answer survives a crash, and a slow one
// is polled for or called back. Callers can use XPC, JSON or XML-RPC.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/app/node"
	"github.com/srgpd/srgpd/internal/backend/local"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// Methods are functions, or [Method]s, by name.
//
// A function may take a [context.Context] first, and may be variadic. It returns
// a value, an error, both or neither. Parameters are read by xpc.Unmarshal, and
// the value is written by xpc.Marshal. An error that wraps an *xpc.Fault is sent
// as that fault, any other as fault -32500 with its text, and a panic as fault
// -32603.
//
// The context does not end when a caller hangs up. It ends if the caller DELETEs
// the call, and what the function then returns is the answer. It also ends at
// [Config.Timeout], or when [Server.Shutdown] stops waiting, and then the call's
// outcome is unknown.
type Methods = funcs.Methods

// Method is a function, with what its type cannot say:
//
//	Func       any
//	Help       string
//	Params     []string // the parameters' names, for the description
//	Idempotent bool     // a call that a crash cuts short is run again, and does not end as unknown
type Method = funcs.Method

// Config is a server's settings. Only Data and Methods are needed; the rest have
// the daemon's defaults.
type Config struct {
	// Data is the store's directory, which one server uses at a time.
	Data    string
	Methods Methods
	// Help introduces the description.
	Help string
	// OpenAPI serves each method at methods/NAME below the handler's path, and describes those routes at openapi.json.
	OpenAPI bool

	// Authenticate names a request's client, who owns its References and sessions.
	// An error's text is sent with 403. If Authenticate is nil, all callers are one
	// client, and a request may use no host name but localhost and those in Hosts.
	Authenticate func(*http.Request) (client string, err error)
	Hosts        []string

	// Concurrency bounds the calls that run (64), and Queue those that wait (100,000).
	Concurrency, Queue int
	// Wait is how long a POST is held before 202 (2 s), and Timeout how long a
	// function may run (1 h).
	Wait, Timeout time.Duration
	// Retention is how long a result is kept (24 h), and Remember how long its
	// Reference is (30 days).
	Retention, Remember time.Duration
	// MaxRequest bounds a request's body, in bytes (32 MiB).
	MaxRequest int

	// NotifyAllow says where callbacks may go, as the daemon's notify.allow does.
	// If it is nil, that is to public addresses.
	NotifyAllow []string
	// NotifySecret signs callbacks. Without it each client has its own, which it
	// can GET from _/notify-secret below the handler's path.
	NotifySecret string

	// Log has a line for each call that ends. It is [slog.Default] if nil.
	Log *slog.Logger
}

// Server is an [http.Handler] for one endpoint, at whatever path it is mounted.
// Give it the paths below that one too, for the calls' resources.
type Server struct {
	node  *node.Node
	close func() error
}

// Open opens the store, and starts on any calls that are queued there.
func Open(c Config) (*Server, error) {
	c.setDefaults()
	functions, err := funcs.New(c.Log, c.Methods)
	_, guardErr := webhook.NewGuard(c.NotifyAllow)
	if err := errors.Join(c.check(), err, guardErr); err != nil {
		return nil, err
	}
	store, err := bolt.Open(c.Data)
	if err != nil {
		return nil, err
	}
	store.LogTo(c.Log)
	served := c.endpoint(functions, store.Secret())
	started, err := node.Start(node.Config{Settings: c.nodeSettings(served), Store: store, Log: c.Log})
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return &Server{started, sync.OnceValue(store.Close)}, nil
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.node.ServeHTTP(w, r) }

// Shutdown refuses new calls with 503, waits until running ones have ended or ctx
// has, and closes the store. Queued calls wait for the next Open. Call it before
// shutting down the HTTP server, so that callers get their answers.
func (s *Server) Shutdown(ctx context.Context) error {
	s.node.Drain(ctx)
	return s.close()
}

// Close is [Server.Shutdown], with 30 seconds for running calls.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), defaults.Drain)
	defer cancel()
	return s.Shutdown(ctx)
}

func (c *Config) setDefaults() {
	c.Concurrency = cmp.Or(c.Concurrency, defaults.Concurrency)
	c.Queue = cmp.Or(c.Queue, defaults.Queue)
	c.Wait = cmp.Or(c.Wait, defaults.Wait)
	c.Timeout = cmp.Or(c.Timeout, defaults.Timeout)
	c.Retention = cmp.Or(c.Retention, defaults.Retention)
	c.Remember = cmp.Or(c.Remember, max(defaults.Remember, c.Retention))
	c.MaxRequest = cmp.Or(c.MaxRequest, defaults.Request)
	c.Log = cmp.Or(c.Log, slog.Default())
	if c.NotifyAllow == nil {
		c.NotifyAllow = []string{"public"}
	}
}

func (c *Config) check() error {
	switch {
	case c.Data == "":
		return errors.New("Config.Data must name a directory for the store")
	case min(c.Concurrency, c.Queue, c.MaxRequest) < 0 || min(c.Wait, c.Timeout, c.Retention) < 0:
		return errors.New("no number in Config may be negative")
	case c.Remember < c.Retention:
		return fmt.Errorf("Config.Remember (%v) must be at least Retention (%v)", c.Remember, c.Retention)
	case c.NotifySecret != "":
		return webhook.CheckSecret(c.NotifySecret)
	}
	return nil
}

func (c *Config) endpoint(functions *funcs.Set, secret []byte) *endpoint.Endpoint {
	s := settings.Default("/") // References are kept under this path, so it does not follow the mount
	s.Wait = c.Wait
	s.Concurrency = c.Concurrency
	s.Queue = c.Queue
	s.Timeout = c.Timeout
	s.Idempotent = funcs.Idempotent(c.Methods)
	return endpoint.New(s, endpoint.Config{
		Backend:  &local.Backend{Help: c.Help, Funcs: functions},
		Codec:    &format.Codec{MaxSize: c.MaxRequest},
		MaxReply: defaults.Reply,
		Secret:   secret,
	})
}

func (c *Config) nodeSettings(served *endpoint.Endpoint) node.Settings {
	s := node.Settings{
		Engine: engine.Settings{Retention: c.Retention, Remember: c.Remember},
		Outbox: outbox.Config{GiveUp: defaults.GiveUp},
		Allow:  c.NotifyAllow,
		Gateway: gateway.Config{
			Endpoints:   []*endpoint.Endpoint{served},
			Anywhere:    true,
			APIAnywhere: c.OpenAPI,
			Limits:      httpio.Limits{MaxRequest: units.Size(c.MaxRequest), Stall: defaults.Stall},
			Hosts:       c.Hosts,
		},
	}
	if c.NotifySecret != "" {
		s.Outbox.Secrets.Shared = []string{c.NotifySecret}
	}
	if c.Authenticate != nil {
		s.Gateway.Identify = c.identify
	}
	return s
}

func (c *Config) identify(r *http.Request) (access.Caller, error) {
	name, err := c.Authenticate(r)
	if err == nil {
		err = access.CheckStorable(name)
	}
	return access.Caller{Client: access.Client{Name: name}}, err
}
