package daemon_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
)

const clients = `
[[client]]
name = "a"
keys = ["key-a", "second-key"]
[[client]]
name = "b"
keys = "key-b"
[[client]]
name = "root"
keys = "key-root"
admin = true
`

func as(client string) string { return "Authorization: Bearer key-" + client }

func basic(credentials string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestClientsHaveTheirOwnReferencesAndTokens(t *testing.T) {
	g := start(t, "", clients)
	first := g.post(call("run", "x"), "Reference: r", "Token: new", as("a")).is(200)
	token := "Token: " + first.Header.Get("Token")
	g.poll("r", as("b")).is(400, "knows no call")
	g.do("GET", "/b/calls/r", "", as("b")).is(404)
	g.do("DELETE", "/b/calls/r?client=a", "", as("b")).is(403, "only an admin")
	g.post(call("run", "x"), "Reference: r", token, as("b")).is(403, "no session of yours")
	second := g.post(call("run", "x"), "Reference: r", as("b")).is(200, "!"+first.Body)
	g.poll("r", token, as("b")).is(200, second.Body, "!Token")

	g.restart(strings.Replace(clients, `"key-a", `, "", 1))
	g.poll("r", as("a")).is(403)
	for _, credentials := range []string{"Bearer second-key", "bearer  second-key", basic("a:second-key"), basic("second-key:"), basic(":second-key")} {
		g.post(call("run", "x"), "Reference: r", token, "Authorization: "+credentials).is(200, first.Body, token)
	}
	g.do("GET", "/b/calls/r?client=a", "", as("root")).is(200, strings.TrimSpace(first.Body))
	g.expectRuns("x", 2)
}

func TestCredentialsAreNeeded(t *testing.T) {
	g := start(t, "allow_anonymous = true", clients)
	for _, path := range []string{"/b", "/nothing", "/b/calls/r"} {
		g.do("POST", path, call("run", "x")).is(403, "needs credentials", "!/demo")
	}
	for _, credentials := range []string{"Bearer hunter2", "Bearer", basic("b:key-a"), basic("a:"), basic(":"), "key-a"} {
		g.post(call("run", "x"), "Authorization: "+credentials).is(403)
	}
	g.post(call("run", "x"), as("a"), "Sec-Fetch-Site: cross-site").is(403)
	g.expectRuns("x", 0)
	g.post(call("run", "x"), as("a"), "Host: any.example").is(200)
	g.do("GET", "/_/health", "").is(200, `{"status":"ok"}`)
	g.do("GET", "/_/health", "", as("a")).is(200, `{"status":"ok"}`)
	g.do("GET", "/_/health", "", as("root")).is(200, `"/b":{`)
	if log := g.log.String(); strings.Contains(log, "hunter2") || strings.Contains(log, "key-a") || !strings.Contains(log, "client=a") {
		t.Errorf("the log:\n%s", log)
	}
}

func TestAllowAndDeny(t *testing.T) {
	g := start(t, "", `deny = ["drop"]
aliases = { harmless = "drop" }
[[client]]
name = "a"
keys = "key-a"
allow = ["run", "demo.*"]
deny = ["demo.fail"]
[[client]]
name = "b"
keys = "key-b"
allow_endpoints = ["b"]
[[client]]
name = "c"
keys = "key-c"
allow = []
deny_endpoints = ["/de*"]`)
	g.post(call("run", "allowed"), as("a")).is(200)
	g.post(call("sleep", "x", 0), "Reference: r", as("a")).is(403, `this client's rules do not allow the method "sleep"`)
	g.poll("r", as("a")).is(400)
	g.do("POST", "/demo", call("demo.fail"), as("a")).is(403)
	g.do("GET", "/demo", "", as("a")).is(200, "demo.echo", "!demo.fail")
	for _, method := range []string{"drop", "harmless", "DROP", "drop "} {
		g.post(call(method, "x"), as("b")).is(403, "this endpoint's rules")
	}
	g.post(call("run", "x"), as("c")).is(403)
	for _, client := range []string{"b", "c"} {
		g.do("GET", "/demo", "", as(client)).is(403, "may not use /demo")
		g.do("GET", "/demo/calls/r", "", as(client)).is(403)
		g.do("GET", "/nothing", "", as(client)).is(404, "try /b\n")
	}
	g.expectRuns("x", 0)
}

func TestQuotas(t *testing.T) {
	g := start(t, "", "concurrency = 1"+clients+"[[client]]\nname = 'slow'\nkeys = 'key-slow'\nrate = '1/h'\nburst = 2\n[[client]]\nname = 'few'\nkeys = 'key-few'\nqueue = 1")
	for i := range 2 {
		g.post(call("run", "x"), fmt.Sprint("Reference: ", i), as("slow")).is(200)
	}
	g.post(call("run", "x"), "Reference: 2", as("slow")).is(503, "Retry-After: 3", "a new call every ", "client.rate")
	g.post(call("run", "x"), "Reference: 1", as("slow")).is(200)
	g.poll("2", as("slow")).is(400)

	g.post(call("block", "x"), "Wait: 0", as("few")).is(202)
	<-g.backend.Blocked
	g.post(call("run", "x"), "Wait: 0", as("few")).is(202)
	g.post(call("run", "x"), "Wait: 0", as("few")).is(503, "client.queue")
	g.post(call("run", "x"), "Wait: 0", as("a")).is(202)
}

func TestTokens(t *testing.T) {
	g := start(t, "", "")
	open := func(reference string) string {
		return g.post(call("run", "a"), "Reference: "+reference, "Token: new").is(200).Header.Get("Token")
	}
	first, second := open("1"), open("2")
	if again := open("1"); again != first || second == first {
		t.Errorf("%s, then %s; another call got %s", first, again, second)
	}
	bare := strings.Trim(first[2:], `"`)
	for _, spelling := range []string{first, "v=" + bare, bare} {
		g.post(call("run", "a"), "Token: "+spelling).is(200, "Token: "+first)
	}
	g.poll("1", "Token: "+second).is(200, "Token: "+second)
	g.poll("1").is(200, "!Token")
	g.post(call("run", "a"), "Reference: 1", `Token: v="dead"`).is(200, "!Token")
	g.post(call("run", "b"), "Reference: 3", `Token: v="dead"`).is(403, "Token: new\n")
	g.post(call("run", "b"), `Token: v="a b"`).is(400, "the Token header")
	g.poll("3").is(400)
	g.expectRuns("b", 0)
}
