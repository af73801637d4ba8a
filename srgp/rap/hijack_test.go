package rap_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

func TestWebSocketEchoThroughReverseProxy(t *testing.T) {
	closed := make(chan error, 1)
	p := onLoopback(t, func(w http.ResponseWriter, r *http.Request) {
		socket := must(websocket.Accept(w, r, nil))
		defer socket.CloseNow() //nolint:errcheck // The test has its result by then.
		socket.SetReadLimit(-1)
		for {
			kind, message, err := socket.Read(r.Context())
			if err == nil {
				err = socket.Write(r.Context(), kind, message)
			}
			if err != nil {
				closed <- err
				return
			}
		}
	})
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "rap", Host: p.Address})
	proxy.Transport = p
	gateway := httptest.NewServer(proxy)
	defer gateway.Close()
	socket, _, err := websocket.Dial(t.Context(), gateway.URL, nil) //nolint:bodyclose // The socket owns it.
	if err != nil {
		t.Fatal(err)
	}
	socket.SetReadLimit(-1)
	for _, text := range []string{"hello", "", strings.Repeat("large", 400_000)} {
		if err := socket.Write(t.Context(), websocket.MessageText, []byte(text)); err != nil {
			t.Fatal(err)
		}
		_, echo, err := socket.Read(t.Context())
		answer{text: string(echo), err: err}.want(t, text)
	}
	if err := socket.Close(websocket.StatusNormalClosure, ""); err != nil {
		t.Error(err)
	}
	if err := <-closed; websocket.CloseStatus(err) != websocket.StatusNormalClosure {
		t.Errorf("the upstream saw %v", err)
	}
}

func TestHijackerWritesItsOwnResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		heard := make(chan string)
		p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			if _, err := w.Write([]byte("x")); !errors.Is(err, http.ErrHijacked) {
				t.Errorf("writing after Hijack: %v", err)
			}
			if r.URL.Path == "/refuse" {
				say(conn, "HTTP/1.1 403 Forbidden\r\n\r\nno")
				conn.Close()
				return
			}
			go func() { // The connection outlives the handler.
				defer conn.Close()
				_ = conn.SetDeadline(time.Now().Add(time.Hour))
				if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
					t.Errorf("reading past the deadline: %v", err)
				}
				_ = conn.SetDeadline(time.Time{})
				say(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: chat\r\n\r\nhello")
				heard <- string(must(io.ReadAll(conn)))
			}()
		})
		get(t.Context(), p, "/refuse").want(t, "no")

		ctx, cancel := context.WithCancel(t.Context())
		response, err := p.RoundTrip(request(ctx, http.MethodGet, "/", nil))
		if cancel(); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		greeting := must(io.ReadAll(io.LimitReader(response.Body, 5)))
		say(response.Body.(io.ReadWriteCloser), "goodbye")
		response.Body.Close()
		if got := response.Header.Get("Upgrade") + " " + string(greeting) + " " + <-heard; got != "chat hello goodbye" {
			t.Errorf("got %q", got)
		}
		if n := p.dials.Load(); n != 1 {
			t.Errorf("%d connections: pings should have kept the first for an hour", n)
		}
	})
}
