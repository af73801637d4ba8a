package rap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"
)

const dialTimeout = 30 * time.Second

var (
	// ErrNotSent marks the error of a request that the upstream cannot have acted
	// on, so that sending it again is safe. After any other error it may have run.
	ErrNotSent = errors.New("rap: request not sent")
	// ErrPaused says that the upstream takes no requests for now. It comes with [ErrNotSent].
	ErrPaused = errors.New("the upstream is paused")
	// ErrUnfit says that RAP cannot carry a request's method, path or header, so that
	// sending it again would not help. It comes with [ErrNotSent].
	ErrUnfit = errors.New("RAP cannot carry it")

	errTransportClosed = fmt.Errorf("rap: the Transport is closed: %w", net.ErrClosed)
)

// withoutNotSent is for an error of the caller's, such as a context's cause, that ends
// a request after it was queued. It may wrap another request's [ErrNotSent], which is
// not true of this one.
func withoutNotSent(cause error) error {
	if errors.Is(cause, ErrNotSent) {
		return errors.New(cause.Error())
	}
	return cause
}

func notSent(cause error) error { return fmt.Errorf("%w: %w", ErrNotSent, cause) }

// Transport is an [http.RoundTripper] that keeps one connection to each upstream,
// and dials again when a request finds it gone. It never resends a request. The
// zero value is ready, and goroutines can share one. Set its fields before use.
type Transport struct {
	// Address is the upstream's host:port. If it is empty, each request's URL says.
	Address string
	// Dial makes the connections. If it is nil, they are plain TCP.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Strings are header names and values that the upstream may send as numbers.
	// Leave it empty for an upstream without tables, such as linkdata/rap.
	Strings []string

	mu      sync.Mutex
	links   map[string]*link
	closed  bool
	running sync.WaitGroup
}

// link is a connection from the start of its dial, which waiting requests share.
type link struct {
	stop   context.CancelFunc
	dialed chan struct{}
	conn   *clientConn
	err    error
}

// RoundTrip sends a request and waits for its response's header. With 8,191
// exchanges under way, it first waits for one to end. The Body of a 101 response
// is an [io.ReadWriteCloser], and outlives the request's context.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	c, err := t.connect(r)
	if err != nil {
		closeBody(r)
		return nil, notSent(err)
	}
	return c.roundTrip(r)
}

// Close fails the exchanges under way, and every later request.
func (t *Transport) Close() error {
	t.mu.Lock()
	t.closed = true
	for _, l := range t.links {
		l.stop()
	}
	t.mu.Unlock()
	t.running.Wait()
	return nil
}

func (t *Transport) connect(r *http.Request) (*clientConn, error) {
	if r.URL == nil {
		return nil, errors.New("it has no URL")
	}
	ctx := r.Context()
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	l, err := t.linkTo(cmp.Or(t.Address, r.URL.Host))
	if err != nil {
		return nil, err
	}
	select {
	case <-l.dialed:
		return l.conn, l.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (t *Transport) linkTo(address string) (*link, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil, errTransportClosed
	}
	if l := t.links[address]; l != nil && !l.dead() {
		return l, nil
	}
	// The dial belongs to no one request, so that one's end does not fail the others.
	ctx, stop := context.WithCancel(context.Background())
	l := &link{stop: stop, dialed: make(chan struct{})}
	if t.links == nil {
		t.links = map[string]*link{}
	}
	t.links[address] = l
	t.running.Go(func() { t.run(ctx, l, address) })
	return l, nil
}

func (t *Transport) run(ctx context.Context, l *link, address string) {
	defer l.stop()
	l.conn, l.err = t.dial(ctx, address)
	close(l.dialed)
	if l.err == nil {
		context.AfterFunc(ctx, func() { l.conn.fail(errTransportClosed) })
		_ = l.conn.run() // Its exchanges report the cause.
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.links[address] == l {
		delete(t.links, address)
	}
}

func (t *Transport) dial(ctx context.Context, address string) (*clientConn, error) {
	own, err := newOwnTables(t.Strings, nil)
	if err != nil {
		return nil, err
	}
	dial := t.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return newClientConn(conn, own), nil
}

func (l *link) dead() bool {
	return isClosed(l.dialed) && (l.err != nil || isClosed(l.conn.done))
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
