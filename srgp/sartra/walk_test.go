package sartra

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

func TestManyListsMayLinkToTheSameResources(t *testing.T) {
	lists := func(count, users int) (*site, *Batch) {
		s, b, links := &site{texts: map[string]string{}}, new(Batch), make([]string, users)
		for i := range links {
			links[i], s.texts[fmt.Sprint("/slow/", i)] = fmt.Sprintf(`"/slow/%d"`, i), "{}"
		}
		for i := range count {
			s.texts[fmt.Sprint("/list/", i)] = "[" + strings.Join(links, ",") + "]"
			b.Get(fmt.Sprint("/list/", i), Rule{Path: "[]"})
		}
		return s, b
	}
	for _, size := range [][2]int{{200, 600}, {10_000, 1}} {
		s, b := lists(size[0], size[1])
		if results := send(t, s, Limits{}, b); len(results) != size[0]+size[1] || strings.Contains(summary(results), " 507 links") {
			t.Errorf("%v gave %d parts", size, len(results))
		}
	}
	s, b := lists(visitsPerResource+1, 1)
	if got := summary(send(t, s, Limits{Resources: 1}, b)); !strings.HasSuffix(got, "/slow/0 200; /slow/0 507 links") {
		t.Error(got)
	}
}

// piped is a transport to a handler whose body is read as it is written.
type piped struct{ http.Handler }

type pipedWriter struct {
	*io.PipeWriter
	header  http.Header
	flushed chan bool
}

func (w pipedWriter) Header() http.Header { return w.header }
func (w pipedWriter) WriteHeader(int)     {}
func (w pipedWriter) Flush()              { w.flushed <- true }

func (h piped) RoundTrip(r *http.Request) (*http.Response, error) {
	body, end := io.Pipe()
	w := pipedWriter{end, http.Header{}, make(chan bool, 1)}
	go func() { h.ServeHTTP(w, r); end.CloseWithError(r.Context().Err()) }()
	<-w.flushed
	response := &http.Response{StatusCode: http.StatusOK, Header: w.header, Body: body, ContentLength: -1}
	_, _ = fmt.Sscan(w.header.Get("Content-Length"), &response.ContentLength)
	return response, nil
}

func TestAStreamThatGoesQuietIsEnded(t *testing.T) {
	next := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		pause := 4 * time.Second
		switch r.URL.Path {
		case "/late":
			time.Sleep(time.Minute)
		case "/sized":
			w.Header().Set("Content-Length", "3")
			pause = 20 * time.Second
		}
		w.(http.Flusher).Flush()
		for range 3 {
			time.Sleep(pause)
			fmt.Fprint(w, "x")
		}
		if r.URL.Path == "/tail" {
			<-r.Context().Done()
		}
	})
	b := get("/tail")
	b.Get("/late")
	b.Get("/sized")
	for direct, transport := range map[bool]http.RoundTripper{false: inProcess{&Handler{Next: next}}, true: piped{next}} {
		synctest.Test(t, func(t *testing.T) {
			results, err := (&Client{URL: "http://site", Direct: direct, HTTP: &http.Client{Transport: transport}}).Do(t.Context(), b)
			if got := summary(results); got != "/late 200; /sized 200; /tail 400 idle" || results[0].URI != "/tail" {
				t.Errorf("direct %v: %s, %v", direct, got, err)
			}
		})
	}
}

func TestRulesGoOnPastARedirect(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/", &site{texts: map[string]string{"/list": `["/moved", "/loop", "/away"]`, "/item": `{"to": "/a"}`, "/a": "1"}})
	for from, to := range map[string]string{"/old": "/list", "/moved": "/item", "/loop": "/loop", "/away": "//other.example/", "/plain": "/none", "/post": "/none"} {
		mux.Handle(from, http.RedirectHandler(to, http.StatusMovedPermanently))
	}
	b := get("/old", Rule{Label: "item", Path: "[]", Follow: []Rule{{Label: "to", Path: "to"}}})
	b.Get("/plain")
	b.Add(Request{Verb: "POST", URI: "/post", Follow: []Rule{{Path: "a"}}})
	bothWays(t, mux, b, func(results Results) {
		const want = "//other.example/ 421 item; /a 200 item/to; /away 301 item; /item 200 item; /list 200; /loop 301 item; /moved 301 item; /old 301; /plain 301; /post 301"
		if got := summary(results); got != want {
			t.Error(got)
		}
	})
}

func TestAGetThatAsksForNothingSpecialIsSentOnce(t *testing.T) {
	for accept, want := range map[string]string{"*/*": "/list 200 self", "text/xml": "/list 200; /list 200 self"} {
		var b Batch
		b.Add(Request{URI: "/list", Header: http.Header{"Accept": {accept}, "Cookie": {"dropped"}}, Follow: []Rule{{Label: "self", Path: "[]"}}})
		if got := summary(send(t, &site{texts: map[string]string{"/list": `["/list"]`}}, Limits{}, &b)); got != want {
			t.Errorf("%s: %s", accept, got)
		}
	}
}

func TestAHeadKeepsItsLength(t *testing.T) {
	var b Batch
	id := b.Add(Request{Verb: "HEAD", URI: "/a"})
	b.Get("/b")
	file := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader("hello"))
	})
	bothWays(t, file, &b, func(results Results) {
		if p := results.ReplyTo(id); p.Header.Get("Content-Length") != "5" || len(p.Body) > 0 || string(results.ByURI("/b").Body) != "hello" {
			t.Errorf("%+v", results)
		}
	})
}

func TestABatchWithoutRulesKeepsNoBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var first weak.Pointer[byte]
		released := make(chan struct{})
		w := walk{Limits: Limits{}.withDefaults(), steps: newBudget(0), emit: func(Part) {}}
		w.fetch = func(_ context.Context, r *request, _ *bodyBuffer) Part {
			body := make([]byte, 1<<10)
			if r.uri.Path == "/first" {
				first = weak.Make(&body[0])
			} else {
				<-released
			}
			return Part{Status: http.StatusOK, Body: body}
		}
		go w.run(t.Context(), parsed(t, "--b\n\nGET /first\n--b\n\nGET /held\n--b--"))
		synctest.Wait()
		if runtime.GC(); first.Value() != nil {
			t.Error("a body was kept after it was sent")
		}
		close(released)
	})
}

func TestABatchIsAnsweredBeforeItsFirstPartEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := httptest.NewRequestWithContext(t.Context(), "POST", "/", strings.NewReader("--b\n\nGET /held\n--b--")), httptest.NewRecorder()
		r.Header.Set("Content-Type", typed)
		(&Handler{Next: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
			if !w.Flushed {
				t.Error("the header was held back")
			}
		})}).ServeHTTP(w, r)
	})
}
