package workers

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
)

const (
	// helloLimit bounds the frames of one who has shown no key yet.
	helloLimit = 1 << 20
	pingEvery  = 15 * time.Second
	// replyTimeout is how long a worker may take over a ping, or over the cancel of a
	// call that has timed out, before it is given no more calls.
	replyTimeout = 10 * time.Second
)

var errClosed = errors.New("the gateway let it go")

// worker is one connection. The pool's lock guards the fields from help on.
type worker struct {
	pool    *Pool
	log     *slog.Logger
	conn    *duplex.Conn
	accepts func(key string) bool
	greeted chan struct{}

	help        string
	methods     map[string]service.Method
	concurrency int
	// maxFrame is the highest limit that it has been told.
	maxFrame int
	// running counts the calls that someone waits for, and abandoned those that timed out.
	running, abandoned int
	// cancelling counts the cancels that it has not answered.
	cancelling int
	// A silent worker may come back. A stuck one is let go once it is idle.
	silent, stuck bool
	progress      map[int64]func(string)
}

func (w *worker) capacity() int {
	if w.silent || w.stuck || w.cancelling >= workerwire.MostConcurrency || w.conn.Err() != nil {
		return 0
	}
	return max(w.concurrency-w.abandoned, 0)
}

// allowFrames only ever raises the limit. A frame over it ends the connection, and
// loses every call there, so a worker is never held to less than it has been told.
func (w *worker) allowFrames(limit int) {
	w.maxFrame = max(w.maxFrame, limit)
	w.conn.SetLimit(w.maxFrame)
}

func (w *worker) lists(method string) bool {
	_, ok := w.methods[method]
	return ok
}

// serve takes a worker into the pool, and returns why it left and whether it ever joined.
func (p *Pool) serve(
	stream io.ReadWriteCloser, log *slog.Logger, helloTimeout time.Duration, accepts func(key string) bool,
) (joined bool, _ error) {
	w := &worker{pool: p, log: log, accepts: accepts, greeted: make(chan struct{}), progress: map[int64]func(string){}}
	p.mu.Lock()
	w.conn = duplex.Start(stream, helloLimit, duplex.Handlers{
		workerwire.TypeHello:    w.takeHello,
		workerwire.TypeProgress: w.takeProgress,
		workerwire.TypePing:     func(r *duplex.Request) { r.Reply(nil) },
	})
	p.mu.Unlock()
	defer context.AfterFunc(p.ctx, func() { w.conn.Close(errClosed) })()
	select {
	case <-w.greeted:
		w.ping()
	case <-w.conn.Done():
	case <-time.After(helloTimeout):
		w.conn.Close(errors.New("it said no hello within " + helloTimeout.String()))
	}
	p.update(func() {
		joined = w.methods != nil
		maps.DeleteFunc(p.lastListed, func(_ string, at time.Time) bool { return time.Since(at) > absenceGrace })
		for name := range w.methods {
			p.lastListed[name] = time.Now()
		}
		p.workers = slices.DeleteFunc(p.workers, func(other *worker) bool { return other == w })
	})
	return joined, w.conn.Err()
}

// ping returns when the connection has ended.
func (w *worker) ping() {
	for {
		select {
		case <-w.conn.Done():
			return
		case <-time.After(pingEvery):
		}
		answered := false
		slow := time.AfterFunc(replyTimeout, func() { w.pool.update(func() { w.silent = !answered }) })
		_, _ = w.conn.Ask(w.pool.ctx, workerwire.TypePing, struct{}{}) // any reply will do
		slow.Stop()
		w.pool.update(func() {
			answered = true
			w.silent = false
		})
	}
}

func (w *worker) takeHello(r *duplex.Request) {
	hello := workerwire.Hello{Concurrency: new(1)}
	err := json.Unmarshal(r.Data, &hello)
	if err == nil && (hello.Concurrency == nil || *hello.Concurrency < 0) {
		err = errors.New("concurrency is a number of calls")
	} else if err == nil && !w.accepts(hello.Key) {
		err = errors.New("the key is wrong")
	}
	if err != nil {
		r.Refuse(duplex.InvalidData, err.Error())
		go func() {
			r.Conn.Flush()
			r.Conn.Close(errors.New("its hello was refused: " + err.Error()))
		}()
		return
	}
	w.pool.mu.Lock()
	limit := w.pool.maxFrame
	w.allowFrames(limit)
	w.pool.mu.Unlock()
	welcome, _ := json.Marshal(workerwire.Welcome{Limit: limit}) // a number
	r.Reply(welcome)
	w.pool.update(func() {
		if w.methods == nil && r.Conn.Err() == nil {
			w.log.Info("a worker has joined", "methods", len(hello.Methods), "concurrency", *hello.Concurrency)
			w.pool.workers = slices.Insert(w.pool.workers, 0, w)
			w.pool.lastFailure = ""
			close(w.greeted)
		}
		w.help = hello.Help
		w.concurrency = min(*hello.Concurrency, workerwire.MostConcurrency)
		w.methods = map[string]service.Method{}
		for _, method := range hello.Methods {
			w.methods[method.Name] = method
		}
	})
}

// takeProgress ignores that of a call which has ended, since the two can cross.
func (w *worker) takeProgress(r *duplex.Request) {
	var about workerwire.About
	if !r.Decode(&about) {
		return
	}
	if about.Call == nil {
		r.Refuse(duplex.InvalidData, "progress needs its call's id")
		return
	}
	w.pool.mu.Lock()
	report := w.progress[*about.Call]
	w.pool.mu.Unlock()
	if report != nil {
		report(about.Text)
	}
	time.AfterFunc(progressPause, func() { r.Reply(nil) })
}

// progressPause delays each reply, and so keeps the busiest reporter to 20 frames a second.
const progressPause = 50 * time.Millisecond
