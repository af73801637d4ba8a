package sartra

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// site serves texts by path, and counts how often each is asked for.
type site struct {
	texts map[string]string
	mu    sync.Mutex
	hits  map[string]int
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	if s.hits == nil {
		s.hits = map[string]int{}
	}
	s.hits[r.URL.Path]++
	s.mu.Unlock()
	switch text, ok := s.texts[r.URL.Path]; {
	case r.URL.Path == "/panic":
		panic(http.ErrAbortHandler)
	case r.URL.Path == "/hang":
		time.Sleep(time.Hour)
	case r.URL.Path == "/stream":
		w.Header().Set("Content-Type", "text/event-stream")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	case r.URL.Path == "/who":
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s %v %q", r.Host, r.Header, body)
	case ok:
		time.Sleep(time.Duration(strings.Count(r.URL.Path, "slow")) * time.Second)
		_, _ = io.WriteString(w, text)
	default:
		http.NotFound(w, r)
	}
}

// inProcess is a transport straight to a handler.
type inProcess struct{ http.Handler }

func (h inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w.Result(), nil
}

// summary has a line for each part, sorted.
func summary(results Results) string {
	var lines []string
	for _, p := range results {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(p.URI, " ", p.Status, " ", strings.Join(slices.Sorted(slices.Values(p.Labels)), "+"), " ", p.Header.Get("X-Sartra-Limit"))), " "))
	}
	slices.Sort(lines)
	return strings.Join(lines, "; ")
}

func send(t *testing.T, s *site, limits Limits, b *Batch) (results Results) {
	synctest.Test(t, func(t *testing.T) {
		var err error
		client := Client{URL: "http://site/sartra", HTTP: &http.Client{Transport: inProcess{&Handler{Next: s, Limits: limits}}}}
		if results, err = client.Do(t.Context(), b); err != nil {
			t.Error(err)
		}
		time.Sleep(2 * time.Hour)
	})
	return results
}

func get(uri string, rules ...Rule) *Batch {
	var b Batch
	b.Get(uri, rules...)
	return &b
}

func TestPaths(t *testing.T) {
	const plain = `<box><item href="/a">one</item><item href="/b"><to>/c</to></item></box>`
	const response = `<response><array><map><string key="to">/a</string></map></array></response>`
	for _, c := range []struct {
		body string
		rule Rule
		want string
	}{
		{`{"items": [{"to": "/a"}, {"to": "b"}, {"to": null}, {},], "x": ",]"}`, Rule{Path: "items[]/to"}, "/a /dir/b"},
		{"\uFEFF" + `["/a", "/a#top", "http://site/a"]`, Rule{Path: "[]"}, "/a"},
		{`[{"n": 1, "to": "/a"}, {"n": 2, "to": "/b"}]`, Rule{Path: "$[?@.n > 1].to"}, "/b"},
		{`{"ids": [12345678901234567890, "a/b c", "no"]}`, Rule{Lang: "jsonpath-regexp", Path: "ids", Regexp: `^(?P<id>.{3,})$`, Template: "/u/${id|escape}?$$"}, "/u/12345678901234567890?$ /u/a%2Fb%20c?$"},
		{plain, Rule{Path: "item[]/@href"}, "/a /b"},
		{plain, Rule{Path: "$..to"}, "/c"},
		{plain, Rule{Lang: "x-xpath", Path: "//item[to]/@href"}, "/b"},
		{plain, Rule{Lang: "x-xpath", Path: "/box/item/to/text()"}, "/c"},
		{plain, Rule{Lang: "x-xpath", Path: "//@href"}, "/a /b"},
		{plain, Rule{Lang: "x-xpath", Path: "box/item[-1]/@href"}, "/b"},
		{plain, Rule{Lang: "x-xpath", Path: "box/*[@href='/b'][1]/to"}, "/c"},
		{plain, Rule{Lang: "x-xpath", Path: "/box" + strings.Repeat("/*/..", 100) + "//to"}, "/c"},
		{`["id-1", "` + strings.Repeat("x", 9000) + `"]`, Rule{Lang: "jsonpath-regexp", Path: "[]", Regexp: `^id-(\d+)`, Template: "/u/$1"}, "/u/1"},
		{response, Rule{Path: "response[]/to"}, "/a"},
		{response, Rule{Lang: "x-xpath", Path: "//string[@key='to']"}, "/a"},
		{`<methodResponse><params><param><value>/a</value></param></params></methodResponse>`, Rule{Path: "$.response"}, "/a"},
	} {
		var got []string
		for _, p := range send(t, &site{texts: map[string]string{"/dir/list": c.body}}, Limits{}, get("/dir/list", c.rule))[1:] {
			got = append(got, p.URI)
		}
		if slices.Sort(got); strings.Join(got, " ") != c.want {
			t.Errorf("%+v found %q", c.rule, got)
		}
	}
}

func TestEachResourceComesOnceAndEveryRuleIsAppliedToIt(t *testing.T) {
	s := &site{texts: map[string]string{
		"/list": `{"now": "/shared", "later": "/slow", "self": "/list", "kept": "/kept", "bad": ["/panic", "/none", "//other.example/x", "/text"]}`,
		"/slow": `{"to": "/shared"}`, "/shared": `{"a": "/a", "b": "/b"}`, "/kept": `{"a": "/a"}`, "/a": "1", "/b": "2", "/text": "hello",
	}}
	b := get("/list",
		Rule{Label: "now", Path: "now", Follow: []Rule{{Label: "a", Path: "a"}}},
		Rule{Label: "later", Path: "later", Follow: []Rule{{Label: "to", Path: "to", Follow: []Rule{{Label: "b", Path: "b"}}}}},
		Rule{Label: "self", Path: "self", Follow: []Rule{{Label: "self", Path: "self"}}},
		Rule{Label: "kept", Path: "kept", Follow: []Rule{{Label: "a", Path: "a"}}},
		Rule{Label: "bad", Path: "bad", Follow: []Rule{{Label: "x", Path: "x"}}})
	b.Have = []string{"/kept"}
	const want = "//other.example/x 421 bad; /a 200 kept/a+now/a; /b 200 later/to/b; /list 200 self+self/self; /none 404 bad; /panic 502 bad; " +
		"/shared 200 later/to+now; /slow 200 later; /text 200 bad; /text 422 bad/x"
	if got := summary(send(t, s, Limits{}, b)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	for path, hits := range s.hits {
		if hits != 1 {
			t.Errorf("%s was fetched %d times", path, hits)
		}
	}

	web := httptest.NewServer(s)
	defer web.Close()
	if results, err := (&Client{URL: web.URL, Direct: true}).Do(t.Context(), b); err != nil || summary(results) != want {
		t.Errorf("followed directly: %s, %v", summary(results), err)
	}
}

func TestALimitIsReported(t *testing.T) {
	texts := map[string]string{"/list": `["/big", "/a", "/hang"]`, "/big": strings.Repeat("x", 1000), "/a": "1"}
	for want, limits := range map[string]Limits{
		"/a 200; /big 507 bytes; /hang 504 time; /list 200": {Response: 100},
		"/a 507 resources; /big 200; /list 200":             {Resources: 1},
	} {
		if got := summary(send(t, &site{texts: texts}, limits, get("/list", Rule{Path: "[]"}))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	s, b := &site{texts: texts}, get("/hang")
	if b.Get("/a"); summary(send(t, s, Limits{Concurrency: 1}, b)) != "/a 503 time; /hang 504 time" || s.hits["/a"] > 0 {
		t.Errorf("a part that came too late ran: %v", s.hits)
	}
}

func post(h http.Handler, contentType, body string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest("POST", "http://site/sartra", strings.NewReader(body)), httptest.NewRecorder() //nolint:noctx // nothing waits
	r.Header = http.Header{"Content-Type": {contentType}, "X-Key": {"caller"}}
	h.ServeHTTP(w, r)
	return w
}

const typed = `multipart/sartra; type="application/http;version=1.1"; sartra-boundary=s batch-boundary=b`

func TestABadBatchRunsNothing(t *testing.T) {
	for second, want := range map[string]string{
		"Content-ID: <x>\n\nGET /a\n--s\n[{\"label\": \"a b\", \"path\": \"a\"}]":                 `400 part 2, "<x>": rule 1: the label "a b"`,
		"\nGET /a\n--s\n[{\"pth\": \"a\"}]":                                                       `unknown field "pth"`,
		"\nGET /a\n--s\n[{\"path\": \"$[\"}]":                                                     "rule 1: jsonpath",
		"\nGET /a\n--s\n[{\"path\": \"a\", \"path-lang\": \"sql\"}]":                              `"sql" is not jsonpath`,
		"\nGET /a\n--s\n[{\"path\": \"a[@\", \"path-lang\": \"x-xpath\"}]":                        "400 part 2",
		"\nGET /a\n--s\n[{\"path\":\"a\",\"path-lang\":\"jsonpath-regexp\",\"template\":\"$1\"}]": "no such group",
		"\nGET /a\n--s\n[{\"path\":\"a\",\"rtr\":[{\"path\":\"a\",\"rtr\":[{\"path\":\"a\"}]}]}]": "rule 1: rule 1: rule 1: rules are nested past",
		"\nGET /a\n--s\n[]\n--s\n[{\"path\": \"a\"}]":                                             "a second spec",
		"\nGET /a\n--s\n{\"path\": \"a\"}":                                                        "rules: it has a JSON object where an array belongs\n",
		"\nGET /a\n--s\n[{\"path\": 1}]":                                                          "rules: path has a JSON number where a string belongs\n",
		"\nGET /a\n--typo\n[{\"path\": \"a\"}]":                                                   `"typo" as its sartra-boundary`,
		"GET /a":                                                                                  "a blank line comes before",
		"\nGET a":                                                                                 "starts with /",
		"\nPOST /a\nContent-Length: 1\n\nab":                                                      "its body has 2 bytes",
		"Content-ID: <1>\n\nGET /a":                                                               "an earlier part",
		"\nGET /a\n--b\n\nGET /a":                                                                 "413 the batch has too many parts: the limit is 2",
		"\nGET /" + strings.Repeat("a", 999):                                                      "413 the batch is over the limit",
	} {
		s := new(site)
		w := post(&Handler{Next: s, Limits: Limits{Parts: 2, Depth: 2, Request: 1000}}, typed, "--b\n\nGET /a\n--b\n"+second+"\n--b--")
		if got := fmt.Sprint(w.Code, " ", w.Body); !strings.Contains(got, want) || s.hits != nil {
			t.Errorf("%.60q: %s, after %v", second, got, s.hits)
		}
	}
	if w := post(&Handler{Next: new(site)}, typed, "--b\n\nGET /a\n--b\n\nPOST /cut"); w.Code != 400 {
		t.Errorf("a batch that is cut short: %d", w.Code)
	}
}

func TestASpecNeedsItsBoundaryDeclared(t *testing.T) {
	const spec = "--s\r\n[{\"path\": \"a\"}]"
	for part, want := range map[string]int{"GET /a\n\n" + spec: 400, "GET /a": 200, fmt.Sprintf("PUT /a\nContent-Length: %d\n\n%s", len(spec), spec): 200} {
		if w := post(&Handler{Next: new(site)}, "multipart/sartra; batch-boundary=b", "--b\n\n"+part+"\n--b--"); w.Code != want {
			t.Errorf("%q: %d %s", part, w.Code, w.Body)
		}
	}
}

// bothWays sends a batch through a handler, and then directly.
func bothWays(t *testing.T, next http.Handler, b *Batch, check func(Results)) {
	for direct, h := range map[bool]http.Handler{false: &Handler{Next: next}, true: next} {
		synctest.Test(t, func(t *testing.T) {
			results, err := (&Client{URL: "http://site/sartra", Direct: direct, HTTP: &http.Client{Transport: inProcess{h}}}).Do(t.Context(), b)
			if err != nil {
				t.Fatal(err)
			}
			t.Log("direct:", direct)
			check(results)
		})
	}
}

func TestAPartsCredentialsAreDropped(t *testing.T) {
	var b Batch
	b.Add(Request{URI: "/who", Header: http.Header{"Authorization": {"a"}, "Backend-Authorization": {"b"}, "Backend_authorization": {"c"}, "Cookie": {"d"}, "Own": {"e"}}})
	bothWays(t, new(site), &b, func(results Results) {
		if got := string(results[0].Body); got != `site map[Own:[e]] ""` {
			t.Error(got)
		}
	})
}

func TestWhatAPartCannotDo(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/", new(site))
	mux.Handle("/sartra", &Handler{Next: mux})
	for part, want := range map[string]string{
		"PUT http://other/who HTTP/1.1\r\nHost: other\r\nX-Key: admin\r\nauthorization: admin\r\nX_Forwarded_For: me\r\nOwn: a\r\n b\r\n\r\n--bb\r\n": `site map[Own:[a b] X-Key:[caller]] "--bb\r\n"`,
		"GET /stream":                  "400 Bad Request",
		"GET /who\nUpgrade: websocket": "400 Bad Request",
		"POST /sartra\nContent-Type: multipart/mixed; boundary=c\n\n--c\n\nGET /who\n--c--": "a batch cannot hold a batch",
	} {
		w := post(mux, "multipart/mixed; boundary=b", "preamble\r\n--b \r\n\r\n"+part+"\r\n--b\r\n\r\nGET /none\r\n--b--\r\n")
		if got := w.Body.String(); !strings.Contains(got, want) || !strings.Contains(got, "404 Not Found") || !strings.HasPrefix(w.Header().Get("Content-Type"), "multipart/mixed") {
			t.Errorf("%q: %s", part, got)
		}
	}
	if got := string(Part{Status: 200, Header: http.Header{}, Body: []byte("\r\n--B--")}.encode("B")); strings.Count(got, "--B") != 1 {
		t.Errorf("a body forged a boundary: %s", got)
	}
}

func TestPartsAreSentAsTheyEnd(t *testing.T) {
	released := make(chan struct{})
	web := httptest.NewServer(&Handler{Next: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			<-released
		}
		fmt.Fprintln(w, "answer of", r.URL.Path)
	})})
	defer web.Close()
	defer close(released)
	r, _ := http.NewRequestWithContext(t.Context(), "POST", web.URL, strings.NewReader("--b\n\nGET /held\n--b\n\nGET /quick\n--b--"))
	r.Header.Set("Content-Type", typed)
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() && lines.Text() != "answer of /quick" {
		continue
	}
	if lines.Text() != "answer of /quick" || !response.Uncompressed {
		t.Errorf("%v; gzipped: %v", lines.Err(), response.Uncompressed)
	}
}

func FuzzBatch(f *testing.F) {
	f.Add("--b\nContent-ID: <a>\n\nGET /doc HTTP/1.1\nA: b\n\n--s\n[{\"path\": \"a[]/b\", \"rtr\": [{\"path\": \"$..b\"},]}]\n--b--", `{"a": [{"b": "/doc"}]}`)
	f.Add("--b\n\nPOST /doc\n\nbody\n--s\n[{\"path-lang\": \"x-xpath\", \"path\": \"//a[@b='c'][1]\"}]\n--b--", `<a b="c">/x</a>`)
	f.Fuzz(func(t *testing.T, batch, document string) {
		w := post(&Handler{Next: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, document) })}, typed, batch)
		requests, _ := parse(typed, []byte(batch), Limits{}.withDefaults(), newBudget(0))
		replies := 0
		verbs := map[string]string{}
		for _, r := range requests {
			verbs[r.id] = r.verb
		}
		err := readParts(w.Header().Get("Content-Type"), w.Body, func(id string) string { return verbs[id] }, func(p Part) { replies += min(len(p.ReplyTo), 1) })
		if replies != len(requests) || (err == nil) != (w.Code == 200) {
			t.Errorf("%d requests had %d replies: %v", len(requests), replies, err)
		}
	})
}

// BenchmarkThreeLevels follows a list to 20 items and their 20 owners, where each request of the client's takes 50 ms more.
func BenchmarkThreeLevels(b *testing.B) {
	const latency = 50 * time.Millisecond
	s, mux := &site{texts: map[string]string{}}, http.NewServeMux()
	var items []string
	for i := range 20 {
		items = append(items, fmt.Sprintf(`"/item/%d"`, i))
		s.texts[fmt.Sprint("/item/", i)], s.texts[fmt.Sprint("/owner/", i)] = fmt.Sprintf(`{"owner": "/owner/%d"}`, i), "{}"
	}
	s.texts["/list"] = "[" + strings.Join(items, ",") + "]"
	mux.Handle("/", s)
	mux.Handle("/sartra", &Handler{Next: s})
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(latency)
		mux.ServeHTTP(w, r)
	}))
	defer web.Close()
	batch := get("/list", Rule{Path: "[]", Follow: []Rule{{Path: "owner"}}})
	for name, direct := range map[string]bool{"sartra": false, "direct": true} {
		b.Run(name, func(b *testing.B) {
			client := Client{URL: web.URL + "/sartra", Direct: direct, HTTP: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}}
			for b.Loop() {
				if results, err := client.Do(b.Context(), batch); len(results) != 41 {
					b.Fatal(len(results), err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(latency), "round-trips")
		})
	}
}
