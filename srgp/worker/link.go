package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
	"github.com/srgpd/srgpd/xpc"
)

// frameOverhead is more than a reply's frame adds to its data.
const frameOverhead = 64

// drainRequestTimeout bounds each wait for the gateway while the worker is stopping.
const drainRequestTimeout = 5 * time.Second

// link is one connection to a gateway.
type link struct {
	// ctx ends with the connection, since no answer can be delivered after that.
	ctx   context.Context
	funcs *funcs.Set
	// limit is the gateway's largest frame. A call can overtake the reply to hello,
	// which brings it, so an answer waits until welcomed is closed.
	limit    atomic.Int64
	welcomed chan struct{}
	running  sync.WaitGroup

	mu sync.Mutex
	// stops asks a running call to stop, by the id of its request.
	stops   map[int64]func()
	leaving bool
}

// serve takes calls on a stream until that ends, or returns nil if ctx ends first.
func serve(ctx context.Context, stream io.ReadWriteCloser, set *funcs.Set, hello workerwire.Hello) error {
	connected, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	defer disconnect()
	l := &link{ctx: connected, funcs: set, welcomed: make(chan struct{}), stops: map[int64]func(){}}
	conn := duplex.Start(stream, math.MaxInt32, duplex.Handlers{
		workerwire.TypeCall:   l.takeCall,
		workerwire.TypeCancel: l.takeCancel,
		workerwire.TypePing:   func(r *duplex.Request) { r.Reply(nil) },
	})
	defer conn.Close(io.EOF)
	go func() {
		<-conn.Done()
		disconnect()
	}()

	welcome, err := greet(ctx, conn, hello)
	if err != nil && ctx.Err() == nil {
		return err
	}
	l.limit.Store(int64(welcome.Limit))
	close(l.welcomed)
	select {
	case <-conn.Done():
		return conn.Err()
	case <-ctx.Done():
		l.drain(conn, hello)
		return nil
	}
}

// greet sends the first hello. The Welcome is usable even with an error: it then sets no limit.
func greet(ctx context.Context, conn *duplex.Conn, hello workerwire.Hello) (workerwire.Welcome, error) {
	welcome := workerwire.Welcome{Limit: math.MaxInt32}
	reply, err := conn.Ask(ctx, workerwire.TypeHello, hello)
	if err != nil {
		return welcome, err
	}
	err = json.Unmarshal(reply, &welcome)
	return welcome, err
}

// drain asks for no more calls, and answers those that have come.
func (l *link) drain(conn *duplex.Conn, hello workerwire.Hello) {
	ask := func(kind string, data any) {
		ctx, cancel := context.WithTimeout(l.ctx, drainRequestTimeout)
		defer cancel()
		_, _ = conn.Ask(ctx, kind, data) // the worker leaves whether or not the gateway replies
	}
	// Once this is answered, every call that the gateway chose to send here has come, or is about to.
	hello.Concurrency = new(0)
	ask(workerwire.TypeHello, hello)
	l.mu.Lock()
	l.leaving = true
	l.mu.Unlock()
	l.running.Wait()
	conn.Flush()
	// A ping's reply shows that the answers before it were read, and lets a late call be turned away.
	ask(workerwire.TypePing, struct{}{})
	conn.Flush()
}

func (l *link) takeCall(r *duplex.Request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.leaving {
		r.Refuse(duplex.Temporary, "the worker is stopping")
		return
	}
	stop := make(chan struct{})
	l.stops[r.ID] = sync.OnceFunc(func() { close(stop) })
	l.running.Go(func() {
		l.run(r, stop)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.stops, r.ID)
	})
}

func (l *link) takeCancel(r *duplex.Request) {
	var about workerwire.About
	if !r.Decode(&about) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if about.Call != nil && l.stops[*about.Call] != nil {
		l.stops[*about.Call]()
	}
	r.Reply(nil)
}

func (l *link) run(r *duplex.Request, stop <-chan struct{}) {
	c := workerwire.Call{Params: json.RawMessage("[]")}
	if !r.Decode(&c) {
		return
	}
	message, err := xpc.DecodeJSON(fmt.Appendf(nil, `{"method":"m","params":%s}`, c.Params))
	decoded, ok := message.(*xpc.Call)
	if !ok {
		r.Refuse(duplex.InvalidData, fmt.Sprint("the parameters cannot be read: ", err))
		return
	}
	progress := duplex.Latest[string]{Send: func(text string) {
		about := workerwire.About{Call: &r.ID, Text: text}
		_, _ = r.Conn.Ask(l.ctx, workerwire.TypeProgress, about) // the call goes on without
	}}
	scope := &funcs.Scope{Client: c.Client, Reference: c.Reference, Progress: progress.Set, Stop: stop}
	decoded.Method = c.Method
	if c.Session != nil {
		scope.Session = funcs.NewSession(c.Session.Stored())
	}
	answer, err := l.funcs.Run(l.ctx, scope, decoded)
	select {
	case <-l.ctx.Done():
		return
	case <-l.welcomed:
	}
	if err != nil {
		r.Refuse(duplex.Unknown, fmt.Sprintf("%.500s", err)) // short, so that the frame is within the limit
		return
	}
	data, err := encodeWithin(cmp.Or(c.Limit, int(l.limit.Load())), answer, scope.Session.Changes())
	if err != nil {
		data, _ = xpc.EncodeJSON(funcs.UnsendableResult(c.Method, err))
	}
	r.Reply(data)
}

func encodeWithin(limit int, answer xpc.Message, sessionChanges map[string]string) ([]byte, error) {
	data, err := encode(answer, sessionChanges)
	if err != nil {
		return nil, err
	}
	if len(data)+frameOverhead > limit {
		return nil, fmt.Errorf("it is over the gateway's limit of %d bytes", limit)
	}
	return data, nil
}

func encode(m xpc.Message, changes map[string]string) ([]byte, error) {
	data, err := xpc.EncodeJSON(m)
	if err != nil || len(changes) == 0 {
		return data, err
	}
	answer := workerwire.Answer{Session: workerwire.SessionOf(changes)}
	if err := json.Unmarshal(data, &answer); err != nil {
		return nil, err
	}
	return json.Marshal(answer)
}
