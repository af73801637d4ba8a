package rap

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

const acceptRetry = 50 * time.Millisecond

// Server is an upstream: it serves a handler to gateways. Set its fields before use.
//
// Its ResponseWriter can flush, hijack and set deadlines, and a handler may read
// while it writes. A handler's panic fails its own exchange alone.
type Server struct {
	// Handler answers the requests. If it is nil, [http.DefaultServeMux] does.
	Handler http.Handler
	// Strings are methods, header names and values that a gateway may send as numbers,
	// and Routes are paths, such as /users/:id/*rest. They change nothing that Handler
	// sees. Leave both empty for gateways without tables, such as linkdata/rap.
	Strings, Routes []string
	// Log hears of panics and broken peers. If it is nil, [slog.Default] does.
	Log *slog.Logger

	mu             sync.Mutex
	listeners      map[*net.Listener]struct{}
	conns          map[*serverConn]struct{}
	paused, closed bool
	running        sync.WaitGroup
}

// Serve accepts gateways until the listener fails, and closes it. After Close it
// returns [http.ErrServerClosed].
func (s *Server) Serve(l net.Listener) error {
	defer l.Close()
	own, err := newOwnTables(s.Strings, s.Routes)
	if err != nil {
		return fmt.Errorf("rap: %w", err)
	}
	if !s.addListener(&l) {
		return http.ErrServerClosed
	}
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			s.start(conn, own)
		case temporary(err):
			time.Sleep(acceptRetry)
		default:
			return s.removeListener(&l, err)
		}
	}
}

// temporary recognizes the lack of file descriptors and the like, on every system.
func temporary(err error) bool {
	var t interface{ Temporary() bool }
	return errors.As(err, &t) && t.Temporary() && !errors.Is(err, os.ErrDeadlineExceeded)
}

func (s *Server) addListener(l *net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners == nil {
		s.listeners = map[*net.Listener]struct{}{}
		s.conns = map[*serverConn]struct{}{}
	}
	if !s.closed {
		s.listeners[l] = struct{}{}
	}
	return !s.closed
}

func (s *Server) removeListener(l *net.Listener, cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.listeners, l)
	if s.closed {
		return http.ErrServerClosed
	}
	return cause
}

func (s *Server) start(conn net.Conn, own *ownTables) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		conn.Close()
		return
	}
	handler := s.Handler
	if handler == nil {
		handler = http.DefaultServeMux
	}
	c := newServerConn(conn, own, handler, cmp.Or(s.Log, slog.Default()))
	c.paused = s.paused
	s.conns[c] = struct{}{}
	s.running.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.conns, c)
	})
}

// Pause refuses new requests with [ErrPaused], and lets those under way finish.
func (s *Server) Pause() { s.setPaused(true) }

// Resume takes requests again, and tells the gateways that were refused.
func (s *Server) Resume() { s.setPaused(false) }

func (s *Server) setPaused(paused bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.paused = paused
	for c := range s.conns {
		c.setPaused(paused)
	}
}

// Close closes the listeners and connections at once. It cancels the contexts of
// running handlers and, like [http.Server.Close], does not wait for them.
func (s *Server) Close() (err error) {
	s.mu.Lock()
	s.closed = true
	for l := range s.listeners {
		if closeErr := (*l).Close(); !errors.Is(closeErr, net.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	clear(s.listeners)
	for c := range s.conns {
		c.fail(http.ErrServerClosed)
	}
	s.mu.Unlock()
	s.running.Wait()
	return err
}
