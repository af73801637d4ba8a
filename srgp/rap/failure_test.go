package rap_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/srgpd/srgpd/srgp/rap"
)

func TestBrokenConnectionFailsItsExchangesAndLeaksNothing(t *testing.T) {
	for name, breakIt := range map[string]func(*pair){
		"cut":              func(p *pair) { (*p.latest.Load()).Close() },
		"server closed":    func(p *pair) { p.server.Close() },
		"transport closed": func(p *pair) { p.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var started, ended atomic.Int32
				p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
					started.Add(1)
					defer ended.Add(1)
					switch r.URL.Path {
					case "/again":
						return
					case "/stream":
						flush(w)
					}
					<-r.Context().Done()
				})
				blocked, _ := io.Pipe()
				bodies := []io.Reader{nil, filler{}, blocked}
				answers := make(chan answer)
				for _, body := range bodies {
					for _, path := range []string{"/wait", "/stream"} {
						go func() { answers <- do(p, request(t.Context(), http.MethodPut, path, body)) }()
					}
				}
				synctest.Wait()
				breakIt(p)
				for range 6 {
					(<-answers).wantMaybeRan(t)
				}
				if synctest.Wait(); started.Load() != 6 || ended.Load() != 6 {
					t.Errorf("%d handlers started and %d ended", started.Load(), ended.Load())
				}
				if a := get(t.Context(), p, "/again"); name == "cut" {
					a.want(t, "")
				} else {
					a.wantNotSent(t, net.ErrClosed)
				}
			})
		})
	}
}

func TestOnlyWhatWasNeverWrittenIsNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		transport := &rap.Transport{Dial: func(context.Context, string, string) (net.Conn, error) { return near, nil }}
		defer transport.Close()
		written := getLater(t.Context(), transport, "/written")
		must(far.Read(make([]byte, 1)))
		queued := getLater(t.Context(), transport, "/queued")
		synctest.Wait()
		far.Close()
		(<-written).wantMaybeRan(t)
		(<-queued).wantNotSent(t, nil)
	})
}

func TestDial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcomes := make(chan error)
		transport := &rap.Transport{Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			if network != "tcp" || address != "h" {
				t.Errorf("dialed %s %s", network, address)
			}
			select {
			case err := <-outcomes:
				return nil, err
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}}
		defer transport.Close()
		ctx, cancel := context.WithCancel(t.Context())
		first := getLater(ctx, transport, "/")
		synctest.Wait()
		second := getLater(t.Context(), transport, "/")
		synctest.Wait()
		cancel()
		(<-first).wantNotSent(t, context.Canceled)
		refused := errors.New("refused")
		outcomes <- refused
		(<-second).wantNotSent(t, refused)
		get(t.Context(), transport, "/").wantNotSent(t, context.DeadlineExceeded)
	})
}

func TestRequestsThatRAPCannotCarry(t *testing.T) {
	p := inMemory(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") })
	long := strings.Repeat("secret", 5000)
	for want, spoil := range map[string]func(*http.Request){
		".. element":         func(r *http.Request) { r.URL.Path = "/a/../secret" },
		"start with a slash": func(r *http.Request) { r.URL.Path = "secret" },
		"opaque":             func(r *http.Request) { r.URL.Opaque = "secret" },
		"the method":         func(r *http.Request) { r.Method = "GET /" },
		"a header has":       func(r *http.Request) { r.Header.Set("A", "secret\n") },
		"the limit is 32767": func(r *http.Request) { r.Header.Set("A", long+long) },
		"the limit is 65532": func(r *http.Request) { r.Header["A"] = []string{long, long, long} },
		"gave 4 bytes":       func(r *http.Request) { r.ContentLength = 5 },
	} {
		r := request(t.Context(), http.MethodPost, "/", strings.NewReader("body"))
		spoil(r)
		a := do(p, r)
		if a.wantNotSent(t, nil); !strings.Contains(a.err.Error(), want) || strings.Contains(a.err.Error(), "secret") {
			t.Errorf("got %v; want %s", a.err, want)
		}
	}
}

func TestBrokenRequestBodyDoesNotLookWhole(t *testing.T) {
	seen := make(chan error)
	p := inMemory(t, func(_ http.ResponseWriter, r *http.Request) {
		_, err := io.ReadAll(r.Body)
		seen <- err
	})
	for length, end := range map[int64]error{-1: errors.New("disk"), 9: io.EOF, 2: io.EOF} {
		r := request(t.Context(), http.MethodPut, "/", io.MultiReader(strings.NewReader("part"), iotest.ErrReader(end)))
		r.ContentLength = length
		do(p, r).wantMaybeRan(t)
		if err := <-seen; !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("length %d: the handler got %v", length, err)
		}
	}
}

func TestPanicFailsOnlyItsExchange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		release := make(chan struct{})
		n := newMemoryNetwork()
		p := join(t, &rap.Server{Log: slog.New(slog.NewTextHandler(&log, nil)), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch sayPath(w, r); r.URL.Path {
			case "/bystander":
				<-release
				return
			case "/late":
				flush(w)
			case "/quiet":
				panic(http.ErrAbortHandler)
			}
			panic(r.URL.RawQuery)
		})}, n, n.dial)
		bystander := getLater(t.Context(), p, "/bystander")
		for _, path := range []string{"/early", "/late", "/quiet"} {
			get(t.Context(), p, path+"?key=hunter2").wantMaybeRan(t)
		}
		close(release)
		(<-bystander).want(t, "/bystander")
		if text := log.String(); strings.Count(text, "handler panicked") != 2 || strings.Contains(text, "hunter2") || p.dials.Load() != 1 {
			t.Errorf("%d connections, and the log has %s", p.dials.Load(), text)
		}
	})
}

func TestPauseAndResume(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/refused" {
				t.Error("a refused request ran")
			}
			<-release
			sayPath(w, r)
		})
		running := getLater(t.Context(), p, "/running")
		synctest.Wait()
		for round := range 3 {
			if p.server.Pause(); round == 2 { // A new connection is paused too.
				(*p.latest.Load()).Close()
				synctest.Wait()
			}
			answers := make(chan answer)
			for range 20 {
				go func() { answers <- do(p, request(t.Context(), http.MethodPut, "/refused", filler{})) }()
			}
			for range 20 {
				(<-answers).wantNotSent(t, rap.ErrPaused)
			}
			if round == 0 {
				close(release)
				(<-running).want(t, "/running")
			}
			p.server.Resume()
			synctest.Wait()
			get(t.Context(), p, "/resumed").want(t, "/resumed")
		}
	})
}

func TestServeRefusesBadTables(t *testing.T) {
	for want, s := range map[string]*rap.Server{
		"is empty":      {Strings: []string{""}},
		"not a pattern": {Routes: []string{"/*rest/more"}},
		"the limit is":  {Strings: []string{strings.Repeat("s", 40_000)}},
	} {
		if err := s.Serve(newMemoryNetwork()); !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
}

func TestAnotherRequestsErrorDoesNotMarkOneThatRan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		ctx, cancel := context.WithCancelCause(t.Context())
		later := getLater(ctx, p, "/")
		synctest.Wait()
		cancel(rap.ErrNotSent)
		(<-later).wantMaybeRan(t)
		do(p, request(t.Context(), http.MethodPut, "/", iotest.ErrReader(rap.ErrNotSent))).wantMaybeRan(t)
	})
}
