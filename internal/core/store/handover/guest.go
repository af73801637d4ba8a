package handover

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/dirsocket"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	// hostWait is how long an operation waits for there to be a host, as during the next handover or a restart.
	hostWait    = 10 * time.Second
	redialPause = 10 * time.Millisecond
)

// guest is the store, as a process that has handed it over reaches it. Claims, recovery and expiry are left to the host.
type guest struct {
	dir, node string
	closed    context.Context
	close     context.CancelFunc
	watching  sync.WaitGroup
}

func newGuest(dir, node string, announce func(store.Change)) *guest {
	g := &guest{dir: dir, node: node}
	g.closed, g.close = context.WithCancel(context.Background())
	g.watching.Go(func() {
		for backoff.Sleep(g.closed, redialPause) {
			g.followChanges(announce)
		}
	})
	return g
}

// closedGuest refuses everything.
func closedGuest() *guest {
	g := new(guest)
	g.closed, g.close = context.WithCancel(context.Background())
	g.close()
	return g
}

func (g *guest) Close() error {
	g.close()
	g.watching.Wait()
	return nil
}

// connect returns once a host has said that it will serve an operation. Until then nothing is sent, so trying again is safe.
func (g *guest) connect(ctx context.Context) (net.Conn, error) {
	deadline := time.Now().Add(hostWait)
	for g.closed.Err() == nil {
		conn, err := dirsocket.Dial(ctx, g.dir, socketName)
		if err == nil {
			_ = conn.SetReadDeadline(deadline) // a Unix socket has deadlines
			_, err = io.ReadFull(conn, make([]byte, 1))
			_ = conn.SetReadDeadline(time.Time{})
			if err == nil {
				return conn, nil
			}
			_ = conn.Close()
		}
		if time.Now().After(deadline) {
			return nil, &store.Failure{Summary: "the srgpd that took it over is not there", Err: err}
		}
		if !backoff.Sleep(ctx, redialPause) {
			return nil, ctx.Err()
		}
	}
	return nil, store.ErrClosed
}

// followChanges returns when its host goes.
func (g *guest) followChanges(announce func(store.Change)) {
	conn, err := g.connect(g.closed)
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(g.closed, func() { _ = conn.Close() })()
	err = gob.NewEncoder(conn).Encode(request{Operation: "Watch"})
	in := gob.NewDecoder(conn)
	for err == nil {
		var c change
		err = in.Decode(&c)
		if err == nil {
			announce(store.Change{Key: c.Key, State: c.State})
		}
	}
}

// read makes an operation that changes nothing.
func (g *guest) read(ctx context.Context, q request) (response, error) {
	a, err := g.write(ctx, q)
	if errors.Is(err, store.ErrInDoubt) {
		return a, &store.Failure{Summary: "the srgpd that took it over has stopped", Err: errors.New(err.Error())}
	}
	return a, err
}

// write makes an operation, once. If its host dies in the middle, it is in doubt.
func (g *guest) write(ctx context.Context, q request) (a response, _ error) {
	conn, err := g.connect(ctx)
	if err != nil {
		return a, err
	}
	defer conn.Close()
	q.Node = g.node
	q.Allowance = memory.Allowance(ctx)
	err = gob.NewEncoder(conn).Encode(q)
	if err == nil {
		err = gob.NewDecoder(conn).Decode(&a)
	}
	if err != nil {
		return response{}, fmt.Errorf("%w: the srgpd that took it over did not answer: %w", store.ErrInDoubt, err)
	}
	if a.Failure != nil {
		return response{}, a.Failure
	}
	return a, nil
}

// swap is a write if the request has something to store, and otherwise a read.
func (g *guest) swap(ctx context.Context, q request) (response, error) {
	if q.Swaps {
		return g.write(ctx, q)
	}
	return g.read(ctx, q)
}

func onlyRecord(a response, err error) (call.Record, error) {
	if err != nil {
		return call.Record{}, err
	}
	return a.Records[0].decode()
}

func (g *guest) Admit(ctx context.Context, r call.Record, limits store.Limits) (call.Record, bool, error) {
	a, err := g.write(ctx, request{Operation: "Admit", Record: encodeRecord(r), Limits: limits})
	stored, err := onlyRecord(a, err)
	return stored, a.Done && err == nil, err
}

func (g *guest) Get(ctx context.Context, key call.Key) (call.Record, error) {
	return onlyRecord(g.read(ctx, request{Operation: "Get", Key: key}))
}

func (g *guest) GetWithRequest(ctx context.Context, key call.Key) (call.Record, error) {
	return onlyRecord(g.read(ctx, request{Operation: "GetWithRequest", Key: key}))
}

func (g *guest) Update(ctx context.Context, key call.Key, transition call.Transition) (call.Record, error) {
	q := request{Operation: "SwapCall", Key: key}
	for {
		a, err := g.swap(ctx, q)
		current, err := onlyRecord(a, err)
		if err != nil || a.Done {
			current.Result.Body = q.Record.Result
			return current, err
		}
		next, err := transition(current)
		if err != nil {
			return current, err
		}
		q.Swaps = true
		q.Expected = a.Records[0].Layout
		q.Record = encodeRecord(next)
	}
}

func (g *guest) Line(ctx context.Context, line call.Line) (store.LineEnds, error) {
	a, err := g.read(ctx, request{Operation: "Line", Line: line})
	if err != nil {
		return store.LineEnds{}, err
	}
	ends, err := decodeRecords(a.Records)
	if err != nil {
		return store.LineEnds{}, err
	}
	return store.LineEnds{First: ends[0], Last: ends[1]}, nil
}

func (g *guest) Session(ctx context.Context, token string) (call.Session, error) {
	return sessionIn(g.read(ctx, request{Operation: "SwapSession", Name: token}))
}

func sessionIn(a response, err error) (call.Session, error) {
	if err != nil || a.Name == "" {
		return call.Session{}, err
	}
	return layout.DecodeSession(a.Name, a.Bodies[0])
}

func (g *guest) UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error {
	q := request{Operation: "SwapSession", Name: token}
	for {
		a, err := g.swap(ctx, q)
		current, err := sessionIn(a, err)
		if err != nil || a.Done {
			return err
		}
		next, err := transition(current)
		if err != nil {
			return err
		}
		q.Swaps = true
		q.Expected = a.Bodies[0]
		q.Body = layout.EncodeSession(next)
	}
}

func (g *guest) Document(ctx context.Context, name string) ([]byte, error) {
	a, err := g.read(ctx, request{Operation: "SwapDocument", Name: name})
	if err != nil {
		return nil, err
	}
	return a.Bodies[0], nil
}

func (g *guest) Documents(ctx context.Context, prefix string) ([][]byte, error) {
	a, err := g.read(ctx, request{Operation: "Documents", Name: prefix})
	return a.Bodies, err
}

func (g *guest) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	_, err := g.write(ctx, request{Operation: "PutDocument", Name: name, Body: body, Keep: keep})
	return err
}

func (g *guest) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	q := request{Operation: "SwapDocument", Name: name, Keep: keep}
	for {
		a, err := g.swap(ctx, q)
		if err != nil || a.Done {
			return err
		}
		q.Swaps = true
		q.Expected = a.Bodies[0]
		q.Body = change(bytes.Clone(a.Bodies[0]))
	}
}

func (g *guest) CountAll(ctx context.Context) (map[string]store.Counts, error) {
	a, err := g.read(ctx, request{Operation: "CountAll"})
	return a.Counts, err
}

func (g *guest) Count(ctx context.Context, endpoint string) (store.Counts, error) {
	all, err := g.CountAll(ctx)
	return all[endpoint], err
}

func (g *guest) List(ctx context.Context, filter store.Filter, page string, n int) (store.Listing, error) {
	return listingIn(g.read(ctx, request{Operation: "List", Filter: filter, Name: page, N: n}))
}

func (g *guest) Changes(ctx context.Context, filter store.Filter, checkpoint string, n int) (store.Listing, error) {
	return listingIn(g.read(ctx, request{Operation: "Changes", Filter: filter, Name: checkpoint, N: n}))
}

func listingIn(a response, err error) (store.Listing, error) {
	if err == nil {
		a.Listing.Records, err = decodeRecords(a.Records)
	}
	return a.Listing, err
}

// These are the host's work, so a guest finds nothing to do.

func (*guest) Claim(context.Context, store.Turn, int, store.Limits, time.Time) ([]call.Record, time.Time, error) {
	return nil, time.Time{}, nil
}

func (*guest) ClaimCallbacks(context.Context, string, int, time.Time) ([]call.Record, time.Time, error) {
	return nil, time.Time{}, nil
}

func (*guest) Receivers(context.Context) ([]string, error)                    { return nil, nil }
func (*guest) Orphans(context.Context, int) ([]call.Record, error)            { return nil, nil }
func (*guest) Overdue(context.Context, int, time.Time) ([]call.Record, error) { return nil, nil }
func (*guest) Expire(context.Context, time.Time, time.Time, store.Age) (bool, error) {
	return false, nil
}
func (*guest) ExpireKept(context.Context, time.Time) (bool, error) { return false, nil }

// [Store] does these itself.

func (*guest) Watch(func(store.Change)) (stop func()) { return func() {} }
func (*guest) Secret() []byte                         { return nil }
