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
	ws := &socket{
		Server:        s,
		conn:          conn,
		request:       r.Clone(context.WithoutCancel(r.Context())),
		woken:         newWaker(),
		subscriptions: map[string]socketSubscription{},
	}
	go ws.serve()
}

func (s *socket) serve() {
	ctx, cancel := context.WithCancel(s.request.Context())

	requests := make(chan []byte, 16)
	var goroutines sync.WaitGroup
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("a live resource panicked", "cause", cause)
		}
		_ = s.conn.CloseNow() // a watcher resumes in the same way however it was left
		cancel()
		goroutines.Wait()
		for uri := range s.subscriptions {
			s.drop(uri)
		}
	}()
	goroutines.Go(func() {
		defer cancel()
		s.readRequests(ctx, requests)
	})
	s.follow(ctx, s.woken, func(heartbeatDue bool) bool {
		if heartbeatDue {
			goroutines.Go(func() { s.closeIfSilent(ctx) })
		}
		for range len(requests) {
			if !s.answer(ctx, <-requests) {
				return false
			}
		}
		return s.sendNews(ctx)
	})
}

// readRequests only hands messages over, which keeps its goroutine's stack small.
func (s *socket) readRequests(ctx context.Context, requests chan<- []byte) {
	for {
		_, text, err := s.conn.Read(ctx)
		if err != nil {
			return
		}
		select {
		case requests <- text:
			s.woken.wake()
		case <-ctx.Done():
		}
	}
}

func (s *socket) write(ctx context.Context, v any) bool {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return wsjson.Write(ctx, s.conn, v) == nil
}

func (s *socket) closeIfSilent(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if s.conn.Ping(ctx) != nil {
		_ = s.conn.CloseNow()
	}
}

// answer carries out one request, and reports whether its reply could be sent.
func (s *socket) answer(ctx context.Context, text []byte) bool {
	var request message
	err := json.Unmarshal(text, &request)
	reply := message{ID: request.ID, Type: request.Type + "d"} // subscribed or unsubscribed
	switch {
	case err == nil && request.Type == "subscribe":
		err = s.subscribe(ctx, request)
	case err == nil && request.Type == "unsubscribe":
		s.drop(request.URI)
	default:
		err = &Error{http.StatusBadRequest, "a request is a JSON object whose type is subscribe or unsubscribe"}
	}
	if err != nil {
		known := publicError(err)
		reply.Type = "error"
		reply.Code = known.Status
		reply.Error = known.Text
	}
	return s.write(ctx, reply)
}

func (s *socket) subscribe(ctx context.Context, request message) error {
	s.drop(request.URI)
	c, err := s.open(s.request, request.URI)
	switch {
	case err != nil:
		return err
	case len(s.subscriptions) == maxMultiplexed:
		return &Error{http.StatusBadRequest, fmt.Sprintf("a connection has at most %d subscriptions", maxMultiplexed)}
	case request.Mode != c.mode():
		return &Error{http.StatusBadRequest, "this resource's mode is " + c.mode()}
	case c.object != nil:
		c.resume(request.ETag)
	}
	s.subscriptions[c.uri] = socketSubscription{c, c.watch(s.woken.wake)}
	err = c.start(ctx)
	if err != nil {
		s.drop(c.uri)
	}
	s.woken.wake()
	return err
}

func (s *socket) drop(uri string) {
	if subscription, ok := s.subscriptions[uri]; ok {
		subscription.stop()
		delete(s.subscriptions, uri)
	}
}

func (s *socket) sendNews(ctx context.Context) bool {
	for uri, c := range s.subscriptions {
		u := c.next(ctx)
		if u.more {
			s.woken.wake()
		}
		event := c.part(u)
		event.Type = "event"
		event.URI = uri
		if u.hasNews && !s.write(ctx, event) {
			return false
		}
		if c.isEndedBy(u) {
			s.drop(uri)
		}
	}
	return true
}
