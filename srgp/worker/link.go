package worker

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
	"github.com/srgpd/srgpd/xpc"
)

// envelope is more than a reply's frame adds to its data.
const envelope = 64

// link is one connection to a gateway.
type link struct {
	// ctx ends with the connection, since no answer can be delivered after that.
	ctx   context.Context
	funcs *funcs.Set
	// limit is set before welcomed is closed. A call can overtake the reply to hello.
	limit    atomic.Int64
	welcomed chan struct{}
	running  sync.WaitGroup

	mu      sync.Mutex
	stops   map[int64]func()
	leaving bool
}

// serve returns nil if it was ctx that ended.
func serve(ctx context.Context, stream io.ReadWriteCloser, set *funcs.Set, hello workerwire.Hello) error {
	connected, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	defer disconnect()
	l := &link{ctx: connected, funcs: set, welcomed: make(chan struct{}), stops: map[int64]func(){}}
	conn := duplex.Start(stream, math.MaxInt32, duplex.Handlers{
		workerwire.TypeCall: l.takeCall, workerwire.TypeCancel: l.takeCancel, workerwire.TypePing: func(r *duplex.Request) { r.Reply(nil) },
	})
	defer conn.Close(io.EOF)
	go func() { <-conn.Done(); disconnect() }()

	reply, err := conn.Ask(ctx, workerwire.TypeHello, hello)
	welcome := workerwire.Welcome{Limit: math.MaxInt32}
	if err == nil {
		err = json.Unmarshal(reply, &welcome)
	}
	if err != nil && ctx.Err() == nil {
		return err
	}
	l.limit.Store(int64(welcome.Limit))
	close(l.welcomed)
	select {
	case <-conn.Done():
		return conn.Err()
	case <-ctx.Done():
	}

	// Once this is answered, every call that the gateway chose to send here has come, or is about to.
	hello.Concurrency = new(0)
	patience, cancel := context.WithTimeout(connected, redials.Most)
	defer cancel()
	_, _ = conn.Ask(patience, workerwire.TypeHello, hello)
	l.mu.Lock()
	l.leaving = true
	l.mu.Unlock()
	l.running.Wait()
	// A ping's reply shows that the answers before it were read, and lets a late call be turned away.
	conn.Flush()
	patience, cancel = context.WithTimeout(connected, redials.Most)
	defer cancel()
	_, _ = conn.Ask(patience, workerwire.TypePing, struct{}{})
	conn.Flush()
	return nil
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
		_, _ = r.Conn.Ask(l.ctx, workerwire.TypeProgress, workerwire.About{Call: &r.ID, Text: text}) // the call goes on without
	}}
	scope := &funcs.Scope{Client: c.Client, Reference: c.Reference, Progress: progress.Set, Stop: stop}
	decoded.Method = c.Method
	if c.Session != nil {
		scope.Session = funcs.NewSession(c.Session.Stored())
	}
	answer := l.funcs.Run(l.ctx, scope, decoded)
	select {
	case <-l.ctx.Done():
		return
	case <-l.welcomed:
	}
	data, err := encode(answer, scope.Session.Changes())
	if limit := l.limit.Load(); err == nil && int64(len(data)+envelope) > limit {
		err = fmt.Errorf("it is over the gateway's limit of %d bytes", limit)
	}
	if err != nil {
		data, _ = encode(&xpc.Fault{Code: funcs.InternalError, Text: fmt.Sprintf("%s ran, and its result cannot be sent: %v", c.Method, err)}, nil)
	}
	r.Reply(data)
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
