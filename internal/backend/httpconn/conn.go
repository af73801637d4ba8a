package httpconn

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
)

const (
	maxHeader = 1 << 20
	// socketRoom is a body that can be written whether or not the server reads.
	socketRoom = 8 << 10
	writePiece = 64 << 10
)

// conn is a connection that is always being read, so that its end is noticed
// before it is written to.
type conn struct {
	framing
	socket  net.Conn
	limited io.LimitedReader
	in      *bufio.Reader
	out     *bufio.Writer
	written int
	// The time from lastWriteAt to repliedAt is never less than the server had the whole request for.
	lastWriteAt, repliedAt time.Time
	// spoke is closed when the server has sent a byte or hung up. Until then, in
	// belongs to the goroutine that listen started.
	spoke chan struct{}
	// ended is why no byte came, once spoke is closed.
	ended error

	// These belong to the pool.
	timesIdle int
	idleSince time.Time
}

func newConn(socket net.Conn, framing framing) *conn {
	c := &conn{framing: framing, socket: socket, limited: io.LimitedReader{R: socket}}
	c.in = bufio.NewReader(&c.limited)
	c.out = bufio.NewWriter(c)
	return c
}

// Write goes a piece at a time, so that lastWriteAt is just before the request's last byte left.
func (c *conn) Write(p []byte) (total int, _ error) {
	for piece := range slices.Chunk(p, writePiece) {
		c.lastWriteAt = time.Now()
		n, err := c.socket.Write(piece)
		c.written += n
		total += n
		if err != nil {
			return total, err
		}
	}
	return total, nil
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

func (c *conn) exchange(room *memory.Room, request *http.Request, maxReply units.Size) (Reply, error) {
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
	reply, err := c.readReply(room, request, maxReply)
	if len(wrote) == 0 {
		reply.reusable = false
		c.close()
	}
	writeErr := <-wrote
	if c.written == 0 {
		return Reply{}, writeErr
	}
	if writeErr == nil {
		reply.Took = max(c.repliedAt.Sub(c.lastWriteAt), 0)
	} else {
		reply.reusable = false
	}
	return reply, err
}

func (c *conn) readReply(room *memory.Room, request *http.Request, maxReply units.Size) (Reply, error) {
	<-c.spoke
	var response *http.Response
	for response == nil || response.StatusCode < http.StatusOK {
		var err error
		response, err = c.read(c.in, request) //nolint:bodyclose // that would read the rest; the connection is closed instead
		if err != nil {
			return Reply{}, errNoReply(err)
		}
	}
	c.repliedAt = time.Now()

	c.limited.N = 1 << 62
	reply := readReply(room, response, maxReply)
	whole := reply.CutShort == nil && reply.TooLarge == nil
	reply.reusable = whole && !response.Close && c.in.Buffered() == 0
	return reply, nil
}

func errNoReply(err error) error {
	if _, network := errors.AsType[*net.OpError](err); network || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the backend dropped the connection without answering")
	}
	// The parser quotes what came, which may be an echo of the call.
	return errors.New("the backend's answer is not HTTP or SCGI")
}
