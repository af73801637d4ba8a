package clients

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/xpc"
)

const secret = "whsec_dGhlIHNlY3JldCBvZiB0aGUgY2xpZW50cycgc3VpdGU="

// lab is one case's gateway, and a way to use one language's client.
type lab struct {
	*testing.T
	drive   driver
	gateway *server.Server
	// release lets the method hold return.
	release func()

	mu   sync.Mutex
	runs map[string]int
	// requests has what reached the last proxy, dropped or not.
	requests []*http.Request
	dropped  int
}

func newLab(t *testing.T, drive driver) *lab {
	released := make(chan struct{})
	l := &lab{T: t, drive: drive, runs: map[string]int{}, release: sync.OnceFunc(func() { close(released) })}
	run := func(name string) string {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.runs[name]++
		return name
	}
	methods := server.Methods{
		"run": run,
		"hold": func(ctx context.Context, name string) string {
			server.Progress(ctx, "half way")
			<-released
			return run(name)
		},
		"fail":    func(code int64) error { return &xpc.Fault{Code: code, Text: "as asked"} },
		"lose":    func() error { return fmt.Errorf("%w: no word from the bank", srgp.ErrUnknown) },
		"nothing": func() {},
		"size":    func(text string) []string { return slices.Repeat([]string{fmt.Sprint(len(text))}, 1000) },
		"sample": func(given xpc.Value) (xpc.Value, error) {
			if !isSample(given) {
				return nil, fmt.Errorf("%v is not the sample", given)
			}
			return sample(), nil
		},
		"swap": func(ctx context.Context, next string) (old string, err error) {
			_, err = server.SessionOf(ctx).Get("kept", &old)
			return old, errors.Join(err, server.SessionOf(ctx).Set("kept", next))
		},
	}
	var err error
	l.gateway, err = server.Open(server.Config{
		Data: t.TempDir(), Methods: methods, Log: slog.New(slog.DiscardHandler),
		NotifyAllow: []string{"loopback"}, NotifySecret: secret,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.gateway.Close() })
	return l
}

func (l *lab) ranOnce(names ...string) {
	l.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range names {
		if l.runs[name] != 1 {
			l.Errorf("%s ran %d times", name, l.runs[name])
		}
	}
	if len(l.runs) != len(names) {
		l.Errorf("these ran: %v; want %v", l.runs, names)
	}
}

// serve returns the URL of an endpoint, behind which is a handler.
func (l *lab) serve(handler http.HandlerFunc) string {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.mu.Lock()
		l.requests = append(l.requests, r)
		l.mu.Unlock()
		handler(w, r)
	}))
	l.Cleanup(func() {
		l.release()
		s.CloseClientConnections()
		s.Close()
	})
	return s.URL + "/rpc"
}

// seen returns the requests with a verb.
func (l *lab) seen(verb string) []*http.Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.requests), func(r *http.Request) bool { return r.Method != verb })
}

// lossy is a proxy that drops one message of every three, be it a request or a reply. It
// drops a reply before its first byte, in its headers, or in its body.
func (l *lab) lossy(next http.HandlerFunc) http.HandlerFunc {
	random := rand.New(rand.NewPCG(17, 5))
	var deck []int
	drops := func() (dropped bool, where float64) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if len(deck) == 0 {
			deck = random.Perm(3)
		}
		dropped = deck[0] == 0
		deck = deck[1:]
		if dropped {
			l.dropped++
		}
		return dropped, random.Float64()
	}
	return func(w http.ResponseWriter, r *http.Request) {
		if dropped, _ := drops(); dropped {
			panic(http.ErrAbortHandler)
		}
		reply := record(next, r)
		dropped, where := drops()
		if !dropped {
			relay(w, reply)
			return
		}
		var whole bytes.Buffer
		response := reply.Result()
		defer response.Body.Close()
		response.ContentLength = int64(reply.Body.Len())
		_ = response.Write(&whole)
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = conn.Write(whole.Bytes()[:int(max(0, 1.5*where-0.5)*float64(whole.Len()))])
			_ = conn.Close()
		}
	}
}

func record(handler http.HandlerFunc, r *http.Request) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	handler(reply, r)
	return reply
}

// detach returns a request that can be served after its own handler has returned.
func detach(r *http.Request) *http.Request {
	body, _ := io.ReadAll(r.Body)
	r = r.Clone(context.Background())
	r.Body = io.NopCloser(bytes.NewReader(body))
	return r
}

func relay(w http.ResponseWriter, reply *httptest.ResponseRecorder) {
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes())
}

func errorPage(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "text/html")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, "<html><head><title>Sorry</title></head><body>Sorry</body></html>")
}

// refusing is a proxy that knows only some verbs.
func refusing(next http.HandlerFunc, status int, verbs ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(verbs, r.Method) {
			errorPage(w, status)
		} else {
			next(w, r)
		}
	}
}

// client is one that a driver has opened.
type client struct {
	*lab
	name string
	// receiver is its receiver's URL, if it has one.
	receiver string
}

var lastClient atomic.Int64

func (l *lab) open(c command) client {
	l.Helper()
	c.Op = "open"
	c.Client = fmt.Sprint(lastClient.Add(1))
	o := l.drive(c)
	if o.Kind != "result" {
		l.Fatalf("open: %+v", o)
	}
	receiver, _ := o.Value.(string)
	return client{l, c.Client, receiver}
}

// throughLoss opens a client whose every message may be lost.
func (l *lab) throughLoss() client {
	return l.open(command{URL: l.serve(l.lossy(l.gateway.ServeHTTP))})
}

// ending is an outcome that a test can check.
type ending struct {
	outcome
	t *testing.T
}

func (c client) do(command command) ending {
	if command.Op == "" {
		command.Op = "call"
	}
	command.Client = c.name
	return ending{c.drive(command), c.T}
}

func (c client) call(method string, params ...any) ending {
	return c.do(command{Method: method, Params: params})
}

// callAndRelease calls hold, and lets it return once something has happened.
func (c client) callAndRelease(hold command, happened func() bool) ending {
	hold.Method = "hold"
	done := make(chan ending, 1)
	go func() { done <- c.do(hold) }()
	rpctest.Eventually(c, "the call can be released", func() bool { return len(done) > 0 || happened() })
	c.release()
	return <-done
}

func (e ending) gives(value any) ending {
	e.t.Helper()
	if e.Kind != "result" || fmt.Sprint(e.Value) != fmt.Sprint(value) {
		e.t.Errorf("want the result %.100v, and got %.300v", fmt.Sprint(value), fmt.Sprintf("%+v", e.outcome))
	}
	return e
}

// is checks the kind, which may be any of several that are joined by "|", and that the error has each text.
func (e ending) is(kinds string, texts ...string) ending {
	e.t.Helper()
	lacks := func(text string) bool { return !strings.Contains(e.Text, text) }
	if !slices.Contains(strings.Split(kinds, "|"), e.Kind) || slices.ContainsFunc(texts, lacks) {
		e.t.Errorf("want %s %q, and got %+v", kinds, texts, e.outcome)
	}
	return e
}
