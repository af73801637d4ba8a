package handover

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/dirsocket"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	// guestTimeout bounds a guest's request, and its reading of the response, so that a frozen one holds up no handover.
	guestTimeout = 10 * time.Second
	// changesKept may wait for a guest, which is then told that it has missed some.
	changesKept = 1024
)

// host serves guests until stop is called, which waits for the operations that it has greeted.
func host(file *bolt.Store, dir string, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	socket, err := dirsocket.Listen(ctx, dir, socketName)
	if err != nil {
		log.Warn("a daemon that this one replaces cannot record its calls", "error", err)
		return cancel
	}
	var tasks sync.WaitGroup
	tasks.Go(func() {
		backoff.Accept(ctx, socket, func(conn net.Conn) { tasks.Go(func() { serve(ctx, file, conn) }) })
	})
	return func() {
		cancel()
		_ = socket.Close() // the next host replaces it anyway
		tasks.Wait()
	}
}

// serve ignores a connection's errors, which its guest sees too.
func serve(stopping context.Context, file *bolt.Store, conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(guestTimeout))
	var q request
	if _, err := conn.Write([]byte{greeting}); err != nil || gob.NewDecoder(conn).Decode(&q) != nil {
		return
	}
	if q.Operation == "Watch" {
		sendChanges(stopping, file, conn)
		return
	}
	a, err := perform(memory.WithAllowance(context.Background(), q.Allowance), file, q)
	a.Failure = failureOf(err)
	_ = conn.SetDeadline(time.Now().Add(guestTimeout))
	_ = gob.NewEncoder(conn).Encode(a)
}

// sendChanges starts with the zero change, since its guest has missed whatever came before.
func sendChanges(stopping context.Context, file *bolt.Store, conn net.Conn) {
	_ = conn.SetDeadline(time.Time{})
	defer context.AfterFunc(stopping, func() { _ = conn.Close() })()
	changes := make(chan change, changesKept)
	changes <- change{}
	var missed atomic.Bool
	defer file.Watch(func(c store.Change) {
		select {
		case changes <- change{c.Key, c.State}:
		default:
			missed.Store(true)
		}
	})()
	out := gob.NewEncoder(conn)
	for {
		select {
		case c := <-changes:
			if out.Encode(c) != nil || missed.Swap(false) && out.Encode(change{}) != nil {
				return
			}
		case <-stopping.Done():
			return
		}
	}
}

func perform(ctx context.Context, file *bolt.Store, q request) (a response, err error) {
	var r call.Record
	switch q.Operation {
	case "Admit":
		return admit(ctx, file, q)
	case "Line":
		var ends store.LineEnds
		ends, err = file.Line(ctx, q.Line)
		a.Records = encodeRecords(ends.First, ends.Last)
	case "Get":
		r, err = file.Get(ctx, q.Key)
		a.Records = encodeRecords(r)
	case "GetWithRequest":
		r, err = file.GetWithRequest(ctx, q.Key)
		a.Records = encodeRecords(r)
	case "SwapCall":
		return swapCall(ctx, file, q)
	case "SwapSession":
		return swapSession(ctx, file, q)
	case "SwapDocument":
		return swapDocument(ctx, file, q)
	case "CountAll":
		a.Counts, err = file.CountAll(ctx)
	case "List":
		return withListing(file.List(ctx, q.Filter, q.Name, q.N))
	case "Changes":
		return withListing(file.Changes(ctx, q.Filter, q.Name, q.N))
	case "Documents":
		a.Bodies, err = file.Documents(ctx, q.Name)
	case "PutDocument":
		err = file.PutDocument(ctx, q.Name, q.Body, q.Keep)
	default:
		err = fmt.Errorf("the srgpd that has the store does not know the operation %s", q.Operation)
	}
	return a, err
}

func admit(ctx context.Context, file *bolt.Store, q request) (response, error) {
	r, err := q.Record.decode()
	if err != nil {
		return response{}, err
	}
	stored, created, err := file.AdmitFor(ctx, q.Node, r, q.Limits)
	return response{Done: created, Records: encodeRecords(stored)}, err
}

func withListing(listing store.Listing, err error) (response, error) {
	records := encodeRecords(listing.Records...)
	listing.Records = nil
	return response{Records: records, Listing: listing}, err
}

// A transition is a function, which cannot be sent. So a guest applies it to what it last
// saw, and sends the result. The host stores that if nothing has changed, or else says what it has now.

var errStale = errors.New("it has changed since the guest read it")

func swapCall(ctx context.Context, file *bolt.Store, q request) (response, error) {
	r, err := file.Update(ctx, q.Key, func(r call.Record) (call.Record, error) {
		if !q.Swaps || !bytes.Equal(encodeRecord(r).Layout, q.Expected) {
			return r, errStale
		}
		return q.Record.decode()
	})
	if errors.Is(err, errStale) {
		return response{Records: encodeRecords(r)}, nil
	}
	r.Result.Body = nil // the guest has it
	return response{Done: true, Records: encodeRecords(r)}, err
}

func swapSession(ctx context.Context, file *bolt.Store, q request) (a response, _ error) {
	err := file.UpdateSession(ctx, q.Name, func(s call.Session) (call.Session, error) {
		a.Name = s.Token
		a.Bodies = [][]byte{layout.EncodeSession(s)}
		if !q.Swaps || !bytes.Equal(a.Bodies[0], q.Expected) {
			return s, errStale
		}
		return layout.DecodeSession(q.Name, q.Body)
	})
	if errors.Is(err, errStale) {
		return a, nil
	}
	return response{Done: true}, err
}

func swapDocument(ctx context.Context, file *bolt.Store, q request) (a response, _ error) {
	err := file.UpdateDocument(ctx, q.Name, func(old []byte) []byte {
		a.Done = q.Swaps && bytes.Equal(old, q.Expected)
		a.Bodies = [][]byte{bytes.Clone(old)}
		if a.Done {
			return q.Body
		}
		return old
	}, q.Keep)
	return a, err
}
