package httpconn

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
)

const (
	maxHeader = 1 << 20
	// socketRoom is a body that can be written whether or not the server reads.
	socketRoom = 8 << 10
)

// Reply is what the server answered.
type Reply struct {
	Status int
	Header http.Header
	// Body is decompressed.
	Body []byte
	// Unreadable says why a reply that did come has no Body.
	Unreadable error

	reusable bool
}

// conn is a connection that is always being read, so that its end is noticed
// before it is written to.
type conn struct {
	framing
	socket  net.Conn
	limited io.LimitedReader
	in      *bufio.Reader
	out     *bufio.Writer
	written int
	// spoke is closed when the server has sent a byte or hung up. Until then, in
	// belongs to the goroutine that listen started.
	spoke chan struct{}
	// ended is why no byte came, once spoke is closed.
	ended error

	// These belong to the pool.
	timesIdle int
	idleSince time.Time
	expiry    *time.Timer
}

func newConn(socket net.Conn, framing framing) *conn {
	c := &conn{framing: framing, socket: socket, limited: io.LimitedReader{R: socket}}
	c.in = bufio.NewReader(&c.limited)
	c.out = bufio.NewWriter(c)
	return c
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.socket.Write(p)
	c.written += n
	return n, err
}

// close also ends the goroutine that listen started.
func (c *conn) close() { _ = c.socket.Close() }

// listen readies the connection for an exchange, and calls heard, if that is not
// nil, when the server next speaks.
func (c *conn) listen(heard func()) {
	spoke := make(chan struct{})
	c.spoke = spoke
	c.written = 0
	c.limited.N = maxHeader
	go func() {
		_, c.ended = c.in.Peek(1) // whoever reads next meets the error again
		close(spoke)
		if heard != nil {
			heard()
		}
	}()
}

func (c *conn) hasSpoken() bool {
	select {
	case <-c.spoke:
		return true
	default:
		return false
	}
}

func (c *conn) exchange(request *http.Request, maxReply units.Size) (Reply, error) {
	wrote := make(chan error, 1)
	write := func() {
		err := c.write(request, c.out)
		if err == nil {
			err = c.out.Flush()
		}
		if c.written == 0 {
			c.close()
		}
		wrote <- err
	}
	if request.ContentLength <= socketRoom {
		write()
	} else {
		go write() // a server may refuse a request, and then neither read the rest nor hang up
	}
	reply, err := c.readReply(request, maxReply)
	if len(wrote) == 0 {
		reply.reusable = false
		c.close()
	}
	writeErr := <-wrote
	if c.written == 0 {
		return Reply{}, writeErr
	}
	reply.reusable = reply.reusable && writeErr == nil
	return reply, err
}

func (c *conn) readReply(request *http.Request, maxReply units.Size) (Reply, error) {
	<-c.spoke
	var response *http.Response
	for response == nil || response.StatusCode < http.StatusOK {
		var err error
		//nolint:bodyclose // closing would read the rest; a connection with a rest is closed instead
		response, err = c.read(c.in, request)
		if err != nil {
			return Reply{}, lost(err, "without answering")
		}
	}

	c.limited.N = 1 << 62
	reply := Reply{Status: response.StatusCode, Header: response.Header}
	if err := reply.read(response, maxReply); err != nil {
		if reply.Status == http.StatusOK {
			return Reply{}, lost(err, "in the middle of its answer")
		}
		return reply, nil // the status is the answer
	}
	reply.reusable = reply.Unreadable == nil && !response.Close && c.in.Buffered() == 0
	return reply, nil
}

func lost(err error, when string) error {
	if _, network := errors.AsType[*net.OpError](err); network || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return fmt.Errorf("the backend dropped the connection %s", when)
	}
	// The parser quotes what came, which may be an echo of the call.
	return errors.New("the backend's answer is not HTTP or SCGI")
}

// read returns an error only if the body did not arrive.
func (r *Reply) read(response *http.Response, limit units.Size) (err error) {
	if size := units.Size(response.ContentLength); size > limit {
		r.Unreadable = fmt.Errorf("it is %v; the limit is %v (limits.reply)", size, limit)
		return nil
	}
	r.Body, err = readUpTo(response.Body, response.ContentLength, limit)
	if err != nil {
		return err
	}
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); {
	case units.Size(len(r.Body)) > limit:
	case encoding == "gzip" || encoding == "x-gzip":
		var unzipped *gzip.Reader
		unzipped, r.Unreadable = gzip.NewReader(bytes.NewReader(r.Body))
		if r.Unreadable == nil {
			unzipped.Multistream(false) // PHP may print after the compressed output
			r.Body, r.Unreadable = readUpTo(unzipped, -1, limit)
		}
	}
	if units.Size(len(r.Body)) > limit {
		r.Unreadable = fmt.Errorf("it is over the limit of %v (limits.reply)", limit)
	}
	if r.Unreadable != nil {
		r.Body = nil
	}
	return nil
}

// readUpTo reads one byte past the limit, if there is one. A body whose length is
// known is within the limit, and is read without a copy.
func readUpTo(r io.Reader, length int64, limit units.Size) ([]byte, error) {
	if length <= 0 {
		return io.ReadAll(io.LimitReader(r, int64(limit)+1))
	}
	body := make([]byte, length)
	_, err := io.ReadFull(r, body)
	return body, err
}
