package daemon_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// shelf is an XML-RPC server with list(), get(name) and echo(…), for views at /s.
type shelf struct {
	*rpctest.Relay
	address string
	mu      sync.Mutex
	things  map[string]int
}

func startShelf(t *testing.T, top string) (*gateway, *shelf, string) {
	s := &shelf{things: map[string]int{}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.address = server.Listener.Addr().String()
	s.Relay = rpctest.NewRelay(t, s.address)
	settings := `[[endpoint]]
path = '/s'
backend = 'xmlrpc+http://` + s.Address + `'
view = [
  {name = 'things', method = 'list', id = 'name', every = '10ms'},
  {name = 'thing/{name}', method = 'get', params = ['{name}'], every = '10ms', missing = [10]},
  {name = 'echo/{n}', method = 'echo', params = ['{n:int}', {on = '{on:boolean=false}'}, 'a {{{text=}}}']},
  {name = 'misfit', method = 'echo', params = [1, 1], id = 'name'},
]`
	return start(t, top, settings), s, settings
}

// put takes 0 for a thing that is gone.
func (s *shelf) put(things map[string]int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.Copy(s.things, things)
	maps.DeleteFunc(s.things, func(_ string, n int) bool { return n == 0 })
}

func (s *shelf) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	body, _ := io.ReadAll(r.Body)
	message, _ := xmlrpc.Decode(body)
	c, list := message.(*xpc.Call), xpc.Array{}
	var answer xpc.Message = &xpc.Fault{Code: 10, Text: "no such thing"}
	for _, name := range slices.Sorted(maps.Keys(s.things)) {
		thing := xpc.Map{{Key: "name", Value: xpc.String(name)}, {Key: "n", Value: xpc.Int(s.things[name])}}
		if list = append(list, thing); c.Method == "get" && c.Params[0] == xpc.String(name) {
			answer = &xpc.Response{Value: thing}
		}
	}
	if value, ok := map[string]xpc.Array{"list": list, "echo": c.Params}[c.Method]; ok {
		answer = &xpc.Response{Value: value}
	}
	body, _ = xmlrpc.Encode(answer)
	_, _ = w.Write(body)
}

const allowLoopback = "notify.allow = ['127.0.0.1']\n"

func TestOneHistoryOverEveryMechanism(t *testing.T) {
	for name, follow := range mechanisms {
		t.Run(name, func(t *testing.T) {
			g, s, settings := startShelf(t, allowLoopback)
			host := func() string { return strings.TrimPrefix(g.url, "http://") }
			network := rpctest.NewRelay(t, host())
			s.put(map[string]int{"first": 1})
			followers := []*follower{{path: "/s/views/things/"}, {path: "/s/views/things/a%20b"}, {path: "/s/views/thing/a%20b"}, {path: "/b/calls/"}}
			for _, f := range followers {
				f.T, f.origin, f.items = t, "http://"+network.Address, map[string]string{}
				follow(f)
			}
			calls := 0
			change := func(things map[string]int) {
				s.put(things)
				calls++
				g.post(call("run", "x"), fmt.Sprint("Reference: r", calls)).is(200)
			}
			for _, step := range []struct {
				name  string
				do    func()
				want  string
				stale bool
			}{
				{"begin", func() {}, "first=1", false},
				{"create", func() { change(map[string]int{"a b": 1, "c": 1}) }, "a b=1 c=1 first=1", false},
				{"change", func() { change(map[string]int{"a b": 2}) }, "a b=2 c=1 first=1", false},
				{"delete", func() { change(map[string]int{"a b": 0}) }, "c=1 first=1", false},
				{"reconnect", func() {
					network.Switch("")
					change(map[string]int{"a b": 3, "c": 0, "d": 1})
					g.await("/s/views/things/", `"d"`)
					network.Switch(host())
				}, "a b=3 d=1 first=1", false},
				{"lose the backend", func() { s.Switch("") }, "a b=3 d=1 first=1", true},
				{"find it again", func() { s.Switch(s.address) }, "a b=3 d=1 first=1", false},
				{"restart", func() {
					g.stop()
					network.Switch("")
					s.put(map[string]int{"a b": 4, "first": 0})
					g.serve(settings)
					change(nil)
					network.Switch(host())
				}, "a b=4 d=1", false},
				{"delete again", func() { change(map[string]int{"a b": 0, "d": 0}) }, "", false},
			} {
				step.do()
				rpctest.Eventually(t, "the view has caught up after "+step.name, func() bool {
					a := g.do("GET", "/s/views/things/", "")
					return summary(a.Body) == step.want && (a.Header.Get("Stale") != "") == step.stale
				})
				for _, f := range followers {
					rpctest.Eventually(t, "the copy of "+f.path+" is right after "+step.name, func() bool {
						a := g.do("GET", f.path, "")
						server := &follower{T: t, path: f.path, items: map[string]string{}}
						server.take(a.Status, a.Header.Get("Stale"), a.Body)
						has := len(server.items) > 0 == strings.Contains(step.want, "a b")
						return server.String() == f.String() && (f.isCollection() || has)
					})
				}
			}
		})
	}
}

func summary(body string) string {
	var things []struct {
		ID string
		N  int
	}
	var words []string
	if json.Unmarshal([]byte(body), &things) != nil {
		return body
	}
	for _, thing := range things {
		words = append(words, fmt.Sprint(thing.ID, "=", thing.N))
	}
	return strings.Join(words, " ")
}

// await gets a resource until it has a text.
func (g *gateway) await(path, text string) (last checked) {
	g.Helper()
	rpctest.Eventually(g, path+" has "+text, func() bool {
		last = g.do("GET", path, "")
		return strings.Contains(last.String(), text)
	})
	return last
}

func TestAViewsValuesAreTyped(t *testing.T) {
	g, _, _ := startShelf(t, "")
	for path, c := range map[string]struct {
		status int
		want   string
	}{
		"echo/7":                        {200, `[7,{"on":false},"a {}"]`},
		"echo/-7/?on=True&text=%3Cb%3E": {200, `[-7,{"on":true},"a {<b>}"]`},
		"echo/seven":                    {400, "n: "},
		"echo/7?on=maybe":               {400, "on: "},
		"echo/7?other=1":                {400, `takes no "other"`},
		"echo/7?n=8":                    {400, `takes no "n"`},
		"echo":                          {404, "things, thing, echo"},
		"thing/none":                    {404, "no such thing"},
		"misfit/":                       {502, `two items have the id "1"`},
	} {
		g.do("GET", "/s/views/"+path, "").is(c.status, c.want)
	}
	g.do("GET", "/b/views/things/", "").is(404, "/b has no views")
}

func TestAViewThatWasNeverReadIsUnavailableAndNotEmpty(t *testing.T) {
	g, s, _ := startShelf(t, "")
	s.Switch("")
	g.do("GET", "/s/views/things/", "").is(503, "no value yet", "Retry-After")
}

func TestPagesAndCheckpoints(t *testing.T) {
	g, s, _ := startShelf(t, "")
	s.put(map[string]int{"a": 1, "b": 1, "c": 1})
	first := g.do("GET", "/s/views/things/?max=2", "").is(200)
	last := g.do("GET", link("next", first.Header["Link"]...), "").is(200, "!rel=next")
	if got := summary(first.Body) + ", " + summary(last.Body); got != "a=1 b=1, c=1" {
		t.Error(got)
	}
	head := g.do("HEAD", "/s/views/things/", "").is(200, "!\"id\"")
	item := g.do("HEAD", "/s/views/things/a", "").is(200, "Etag")
	for relation := range strings.FieldsSeq("value-wait value-stream value-callback changes changes-wait changes-stream changes-callback multiplex-wait multiplex-stream multiplex-ws") {
		if cmp.Or(link(relation, head.Header["Link"]...), link(relation, item.Header["Link"]...)) == "" {
			t.Errorf("no link is %s", relation)
		}
	}
	g.do("GET", "/s/views/things/?after=another.1", "").is(404, "too old")
	g.do("GET", "/b/calls/?after=nonsense", "").is(404, "too old")
}

func TestAnOutageDoesNotBringBackWhatWasGone(t *testing.T) {
	g, s, _ := startShelf(t, "")
	s.put(map[string]int{"a": 1})
	g.do("GET", "/s/views/thing/a", "").is(200)
	s.put(map[string]int{"a": 0})
	g.await("/s/views/thing/a", "HTTP 404")
	s.Switch("")
	g.await("/s/views/things/", "HTTP 503")
	g.do("GET", "/s/views/thing/a", "", `If-None-Match: "deleted"`, "Wait: 0.3").is(404)
}
