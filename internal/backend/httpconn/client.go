// Package httpconn makes HTTP/1.1 and SCGI exchanges that are never repeated, and knows
// whether a failed one sent anything.
//
// net/http's Transport can do neither: it resends some requests by itself, and it
// reuses a connection however close the server is to dropping it.
package httpconn

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/certs"
)

const (
	dialTimeout = 10 * time.Second
	// warmUp is how long a new connection is watched, before it is used, while the
	// server is in doubt. A port forwarder such as Docker's accepts for a server
	// that is down, and then hangs up; a call written in between would be lost.
	warmUp = 25 * time.Millisecond
)

// NotSent is the error of an exchange of which no byte left.
type NotSent struct{ Err error }

func (e *NotSent) Error() string { return e.Err.Error() }
func (e *NotSent) Unwrap() error { return e.Err }

// Dial opens a connection to the server.
type Dial func(ctx context.Context) (net.Conn, error)

// TCP dials an http or https URL's host. config may be nil.
func TCP(target *url.URL, config *tls.Config) Dial {
	dialer := &net.Dialer{}
	dial := dialer.DialContext
	if target.Scheme == "https" {
		if config == nil {
			config = &tls.Config{ClientSessionCache: tls.NewLRUClientSessionCache(0)}
		}
		dial = (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext
	}
	address := hostAndPort(target)
	return func(ctx context.Context) (net.Conn, error) { return dial(ctx, "tcp", address) }
}

func hostAndPort(target *url.URL) string {
	usualPort := "80"
	if target.Scheme == "https" {
		usualPort = "443"
	}
	return net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), usualPort))
}

// Unix dials a Unix socket.
func Unix(path string) Dial {
	return func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) }
}

// framing is how requests and responses are put on a connection.
type framing struct {
	write func(*http.Request, io.Writer) error
	read  func(*bufio.Reader, *http.Request) (*http.Response, error)
}

// Client talks to one server. It is safe for concurrent use.
type Client struct {
	dial     Dial
	framing  framing
	maxReply units.Size
	pool     pool
	// answering is whether the last exchange got as far as a reply.
	answering atomic.Bool
}

// New returns a client that reads replies of up to maxReply. With keepAlive it
// reuses connections, where that has proved safe.
func New(dial Dial, maxReply units.Size, keepAlive bool) *Client {
	return &Client{dial: dial, framing: framing{writeHTTP, http.ReadResponse}, maxReply: maxReply, pool: pool{closed: !keepAlive}}
}

// Close closes the idle connections.
func (c *Client) Close() { c.pool.close() }

// Do sends a request, once, and reads the whole reply. It calls connected before
// it writes. If the error is not a [*NotSent], the server may have acted.
func (c *Client) Do(ctx context.Context, request *http.Request, connected func()) (Reply, error) {
	c.pool.countExchange(+1)
	defer c.pool.countExchange(-1)
	conn, err := c.connect(ctx)
	if err != nil {
		c.answering.Store(false)
		return Reply{}, &NotSent{err}
	}
	connected()

	interrupt := context.AfterFunc(ctx, conn.close)
	reply, err := conn.exchange(memory.From(ctx), request, c.maxReply)
	if interrupt() && reply.reusable {
		c.pool.park(conn)
	} else {
		conn.close()
	}
	c.answering.Store(err == nil)
	if err != nil && certs.Rejected(conn.ended) {
		err = &NotSent{conn.ended}
	} else if err != nil && conn.written == 0 {
		err = &NotSent{err}
	}
	return reply, err
}

func (c *Client) connect(ctx context.Context) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if conn := c.pool.take(); conn != nil {
		return conn, nil
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	socket, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	conn := newConn(socket, c.framing)
	conn.listen(nil)
	if !c.answering.Load() {
		select {
		case <-conn.spoke:
		case <-time.After(warmUp):
		}
	}
	if conn.hasSpoken() {
		defer conn.close()
		if certs.Rejected(conn.ended) {
			return nil, conn.ended
		}
		if greeting, _ := conn.in.Peek(min(conn.in.Buffered(), 20)); len(greeting) > 0 {
			return nil, fmt.Errorf("the server spoke before it was asked, and said %q", greeting)
		}
		return nil, errors.New("the server closed the connection at once")
	}
	return conn, nil
}
