package rap_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/srgp/rap"
)

const allIDs = 8191

// memoryNetwork is a listener with its dialer. In a synctest bubble, a goroutine
// that outlives the test fails it, so each test that uses one also checks for leaks.
type memoryNetwork struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newMemoryNetwork() *memoryNetwork {
	return &memoryNetwork{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (n *memoryNetwork) Addr() net.Addr { return &net.UnixAddr{Name: "memory"} }

func (n *memoryNetwork) Close() error {
	n.once.Do(func() { close(n.closed) })
	return nil
}

func (n *memoryNetwork) Accept() (net.Conn, error) {
	select {
	case conn := <-n.conns:
		return conn, nil
	case <-n.closed:
		return nil, net.ErrClosed
	}
}

func (n *memoryNetwork) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case n.conns <- far:
		return near, nil
	case <-n.closed:
		return nil, net.ErrClosed
	}
}

// pair is a Transport joined to a Server.
type pair struct {
	*rap.Transport
	server *rap.Server
	dials  atomic.Int32
	latest atomic.Pointer[net.Conn]
}

func serve(t testing.TB, s *rap.Server, l net.Listener) {
	if s.Log == nil {
		s.Log = slog.New(slog.DiscardHandler)
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(l) }()
	t.Cleanup(func() {
		if err := errors.Join(s.Close(), <-served); err.Error() != http.ErrServerClosed.Error() {
			t.Errorf("closing the server: %v", err)
		}
	})
}

func join(t testing.TB, s *rap.Server, l net.Listener, dial func(context.Context, string, string) (net.Conn, error)) *pair {
	serve(t, s, l)
	p := &pair{server: s, Transport: &rap.Transport{Address: l.Addr().String()}}
	p.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		p.dials.Add(1)
		p.latest.Store(&conn)
		return conn, err
	}
	t.Cleanup(func() { p.Close() })
	return p
}

func inMemory(t testing.TB, h http.HandlerFunc) *pair {
	n := newMemoryNetwork()
	return join(t, &rap.Server{Handler: h}, n, n.dial)
}

func listen(t testing.TB) net.Listener {
	return must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
}

func onLoopback(t testing.TB, h http.HandlerFunc) *pair {
	return join(t, &rap.Server{Handler: h}, listen(t), new(net.Dialer).DialContext)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func request(ctx context.Context, method, target string, body io.Reader) *http.Request {
	return must(http.NewRequestWithContext(ctx, method, "http://h"+target, body))
}

// answer is a response read to its end, or as far as err.
type answer struct {
	status int
	header http.Header
	text   string
	err    error
}

func do(rt http.RoundTripper, r *http.Request) answer {
	response, err := rt.RoundTrip(r)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, string(text), err}
}

func get(ctx context.Context, rt http.RoundTripper, target string) answer {
	return do(rt, request(ctx, http.MethodGet, target, nil))
}

func getLater(ctx context.Context, rt http.RoundTripper, target string) <-chan answer {
	later := make(chan answer, 1)
	go func() { later <- get(ctx, rt, target) }()
	return later
}

func (a answer) want(t testing.TB, text string) {
	t.Helper()
	if a.err != nil || a.text != text {
		t.Errorf("got %d %.200q, %v; want %.200q", a.status, a.text, a.err, text)
	}
}

func (a answer) wantNotSent(t testing.TB, cause error) {
	t.Helper()
	if !errors.Is(a.err, rap.ErrNotSent) || cause != nil && !errors.Is(a.err, cause) {
		t.Errorf("got %v; want ErrNotSent with %v", a.err, cause)
	}
}

func (a answer) wantMaybeRan(t testing.TB) {
	t.Helper()
	if a.err == nil || errors.Is(a.err, rap.ErrNotSent) || errors.Is(a.err, io.EOF) {
		t.Errorf("got %v; want a failure that is neither ErrNotSent nor io.EOF", a.err)
	}
}

func say(w io.Writer, text string) { _, _ = io.WriteString(w, text) }

func sayPath(w http.ResponseWriter, r *http.Request) { say(w, r.URL.Path) }

func flush(w http.ResponseWriter) { w.(http.Flusher).Flush() }

// filler is an endless body.
type filler struct{}

func (filler) Read(p []byte) (int, error) { return len(p), nil }
