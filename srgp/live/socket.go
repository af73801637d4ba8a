package live

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
)

const subprotocol = "liveresource"

// message is a WebSocket's request, or the reply to one.
type message struct {
	ID   any    `json:"id"`
	Type string `json:"type"`
	Mode string `json:"mode,omitempty"`
	URI  string `json:"uri,omitempty"`
	// ETag, in a request, spares the watcher a value that it has.
	ETag  string `json:"etag,omitempty"`
	Code  int    `json:"code,omitempty"`
	Error string `json:"error,omitempty"`
}

// socket is one WebSocket's subscriptions.
type socket struct {
	*Server
	conn    *websocket.Conn
	request *http.Request
	woken   waker

	subscriptions map[string]socketSubscription // by URI
}

type socketSubscription struct {
	*cursor
	stop func()
}

// serveSocket refuses pages of other origins, as the library does by default.
func (s *Server) serveSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{subprotocol}})
	if err != nil {
		return // it has answered
	}
	if conn.Subprotocol() != subprotocol {
		_ = conn.Close(websocket.StatusPolicyViolation, "ask for the subprotocol "+subprotocol)
		return
	}
	// Returning frees what net/http holds for a request, which is a quarter of a watcher's cost.
	k := &socket{Server: s, conn: conn, request: r.Clone(context.WithoutCancel(r.Context())), woken: newWaker(), subscriptions: map[string]socketSubscription{}}
	go k.serve()
}

func (k *socket) serve() {
	ctx, cancel := context.WithCancel(k.request.Context())
	// The reader only hands messages over, which keeps its stack small.
	requests := make(chan []byte, 16)
	var helpers sync.WaitGroup
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("a live resource panicked", "cause", cause)
		}
		_ = k.conn.CloseNow() // a watcher resumes in the same way however it was left
		cancel()
		helpers.Wait()
		for uri := range k.subscriptions {
			k.drop(uri)
		}
	}()
	helpers.Go(func() {
		defer cancel()
		for _, text, err := k.conn.Read(ctx); err == nil; _, text, err = k.conn.Read(ctx) {
			select {
			case requests <- text:
				k.woken.wake()
			case <-ctx.Done():
			}
		}
	})
	k.follow(ctx, k.woken, func(beat bool) bool {
		if beat {
			helpers.Go(func() { k.closeIfSilent(ctx) })
		}
		for range len(requests) {
			if !k.answer(ctx, <-requests) {
				return false
			}
		}
		return k.sendNews(ctx)
	})
}

func (k *socket) write(ctx context.Context, v any) bool {
	ctx, cancel := context.WithTimeout(ctx, writePatience)
	defer cancel()
	return wsjson.Write(ctx, k.conn, v) == nil
}

func (k *socket) closeIfSilent(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, writePatience)
	defer cancel()
	if k.conn.Ping(ctx) != nil {
		_ = k.conn.CloseNow()
	}
}

func (k *socket) answer(ctx context.Context, text []byte) bool {
	var request message
	err := json.Unmarshal(text, &request)
	reply := message{ID: request.ID, Type: request.Type + "d"}
	switch {
	case err == nil && request.Type == "subscribe":
		err = k.subscribe(ctx, request)
	case err == nil && request.Type == "unsubscribe":
		k.drop(request.URI)
	default:
		err = &Error{http.StatusBadRequest, "a request is a JSON object whose type is subscribe or unsubscribe"}
	}
	if err != nil {
		known := failure(err).err
		reply.Type = "error"
		reply.Code = known.Status
		reply.Error = known.Text
	}
	return k.write(ctx, reply)
}

func (k *socket) subscribe(ctx context.Context, request message) error {
	k.drop(request.URI)
	c, err := k.open(k.request, request.URI)
	switch {
	case err != nil:
		return err
	case len(k.subscriptions) == mostMultiplexed:
		return &Error{http.StatusBadRequest, fmt.Sprintf("a connection has at most %d subscriptions", mostMultiplexed)}
	case request.Mode != c.mode():
		return &Error{http.StatusBadRequest, "this resource's mode is " + c.mode()}
	case c.object != nil:
		c.resume(request.ETag)
	}
	k.subscriptions[c.uri] = socketSubscription{c, c.watch(k.woken.wake)}
	err = c.start(ctx)
	if err != nil {
		k.drop(c.uri)
	}
	k.woken.wake()
	return err
}

func (c *cursor) mode() string {
	if c.object != nil {
		return "value"
	}
	return "changes"
}

func (k *socket) drop(uri string) {
	if subscription, ok := k.subscriptions[uri]; ok {
		subscription.stop()
		delete(k.subscriptions, uri)
	}
}

func (k *socket) sendNews(ctx context.Context) bool {
	for uri, c := range k.subscriptions {
		u := c.next(ctx)
		if u.more {
			k.woken.wake()
		}
		event := c.part(u)
		event.Type = "event"
		event.URI = uri
		if u.news && !k.write(ctx, event) {
			return false
		}
		if c.over(u) {
			k.drop(uri)
		}
	}
	return true
}
