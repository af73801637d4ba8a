package srgp_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

// wire is a transport that hands requests to a handler, so that a test can run
// under a fake clock. It notes each as "VERB Wait".
type wire struct {
	handler http.Handler
	// fail, if set, may give an error in place of the reply.
	fail func(*http.Request) error

	mu       sync.Mutex
	requests []string
}

func (w *wire) RoundTrip(r *http.Request) (*http.Response, error) {
	w.mu.Lock()
	w.requests = append(w.requests, r.Method+" "+r.Header.Get("Wait"))
	w.mu.Unlock()
	if w.fail != nil {
		if err := w.fail(r); err != nil {
			return nil, err
		}
	}
	recorder := httptest.NewRecorder()
	w.handler.ServeHTTP(recorder, r)
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}

func (w *wire) expect(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(w.requests, ", "); got != want {
		t.Errorf("the requests were %s\nwant %s", got, want)
	}
	w.requests = nil
}

func (w *wire) client(t *testing.T, options ...srgp.Option) *srgp.Client {
	return newClient(t, "http://localhost/rpc", append(options, srgp.WithHTTPClient(&http.Client{Transport: w}))...)
}

func newClient(t *testing.T, url string, options ...srgp.Option) *srgp.Client {
	client, err := srgp.NewClient(url, options...)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func open(t *testing.T, config server.Config) *server.Server {
	config.Data, config.Log = t.TempDir(), slog.New(slog.DiscardHandler)
	s, err := server.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// script answers each request with the next line: a status, then headers and a
// body, split by "|". The last line repeats.
func script(lines ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		parts := strings.Split(lines[0], "|")
		if len(lines) > 1 {
			lines = lines[1:]
		}
		body := ""
		for _, part := range parts[1:] {
			if name, value, isHeader := strings.Cut(part, ": "); isHeader {
				w.Header().Set(name, value)
			} else {
				body = part
			}
		}
		w.WriteHeader(int(parts[0][0]-'0')*100 + int(parts[0][1]-'0')*10 + int(parts[0][2]-'0'))
		_, _ = w.Write([]byte(body))
	})
}
