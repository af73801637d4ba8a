package server_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/xpc"
)

func open(t *testing.T, config server.Config) *server.Server {
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	s, err := server.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func do(t *testing.T, h http.Handler, verb, path, body string, headers ...string) rpctest.Answer {
	request, recorder := httptest.NewRequestWithContext(t.Context(), verb, "http://localhost"+path, strings.NewReader(body)), httptest.NewRecorder()
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	h.ServeHTTP(recorder, request)
	return rpctest.Answer{Status: recorder.Code, Header: recorder.Header(), Body: recorder.Body.String()}
}

var call = rpctest.Call

type stamped struct{ At time.Time }

type order struct {
	ID int `xpc:"id"`
	stamped
	Lines  []struct{ Price float64 } `xpc:"lines,omitempty"`
	Parent *order                    `xpc:"parent,omitempty"`
	Notes  map[string][]byte         `xpc:"notes,omitempty"`
	Hidden chan int                  `xpc:"-"`
}

func TestFunctions(t *testing.T) {
	var log strings.Builder
	s := open(t, server.Config{Log: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError})), Methods: server.Methods{
		"next":  server.Method{Func: func(o order) (*order, error) { o.ID++; return &o, nil }, Help: "Counts.", Params: []string{"order"}},
		"join":  func(_ context.Context, glue string, parts ...string) string { return strings.Join(parts, glue) },
		"void":  func() {},
		"plain": func() error { return io.EOF },
		"fault": func() (int, error) { return 0, fmt.Errorf("wrapped: %w", &xpc.Fault{Code: 4, Text: "four"}) },
		"panic": func() { panic("the particulars") },
		"exit":  runtime.Goexit,
		"odd":   func() any { return make(chan int) },
	}})
	for body, want := range map[string]string{
		call("next", map[string]any{"id": 1}):   `{"response":{"id":2,"At":{"$date":"0001-01-01T00:00:00Z"}}}`,
		call("next", map[string]any{"id": "x"}): `-32602,"text":"parameter 1 of next: at id: cannot store XPC string in Go int"`,
		call("next"):                            `-32602,"text":"next takes 1 parameter(s), not 0"`,
		call("join", "-", "a", "b"):             `"a-b"`,
		call("join", "-"):                       `""`,
		call("join"):                            "at least 1 parameter",
		call("void"):                            "\n\n{}\n",
		call("plain"):                           `-32500,"text":"EOF"`,
		call("fault"):                           `{"code":4,"text":"four"}`,
		call("panic"):                           `-32603,"text":"panic panicked`,
		call("exit"):                            "-32603",
		call("odd"):                             "odd ran, and its result cannot be sent",
		call("none"):                            "-32601",
		"<methodCall><methodName>plain</methodName></methodCall>": "<int>-32500</int>",
	} {
		do(t, s, "POST", "/", body, "Wait: 60").Expect(t, 200, "Call-State: done", want, "!particulars")
	}
	if !strings.Contains(log.String(), `panic="the particulars"`) || !strings.Contains(log.String(), "server_test.go") {
		t.Errorf("the log: %s", &log)
	}

	const shape = "{id: int, At: date, lines: [{Price: float}], parent: any, notes: {*: binary}}"
	description := do(t, s, "GET", "/", "").Expect(t, 200, "<help>Counts.</help>", `<param name="order" type="map" shape="`+shape+`">`, `<param type="string" repeats="true">`)
	if err := schema.Validate([]byte(description.Body)); err != nil {
		t.Error(err)
	}
	do(t, s, "GET", "/", "", "Accept: text/html").Expect(t, 200, "join<span>(string, string...) → string", "void<span>() → nil")
}

func TestMethodsHaveRoutesOnlyIfAskedFor(t *testing.T) {
	methods := server.Methods{"add": server.Method{Params: []string{"a", "b"}, Func: func(a, b int) int { return a + b }}}
	s := open(t, server.Config{Methods: methods, OpenAPI: true})
	do(t, s, "POST", "/rpc/methods/add", `{"b": 2, "a": 1}`, "Wait: 60").Expect(t, 200, `{"response":3}`)
	do(t, s, "POST", "/rpc/methods/add", `[1, 2]`, "Reference: r", "Not-Before: 60", "Wait: 0").Expect(t, 202, "Location: /rpc/calls/r\n")
	do(t, s, "GET", "/rpc/openapi.json", "").Expect(t, 200, `"url": "/rpc"`, `"/methods/add"`)

	mountedThere := open(t, server.Config{Methods: methods})
	do(t, mountedThere, "POST", "/rpc/methods/v1", call("add", 1, 2), "Wait: 60").Expect(t, 200, `{"response":3}`)
}

func TestOpenNamesEachMistake(t *testing.T) {
	_, err := server.Open(server.Config{NotifyAllow: []string{"?"}, Methods: server.Methods{
		"number": 1, "two": func() (int, int) { return 0, 0 }, "channel": func(struct{ C chan int }) {}, "late": func(int, context.Context) {},
		"a-b": func() {}, "named": server.Method{Func: func() {}, Params: []string{"x"}},
	}})
	for _, want := range []string{"Config.Data", "int is not a function", "at most one value", ".C: XPC has no type for chan int", "a context comes first", "cannot spell", "names 1 parameter", `"?" is not public`} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is missing from: %v", want, err)
		}
	}
}

func TestWhatARestartKeeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runs := map[string]*atomic.Int32{"once": {}, "again": {}}
		slow := func(ctx context.Context) error {
			if runs[server.Reference(ctx)].Add(1) == 1 {
				<-ctx.Done()
			}
			return ctx.Err()
		}
		config := server.Config{Data: t.TempDir(), Methods: server.Methods{
			"once": slow, "again": server.Method{Func: slow, Idempotent: true},
			"swap": func(ctx context.Context, next string) (last string, err error) {
				_, err = server.SessionOf(ctx).Get("name", &last)
				return last, errors.Join(err, server.SessionOf(ctx).Set("name", next))
			},
		}}
		s := open(t, config)
		token := "Token: " + do(t, s, "POST", "/", call("swap", "a"), "Token: new", "Reference: swap").Expect(t, 200, `""`).Header.Get("Token")
		do(t, s, "POST", "/", call("swap", strings.Repeat("x", 70_000)), token).Expect(t, 200, "at most 64 KiB")
		for _, method := range []string{"once", "again"} {
			do(t, s, "POST", "/", call(method), "Reference: "+method).Expect(t, 202)
		}
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}

		s = open(t, config)
		do(t, s, "POST", "/", call("swap", "b"), token).Expect(t, 200, `{"response":"a"}`)
		do(t, s, "POST", "/", call("swap", "a"), "Token: new", "Reference: swap").Expect(t, 200, `""`, token)
		do(t, s, "POST", "/", call("once"), "Reference: once").Expect(t, 200, "Call-State: unknown")
		do(t, s, "POST", "/", call("again"), "Reference: again").Expect(t, 200, "Call-State: done")
		if once, again := runs["once"].Load(), runs["again"].Load(); once != 1 || again != 2 {
			t.Errorf("they ran %d and %d times", once, again)
		}
	})
}

func TestMountedAnywhereWithItsOwnClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, server.Config{
			Authenticate: func(r *http.Request) (string, error) {
				if user := r.Header.Get("User"); user != "" {
					return user, nil
				}
				return "", errors.New("who?")
			},
			Methods: server.Methods{"who": func(ctx context.Context) string {
				server.Progress(ctx, "half\r\n\x1b way")
				time.Sleep(time.Minute)
				return server.Client(ctx) + " " + server.Reference(ctx)
			}},
		})
		mux := http.NewServeMux()
		mux.Handle("/calls/v1/", http.StripPrefix("/calls/v1", s))
		do(t, mux, "POST", "/calls/v1/", call("who")).Expect(t, 403, "who?")
		location := do(t, mux, "POST", "/calls/v1/", call("who"), "Reference: a/b", "User: u").Expect(t, 202, "Progress: running: half way\n").Header.Get("Location")
		do(t, mux, "GET", location, "", "User: u").Expect(t, 200, `"progress":"half way"`)
		do(t, mux, "GET", location, "", "User: v").Expect(t, 404)
		do(t, s, "POLL", "/elsewhere", "", "Reference: a/b", "User: u", "Wait: 60").Expect(t, 200, `"u a/b"`)
		do(t, mux, "GET", "/calls/v1/_/notify-secret", "", "User: u").Expect(t, 200, "whsec_")
	})
}
