package rap_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/srgpd/srgpd/srgp/rap"
)

func TestTargetArrivesAsWritten(t *testing.T) {
	for _, tables := range []bool{false, true} {
		s := &rap.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header()["X-Pair"] = r.Header["X-Pair"]
			fmt.Fprint(w, r.Method, " ", r.Host, r.RequestURI, " ", len(r.Header))
		})}
		if tables {
			s.Strings, s.Routes = []string{"GET", "X-Pair", "a"}, []string{"/", "/a/:b", "/a/:b/c/*d"}
		}
		n := newMemoryNetwork()
		p := join(t, s, n, n.dial)
		p.Strings = s.Strings
		for _, target := range []string{
			"/", "/a/b", "/a/", "/a/b/c/", "/a/b/c/d/e", "//a", "/a%2Fb", "/a%3Fb%25", "/%C3%A9",
			"/?z=1&a=2&z=3", "/?flag", "/?", "/?a=%20+", "/?a=%zz;b", "/?a=1&", "/?=",
		} {
			r := request(t.Context(), http.MethodGet, target, nil)
			r.Header = http.Header{"x-pair": {"a", ""}, "Rap-Target": {"/?forged"}, "User-Agent": {""}}
			a := do(p, r)
			if a.want(t, "GET h"+target+" 2"); !slices.Equal(a.header["X-Pair"], []string{"a", ""}) {
				t.Errorf("header %q", a.header)
			}
		}
	}
}

func TestBodiesOfEverySize(t *testing.T) {
	p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Length", fmt.Sprint(r.ContentLength))
		say(w, string(must(io.ReadAll(r.Body))))
	})
	for _, size := range []int{0, 1, 4096, 4097, 8192, 16384, 16385, 65532, 65533, 1 << 20} {
		text := strings.Repeat("0123456", size)[:size]
		for length, body := range map[int]io.Reader{size: strings.NewReader(text), -1: io.MultiReader(strings.NewReader(text))} {
			a := do(p, request(t.Context(), http.MethodPost, "/", body))
			if a.want(t, text); a.header.Get("X-Length") != fmt.Sprint(length) {
				t.Errorf("length %d arrived as %s", length, a.header.Get("X-Length"))
			}
		}
	}
}

func TestResponseWriterActsLikeNetHTTP(t *testing.T) {
	for name, c := range map[string]struct {
		method  string
		handler http.HandlerFunc
		want    string
	}{
		"silent":  {"GET", func(http.ResponseWriter, *http.Request) {}, `200 map[Content-Length:[0]] "" <nil>`},
		"sniffed": {"GET", func(w http.ResponseWriter, _ *http.Request) { say(w, "<html>") }, `200 map[Content-Length:[6] Content-Type:[text/html; charset=utf-8]] "<html>" <nil>`},
		"head":    {"HEAD", sayPath, `200 map[Content-Length:[1] Content-Type:[text/plain; charset=utf-8]] "" <nil>`},
		"no content": {"GET", func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusEarlyHints)
			w.WriteHeader(http.StatusNoContent)
			w.Header().Set("Late", "1")
			say(w, "dropped")
		}, `204 map[] "" <nil>`},
		"short": {"GET", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "3")
			w.Header()["Content-Type"] = nil
			say(w, "ab")
			say(w, "too much")
		}, `200 map[Content-Length:[3]] "ab" unexpected EOF`},
		"bad header": {"GET", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("A", "1\r\nB: 2") },
			`0 map[] "" rap: the upstream ended the exchange without a response`},
	} {
		a := do(inMemory(t, c.handler), request(t.Context(), c.method, "/", nil))
		if got := fmt.Sprintf("%d %v %q %v", a.status, a.header, a.text, a.err); got != c.want {
			t.Errorf("%s: got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestFlushReachesTheReaderAndCloseTheHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cancelled := make(chan struct{})
		p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
			say(w, "event")
			flush(w)
			<-r.Context().Done()
			close(cancelled)
		})
		response, err := p.RoundTrip(request(t.Context(), http.MethodGet, "/", nil))
		if err != nil {
			t.Fatal(err)
		}
		if got := must(io.ReadAll(io.LimitReader(response.Body, 5))); string(got) != "event" {
			t.Errorf("got %q", got)
		}
		response.Body.Close()
		<-cancelled
	})
}

func TestEarlyResponseStopsTheUpload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := inMemory(t, sayPath)
		do(p, request(t.Context(), http.MethodPut, "/endless", filler{})).want(t, "/endless")
		blocked, feed := io.Pipe()
		do(p, request(t.Context(), http.MethodPut, "/blocked", blocked)).want(t, "/blocked")
		synctest.Wait()
		if _, err := feed.Write([]byte("x")); err == nil {
			t.Error("the request's body was left open")
		}
	})
}
