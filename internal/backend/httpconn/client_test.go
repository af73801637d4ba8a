package httpconn_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
)

const ok = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"

func post(t *testing.T, client *httpconn.Client) (httpconn.Reply, error) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://backend.invalid/", strings.NewReader("call"))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return client.Do(ctx, request, func() {})
}

// server answers over in-memory pipes. An idle time of 0 closes after one reply.
type server struct {
	reply           string
	idle            atomic.Int64
	dials, requests atomic.Int32
	thread          chan struct{} // if set, connections are served one at a time
}

func (s *server) dial(context.Context) (net.Conn, error) {
	s.dials.Add(1)
	ours, theirs := net.Pipe()
	go func() {
		if s.thread != nil {
			s.thread <- struct{}{}
			defer func() { <-s.thread }()
		}
		defer theirs.Close()
		in := bufio.NewReader(theirs)
		for {
			request, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			_, _ = io.Copy(io.Discard, request.Body)
			s.requests.Add(1)
			_, _ = io.WriteString(theirs, s.reply)
			_ = theirs.SetReadDeadline(time.Now().Add(time.Duration(s.idle.Load())))
		}
	}()
	return ours, nil
}

func zipped(text string) string {
	var body bytes.Buffer
	w := gzip.NewWriter(&body)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return "HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + body.String()
}

func TestReplies(t *testing.T) {
	for reply, want := range map[string]string{
		ok:                                   "200 ok",
		"HTTP/1.0 200 OK\n\nto the end":      "200 to the end",
		"HTTP/1.1 100 Continue\r\n\r\n" + ok: "200 ok",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n": "200 x",
		zipped("packed") + "Warning":                            "200 packed",
		zipped(strings.Repeat("x", 2000)):                       "over the limit of 1 KiB (limits.reply)",
		"HTTP/1.0 200 OK\r\n\r\n" + strings.Repeat("x", 2000):   "over the limit of 1 KiB (limits.reply)",
		"HTTP/1.1 200 OK\r\nContent-Length: 1073741824\r\n\r\n": "it is 1 GiB; the limit is 1 KiB",
		"": "lost: the backend dropped the connection without answering",
		"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf":         "lost: the backend dropped the connection in the middle",
		"HTTP/1.1 401 No\r\nContent-Length: 9\r\n\r\nhalf":         "401 ",
		"-ERR unknown command 'POST', with args: 'secret'\r\n\r\n": "lost: the backend's answer is not HTTP",
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &server{reply: reply}
			client := httpconn.New(s.dial, 1024, true)
			defer client.Close()
			r, err := post(t, client)
			got := fmt.Sprintf("%d %s %v", r.Status, r.Body, r.TooLarge)
			if r.CutShort != nil && r.Status == http.StatusOK {
				got = "lost: " + r.CutShort.Error()
			}
			if err != nil && httpconn.Failed(err).Verdict == call.Lost {
				got = "lost: " + err.Error()
			}
			if !strings.Contains(got, want) || strings.Contains(got, "secret") || s.requests.Load() != 1 {
				t.Errorf("%.40q: got %q after %d requests, want %q", reply, got, s.requests.Load(), want)
			}
		})
	}
}

// rejecting is TLS 1.3 from afar: the alert comes once the request has been written.
type rejecting struct{ net.Conn }

func (rejecting) Write(p []byte) (int, error) { return len(p), nil }
func (rejecting) Close() error                { return nil }
func (rejecting) Read([]byte) (int, error) {
	time.Sleep(time.Second)
	return 0, &net.OpError{Op: "remote error", Err: tls.AlertError(116)}
}

func TestNothingIsSentToAServerThatIsNotThere(t *testing.T) {
	accept := func(then func(net.Conn)) httpconn.Dial {
		return func(context.Context) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, theirs) }()
			time.AfterFunc(5*time.Millisecond, func() { then(theirs) })
			return ours, nil
		}
	}
	for want, dial := range map[string]httpconn.Dial{
		"certificate required": func(context.Context) (net.Conn, error) { return rejecting{}, nil },
		"refused":              func(context.Context) (net.Conn, error) { return nil, errors.New("refused") },
		"deadline exceeded":    func(ctx context.Context) (net.Conn, error) { <-ctx.Done(); return nil, ctx.Err() },
		"at once":              accept(func(c net.Conn) { _ = c.Close() }),
		"SSH-2.0":              accept(func(c net.Conn) { _, _ = io.WriteString(c, "SSH-2.0\r\n") }),
	} {
		synctest.Test(t, func(t *testing.T) {
			_, err := post(t, httpconn.New(dial, 1024, true))
			if outcome := httpconn.Failed(err); outcome.Verdict != call.Unreachable || !strings.Contains(outcome.Cause, want) {
				t.Errorf("got %+v, want %q", outcome, want)
			}
		})
	}
}

func TestAConnectionIsReusedOnlyWhereThatHasProvedSafe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{reply: ok}
		client := httpconn.New(s.dial, 1024, true)
		defer client.Close()
		dialsFor := func(what string, pause time.Duration, want int32) {
			t.Helper()
			before := s.dials.Load()
			for range 5 {
				if _, err := post(t, client); err != nil {
					t.Fatalf("%s: %v", what, err)
				}
				time.Sleep(pause)
			}
			if got := s.dials.Load() - before; got != want {
				t.Errorf("%s: %d dials for 5 calls, want %d", what, got, want)
			}
			time.Sleep(time.Second)
		}
		s.idle.Store(int64(5 * time.Second))
		dialsFor("before a connection has lasted", time.Millisecond, 5)
		dialsFor("after", time.Millisecond, 1)
		dialsFor("with long pauses", 300*time.Millisecond, 5)
		s.idle.Store(int64(20 * time.Millisecond))
		dialsFor("once the server closes early", 30*time.Millisecond, 5)
		dialsFor("however quick the calls then are", time.Millisecond, 5)
		s.idle.Store(int64(5 * time.Second))
		time.Sleep(time.Minute)
		dialsFor("on a new trial", time.Millisecond, 5)
		dialsFor("after that", time.Millisecond, 1)

		client = httpconn.New(s.dial, 1024, false)
		dialsFor("without keep-alive", time.Millisecond, 5)
		dialsFor("ever", time.Millisecond, 5)
	})
}

func TestTLS(t *testing.T) {
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }))
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	defer s.Close()
	target, _ := url.Parse(s.URL)
	trusting := httpconn.New(httpconn.TCP(target, &tls.Config{RootCAs: s.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}), 1024, true)
	defer trusting.Close()
	if reply, err := post(t, trusting); err != nil || string(reply.Body) != "call" {
		t.Errorf("got %+v, %v", reply, err)
	}
	_, err := post(t, httpconn.New(httpconn.TCP(target, nil), 1024, true))
	if outcome := httpconn.Failed(err); outcome.Verdict != call.Unreachable || !strings.Contains(outcome.Cause, "certificate") {
		t.Errorf("with an unknown authority: %+v", outcome)
	}
}

func TestARefusalEndsAnUploadThatIsNotBeingRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := httpconn.New(func(context.Context) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go func() {
				_, _ = theirs.Read(make([]byte, 100))
				_, _ = io.WriteString(theirs, "HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n")
			}()
			return ours, nil
		}, 1024, true)
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://backend.invalid/", bytes.NewReader(make([]byte, 1<<20)))
		if reply, err := client.Do(t.Context(), request, func() {}); err != nil || reply.Status != 413 {
			t.Errorf("got %+v, %v", reply, err)
		}
	})
}

func TestAnIdleConnectionYieldsToAServerWithOneThread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{reply: ok, thread: make(chan struct{}, 1)}
		s.idle.Store(int64(time.Minute))
		client, start := httpconn.New(s.dial, 1024, true), time.Now()
		defer client.Close()
		var callers sync.WaitGroup
		for range 5 {
			callers.Go(func() { _, _ = post(t, client) })
		}
		if callers.Wait(); s.requests.Load() != 5 || time.Since(start) > 200*time.Millisecond {
			t.Errorf("%d requests took %v", s.requests.Load(), time.Since(start))
		}
	})
}
