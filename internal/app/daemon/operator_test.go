package daemon_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const watchers = allowLoopback + `client = [
  {name = 'ann', keys = 'key-of-ann-0123456789'},
  {name = 'bob', keys = 'key-of-bob-0123456789', deny = 'list'},
  {name = 'eve', keys = 'key-of-eve-0123456789', allow_endpoints = '/demo'},
  {name = 'ops', keys = 'key-of-ops-0123456789', admin = true},
]`

func keyOf(name string) string { return "Authorization: Bearer key-of-" + name + "-0123456789" }

// ids lists a collection's ids, in its order.
func (g *gateway) ids(path string, headers ...string) (ids []string) {
	g.Helper()
	var items []struct{ ID string }
	if err := json.Unmarshal([]byte(g.do("GET", path, "", headers...).is(200).Body), &items); err != nil {
		g.Fatal(err)
	}
	for _, item := range items {
		ids = append(ids, item.ID)
	}
	return ids
}

func TestEveryMechanismChecksRights(t *testing.T) {
	g, _, _ := startShelf(t, watchers)
	g.post(call("run", "x"), keyOf("ann"), "Reference: secret").is(200)
	id := g.ids("/_/calls/", keyOf("ops"))[0]
	receiver := rpctest.NewReceiver(t, nil)
	for _, c := range []struct{ uri, allowed, refused string }{
		{"/b/calls/secret?client=ann", "ann", "bob"},
		{"/b/calls/?client=ann", "ops", "bob"},
		{"/b/calls/", "bob", "eve"},
		{"/s/views/things/", "ann", "bob"},
		{"/s/views/echo/1", "bob", "eve"},
		{"/_/calls/", "ops", "ann"},
		{"/_/calls/" + id, "ops", "ann"},
		{"/_/recent/", "ops", "ann"},
		{"/_/endpoints", "ops", "ann"},
	} {
		links := g.do("GET", c.uri, "", keyOf(c.allowed)).is(200).Header["Link"]
		subscriptions, mode := link("value-callback", links...), "value"
		if subscriptions == "" {
			subscriptions, mode = link("changes-callback", links...), "changes"
		}
		multi, hook := "/_/multi?u="+url.QueryEscape(c.uri), "callback_uri="+receiver.URL+"/"+c.allowed
		g.do("GET", multi, "", keyOf(c.allowed)).is(200, `"code":200`)
		g.do("POST", subscriptions, hook, keyOf(c.allowed)).is(201)
		if reply := g.subscribe(c.uri, mode, c.allowed); reply != "subscribed 0" {
			t.Errorf("%s: %s is told %s", c.uri, c.allowed, reply)
		}

		for _, who := range []string{c.refused, "nobody"} {
			g.do("GET", c.uri, "", keyOf(who), "Wait: 60").is(403, "!secret")
			g.do("HEAD", c.uri, "", keyOf(who)).is(403)
			g.do("GET", c.uri, "", keyOf(who), "Accept: text/event-stream").is(403)
			g.do("POST", subscriptions, hook, keyOf(who)).is(403)
		}
		g.do("GET", multi, "", keyOf(c.refused), "Wait: 60").is(200, `"code":403`, `"body":null`)
		g.do("GET", multi, "", keyOf(c.refused), "Accept: text/event-stream").is(200, `"code":403`, `!"code":200`)
		g.do("GET", multi, "", keyOf("nobody")).is(403)
		g.do("GET", subscriptions, "", keyOf(c.refused)).is(200, "!/"+c.allowed)
		if reply := g.subscribe(c.uri, mode, c.refused); reply != "error 403" {
			t.Errorf("%s: %s is told %s", c.uri, c.refused, reply)
		}
	}
	g.do("GET", "/b/calls/", "", keyOf("bob")).is(200, "!secret")
	g.do("GET", "/b/calls/secret", "", keyOf("bob")).is(404)
	g.do("POST", "/_/calls/"+id, `{"action":"rerun"}`, keyOf("ann")).is(403)
	g.do("GET", "/_/console/", "", keyOf("ann")).is(403)
	g.do("GET", "/_/console/", "", keyOf("ops")).is(200, "Content-Security-Policy: default-src 'none'")
}

func (g *gateway) subscribe(uri, mode, who string) string {
	name, value, _ := strings.Cut(keyOf(who), ": ")
	conn, _, err := websocket.Dial(g.Context(), g.url+"/_/multi", &websocket.DialOptions{ //nolint:bodyclose // the library does
		Subprotocols: []string{"liveresource"}, HTTPHeader: http.Header{name: {value}},
	})
	if err != nil {
		g.Fatal(err)
	}
	defer func() { _ = conn.CloseNow() }()
	var reply struct {
		Type string
		Code int
	}
	if err := wsjson.Write(g.Context(), conn, map[string]string{"id": "1", "type": "subscribe", "mode": mode, "uri": uri}); err != nil {
		g.Fatal(err)
	}
	if err := wsjson.Read(g.Context(), conn, &reply); err != nil {
		g.Fatal(err)
	}
	return fmt.Sprint(reply.Type, " ", reply.Code)
}

func TestASubscriptionEndsWithItsOwnersRight(t *testing.T) {
	g, s, settings := startShelf(t, watchers)
	receiver := rpctest.NewReceiver(t, nil)
	subscriptions := link("changes-callback", g.do("GET", "/s/views/things/", "", keyOf("ann")).is(200).Header["Link"]...)
	g.do("POST", subscriptions, "callback_uri=http://10.0.0.1/", keyOf("ann")).is(400, "no callback can be sent there")
	location := g.do("POST", subscriptions, "callback_uri="+receiver.URL, keyOf("ann")).is(201).Header.Get("Location")
	location = strings.TrimPrefix(location, g.url)
	g.do("GET", subscriptions, "", keyOf("ops")).is(200, "[]")
	g.do("DELETE", location, "", keyOf("ops")).is(404)

	g.top = strings.Replace(watchers, "name = 'ann',", "name = 'ann', deny = '*',", 1)
	g.restart(settings)
	s.put(map[string]int{"a": 1})
	rpctest.Eventually(t, "it is parked", func() bool { return strings.Contains(g.log.String(), "subscription parked") })
	g.do("GET", location, "", keyOf("ann")).is(200, "its resource is refused")
	g.top = watchers
	g.restart(settings)
	if g.do("GET", location, "", keyOf("ann")).is(200, `"parked"`); len(receiver.Got) > 0 {
		t.Errorf("sent without the right: %v", <-receiver.Got)
	}
	g.do("POST", subscriptions, "callback_uri="+receiver.URL, keyOf("ann")).is(201)
	if got := <-receiver.Got; summary(got.Body) != "a=1" {
		t.Errorf("after it was made again: %v", got)
	}
	g.do("DELETE", location, "", keyOf("ann")).is(204)
	g.restart(settings)
	g.do("GET", subscriptions, "", keyOf("ann")).is(200, "[]")
}

func TestWithoutClientsTheOperatorIsWhoeverIsOnThisMachine(t *testing.T) {
	g := start(t, "", "")
	const proxied = "X-Forwarded-For: 192.0.2.1"
	g.post(call("run", "x"), "Reference: r", proxied).is(200)
	g.do("GET", "/b/calls/r", "", proxied).is(200)
	for _, path := range []string{"/b/calls/", "/_/calls/", "/_/console/"} {
		g.do("GET", path, "").is(200)
		g.do("GET", path, "", proxied).is(403)
	}
	g.do("POST", "/_/calls/"+g.ids("/_/calls/")[0], `{"action":"rerun"}`, "Origin: https://elsewhere.example").is(403)
	g.top = "anonymous_admin = true"
	g.restart("")
	g.do("GET", "/_/calls/", "", proxied).is(200)
}

func TestCallsAreFilteredAndPaged(t *testing.T) {
	g := start(t, "", "")
	g.post(call("run", "a"), "Reference: a/1").is(200)
	g.post(call("drop", "b"), "Reference: b-2").is(200)
	g.post(call("run", "c"), "Reference: c-3", "Not-Before: 600", "Wait: 0").is(202)
	g.post(call("echo", "unstored")).is(200)
	for query, want := range map[string]string{
		"": "c-3 b-2 a/1", "max=2": "c-3 b-2", "method=run": "c-3 a/1", "state=done,Unknown": "b-2 a/1",
		"state=queued&method=drop": "", "attention": "b-2", "reference=-": "c-3 b-2",
	} {
		if got := strings.Join(g.ids("/b/calls/?"+query), " "); got != want {
			t.Errorf("%q lists %q, want %q", query, got, want)
		}
	}
	g.do("GET", link("next", g.do("GET", "/b/calls/?max=2", "").Header["Link"]...), "").is(200, `"a/1"`, "!b-2")
	g.do("GET", "/b/calls/?state=asleep", "").is(400, `"asleep" is not a state`)
	g.do("GET", "/b/calls/?stat=done", "").is(400, `"stat" is not a filter`)
	g.await("/_/recent/", `"method":"echo"`).is(200, "!unstored")

	// A call that leaves a filter is deleted from it.
	changes := link("changes", g.do("GET", "/b/calls/?state=queued", "").Header["Link"]...)
	g.do("DELETE", "/b/calls/c-3", "").is(200, `"cancelled"`)
	g.do("GET", changes, "").is(200, `[{"id":"c-3","deleted":true}]`)
}

func TestARunningCallIsAskedToStopWhereThatIsPossible(t *testing.T) {
	g := start(t, "", "")
	g.do("POST", "/demo", call("demo.sleep", 600), "Reference: nap", "Wait: 0").is(202)
	rpctest.Eventually(g, "a long poll finds no change", func() bool { // the call's progress changes it each second
		tag := g.await("/demo/calls/nap", `"running"`).Header.Get("ETag")
		return g.do("GET", "/demo/calls/nap", "", "If-None-Match: "+tag, "Wait: 0.01").Status == 304
	})
	g.do("DELETE", "/demo/calls/nap", "").is(202)
	g.await("/demo/calls/nap", `"fault"`)

	g.post(call("block", "a"), "Reference: a", "Wait: 0").is(202)
	<-g.backend.Blocked
	g.do("DELETE", "/b/calls/a", "").is(409, "no way to be asked to stop")
}

func TestAnOperatorResolvesUnknownCalls(t *testing.T) {
	g := start(t, watchers, "")
	ann, ops := keyOf("ann"), keyOf("ops")
	g.post(call("drop", "a"), "Reference: a", ann).is(200, "Call-State: unknown")
	resource := "/_/calls/" + g.ids("/_/calls/?attention=true", ops)[0]
	g.do("POST", resource, `{"action":"rerun","note":"it had not run"}`, ops).is(200)
	g.poll("a", ann, "Wait: 60").is(200, "Call-State: unknown")
	g.expectRuns("a", 2)

	for body, want := range map[string]string{`{"action":"settle"}`: "needs a", `{"action":"fix"}`: "not an action", `settle`: "the body is"} {
		g.do("POST", resource, body, ops).is(400, want)
	}
	g.do("POST", resource, `{"action":"settle","result":{"response":{"$int":"12345678901234567890"}}}`, ops).is(200)
	g.restart("")
	g.post(call("drop", "a"), "Reference: a", ann).is(200, "Call-State: done", "12345678901234567890")
	g.do("GET", resource, "", ops).is(200, `"by":"ops","action":"rerun","note":"it had not run"`, `"action":"settle"`)
	g.do("GET", "/_/calls/?attention=true", "", ops).is(200, "[]")
	for _, action := range []string{"rerun", "settle", "redeliver", "dismiss", "cancel"} {
		g.do("POST", resource, `{"action":"`+action+`","result":{"response":1}}`, ops).is(409)
	}
	g.expectRuns("a", 2)
}

func TestAnOperatorRedeliversAParkedCallback(t *testing.T) {
	g := start(t, allowLoopback, "")
	statuses := make(chan int, 3)
	receiver := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(<-statuses) })
	statuses <- 410
	statuses <- 200
	g.post(call("block", "a"), "Reference: a", "Wait: 0", "Notify: "+receiver.URL).is(202)
	g.backend.Release()
	g.await("/_/calls/?attention=true", `"parked"`)
	resource := "/_/calls/" + g.ids("/_/calls/?attention=true")[0]
	g.do("POST", resource, `{"action":"dismiss"}`).is(200, `"dismissed"`)
	g.do("GET", "/_/calls/?attention=true", "").is(200, "[]")
	g.do("POST", resource, `{"action":"redeliver"}`).is(200)
	g.await(resource, `"delivered"`)
	if first, second := <-receiver.Got, <-receiver.Got; first.Body != second.Body {
		t.Errorf("sent %s, then %s", first.Body, second.Body)
	}
	g.expectRuns("a", 1)
}

func TestWithoutClientsASubscriberLearnsNothingOfOthers(t *testing.T) {
	t.Parallel()
	g := newGateway(t, allowLoopback)
	g.serve("[[endpoint]]\npath = '/p'\ncredentials.pass_through = true\nbackend = '" + g.backend.URL() + "'")
	defer g.stop()
	receiver, proxied := rpctest.NewReceiver(t, nil), "X-Forwarded-For: 192.0.2.1"
	subscriptions := link("value-callback", g.do("GET", "/p/calls/r", "", proxied).is(404).Header["Link"]...)
	g.do("POST", subscriptions, "callback_uri="+receiver.URL, proxied).is(201)
	g.do("GET", subscriptions, "", proxied).is(403)
	g.do("POST", "/p", call("run", "x"), "Reference: r", "Authorization: Basic YTpi").is(200)
	if g.await(subscriptions, `"parked"`); len(receiver.Got) > 0 {
		t.Errorf("a sealed call was sent: %v", <-receiver.Got)
	}
}
