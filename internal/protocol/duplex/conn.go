// Package duplex is a connection on which either side makes requests, and replies
// come in any order. Each message is JSON, behind its length.
//
// Nothing that reads ever waits for the writer, so two sides that flood each
// other cannot lock up. What is queued is bounded by [MostPending] instead.
package duplex

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// MostPending is how many of one side's requests may be unanswered.
const MostPending = 4096

// drainTimeout is how long a connection is still read after a write has failed.
const drainTimeout = time.Second

// ErrNotSent marks the failure of a request of which nothing was written.
var ErrNotSent = errors.New("nothing was sent")

// Handlers answer requests, by type. Each must return at once, and reply then or later.
type Handlers map[string]func(*Request)

// Conn is one side. It is safe for concurrent use.
type Conn struct {
	stream   io.ReadWriteCloser
	handlers Handlers
	limit    atomic.Int64
	// slots holds one element for each of this side's unanswered requests.
	slots chan struct{}
	// closing is closed at the first failure, and done once every request has its outcome.
	closing, done chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	nextID  int64
	pending map[int64]*Pending
	// requests and replies are waiting to be written.
	requests []*Pending
	replies  net.Buffers
	// repliesOwed counts the other side's requests whose replies the writer has not taken.
	repliesOwed int
	writing     bool
	err         error
}

// Start begins to read frames of up to limit bytes.
func Start(stream io.ReadWriteCloser, limit int, handlers Handlers) *Conn {
	c := &Conn{
		stream:   stream,
		handlers: handlers,
		slots:    make(chan struct{}, MostPending),
		closing:  make(chan struct{}),
		done:     make(chan struct{}),
		pending:  map[int64]*Pending{},
	}
	c.changed.L = &c.mu
	c.SetLimit(limit)
	go func() { c.Close(c.read()) }()
	go c.write()
	return c
}

// SetLimit changes the size of the largest frame that is read.
func (c *Conn) SetLimit(limit int) { c.limit.Store(int64(limit)) }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err says why it ended: [io.EOF] if the other side hung up between frames.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Close ends the connection for a cause, unless it has ended.
func (c *Conn) Close(cause error) {
	c.mu.Lock()
	first := c.err == nil
	if first {
		c.err = cause
		close(c.closing)
		c.changed.Broadcast()
	}
	c.mu.Unlock()
	if first {
		_ = c.stream.Close() // the cause is what matters
	}
}

// Flush waits until all that is queued has been written, or never will be.
func (c *Conn) Flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.err == nil && (c.writing || c.queued() > 0) {
		c.changed.Wait()
	}
}

// queued counts the frames that are waiting to be written. The caller holds the lock.
func (c *Conn) queued() int { return len(c.requests) + len(c.replies) }

// Pending is a request of this side's.
type Pending struct {
	ID int64
	// Done is closed once Data or Err is set. Err is an [*Error] if it is the other side's reply.
	Done chan struct{}
	Data json.RawMessage
	Err  error

	frame []byte
	sent  bool
}

// Send queues a request, once fewer than [MostPending] are unanswered.
func (c *Conn) Send(ctx context.Context, kind string, data json.RawMessage) (*Pending, error) {
	select {
	case c.slots <- struct{}{}:
	case <-c.closing:
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrNotSent, ctx.Err())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, c.err)
	}
	p := &Pending{ID: c.nextID, Done: make(chan struct{})}
	p.frame = message{Type: kind, ID: &p.ID, Data: data}.frame()
	c.nextID++
	c.pending[p.ID] = p
	c.requests = append(c.requests, p)
	c.changed.Broadcast()
	return p, nil
}

// Ask sends a request with data as JSON, and waits for the reply.
func (c *Conn) Ask(ctx context.Context, kind string, data any) (json.RawMessage, error) {
	text, err := json.Marshal(data)
	if err != nil {
		return nil, err
	}
	p, err := c.Send(ctx, kind, text)
	if err != nil {
		return nil, err
	}
	select {
	case <-p.Done:
		return p.Data, p.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Request is one of the other side's. It must be given one reply.
type Request struct {
	Conn *Conn
	ID   int64
	Data json.RawMessage
}

// Reply answers with a JSON object, or with nil an empty one.
func (r *Request) Reply(data json.RawMessage) {
	if data == nil {
		data = json.RawMessage("{}")
	}
	r.answer(message{Data: data})
}

// Refuse answers with an error.
func (r *Request) Refuse(code int, text string) { r.answer(message{Error: &Error{code, text}}) }

// Decode reads the request's data, or else refuses the request.
func (r *Request) Decode(data any) bool {
	err := json.Unmarshal(r.Data, data)
	if err != nil {
		r.Refuse(InvalidData, err.Error())
	}
	return err == nil
}

func (r *Request) answer(m message) {
	m.ID = &r.ID
	frame := m.frame()
	c := r.Conn
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replies = append(c.replies, frame)
	c.changed.Broadcast()
}

func (c *Conn) read() error {
	in := bufio.NewReader(c.stream)
	limit := func() int { return int(c.limit.Load()) }
	for {
		m, err := readMessage(in, limit)
		if err != nil {
			return err
		}
		if m.Type == "" {
			err = c.takeReply(m)
		} else {
			err = c.takeRequest(m)
		}
		if err != nil {
			return err
		}
	}
}

func (c *Conn) takeReply(m message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.pending[*m.ID]
	if p == nil {
		return fmt.Errorf("it replied to request %d, which is not pending", *m.ID)
	}
	if m.Error != nil {
		p.Err = m.Error
	} else {
		p.Data = m.Data
	}
	delete(c.pending, p.ID)
	close(p.Done)
	<-c.slots
	return nil
}

func (c *Conn) takeRequest(m message) error {
	c.mu.Lock()
	c.repliesOwed++
	repliesOwed := c.repliesOwed
	c.mu.Unlock()
	if repliesOwed > MostPending {
		return fmt.Errorf("it has more than %d requests pending", MostPending)
	}
	r := &Request{Conn: c, ID: *m.ID, Data: m.Data}
	if handle := c.handlers[m.Type]; handle != nil {
		handle(r)
	} else {
		r.Refuse(NotImplemented, "not implemented")
	}
	return nil
}

// write sends all the requests that are waiting, and then all the replies, so
// that requests go first and neither kind starves.
func (c *Conn) write() {
	c.mu.Lock()
	defer c.mu.Unlock()
	broken := false
	for c.err == nil {
		if broken || c.queued() == 0 {
			c.changed.Wait()
			continue
		}
		broken = !c.writeBatch()
		c.changed.Broadcast() // for Flush
	}
	// The connection has ended, so no request that is left will get a reply.
	for id, p := range c.pending {
		p.Err = c.err
		if !p.sent {
			p.Err = fmt.Errorf("%w: %w", ErrNotSent, c.err)
		}
		delete(c.pending, id)
		close(p.Done)
	}
	close(c.done)
}

// writeBatch is called with the lock held, and lets go of it to write.
func (c *Conn) writeBatch() (ok bool) {
	requests := c.requests
	batch := make(net.Buffers, 0, c.queued())
	for _, p := range requests {
		batch = append(batch, p.frame)
	}
	batch = append(batch, c.replies...)
	c.repliesOwed -= len(c.replies)
	c.requests = nil
	c.replies = nil
	c.writing = true
	c.mu.Unlock()
	written, err := batch.WriteTo(c.stream)
	c.mu.Lock()
	c.writing = false
	for _, p := range requests {
		p.sent = err == nil || written > 0 // even one byte of it
		written -= int64(len(p.frame))
		p.frame = nil
	}
	if err != nil {
		// The reader may yet find replies, or why the other side left.
		time.AfterFunc(drainTimeout, func() { c.Close(err) })
	}
	return err == nil
}
