package daemon_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestAMethodsRouteIsAPostInTheJSONForm(t *testing.T) {
	g := start(t, "", "aliases = {'go/run' = 'run'}\n[[endpoint.method]]\nname = 'run'\nparams = ['name', 'more']")
	first := g.do("POST", "/b/methods/run", `["a"]`, "Reference: a").is(200, "Call-State: done", `{"response":`)
	g.post(call("run", "a"), "Reference: a").is(200, first.Body)
	g.do("POST", "/b/methods/run/", "\uFEFF [\r\n\"a\"]\r\n", "Reference: a", "Content-Type: text/xml").is(200, first.Body)
	g.do("POST", "/b/methods/run", `["other"]`, "Reference: a").is(400, "a new call needs a new Reference")
	g.expectRuns("a", 1)
	for _, path := range []string{"/b/methods/go/run", "/b/methods/go%2Frun"} {
		g.do("POST", path, `{"name": "named"}`, "Reference: named").is(200, `{"response":`)
	}
	g.expectRuns("named", 1)

	g.do("POST", "/demo/methods/demo.echo", `{"value": {"$date": "2024-03-01T08:00:00Z"}}`).is(200, `{"response":{"$date":"2024-03-01T08:00:00Z"}}`)
	g.do("POST", "/demo/methods/demo.echo", `[{"jsonrpc": "2.0", "method": "demo.counter", "id": 1}]`).is(200, `{"response":{"jsonrpc"`)
	for i, nothing := range []string{"[]", "{}"} {
		g.do("POST", "/demo/methods/demo.counter", nothing).is(200, `{"response":`+"12"[i:i+1])
	}
	g.do("POST", "/demo/methods/demo.fail", "[]").is(200, `{"fault":{"code":1`)

	g.do("POST", "/demo/methods/demo.order", `["SO-1"]`).is(200, "Call-Verified: ran", `{"response":1}`)

	const accepted = `{"reference":"slow","state":`
	g.do("POST", "/b/methods/block", `["slow"]`, "Reference: slow", "Wait: 0").is(202, "Location: /b/calls/slow", accepted, `"location":"/b/calls/slow"`)
	g.do("POLL", "/b/methods/block", "", "Reference: slow", "Accept: text/plain").is(202, "The call is")
	g.poll("slow", "Accept: application/json").is(202, "Content-Type: application/json", accepted)
	g.poll("slow", "Accept: application/json, text/plain, */*").is(202, "The call is")
}

func TestAMethodsRouteRefusesWhatIsNotParameters(t *testing.T) {
	g := start(t, "limits.values = 100\nlimits.depth = 3", "")
	for body, want := range map[string]string{
		"":                        "[] if there are none",
		`"a"`:                     "line 1, column 1",
		`name=a`:                  "an array or an object",
		xmlrpcCall("run", "a"):    "an array or an object",
		`["a", {"$date": "x"}]`:   "column 17, at params[1]",
		`["a"`:                    "column 5",
		`["a"], "method": "drop"`: "nothing after",
		`["a", [[[[]]]]]`:         "3 levels (limits.depth)",
		`{"name": "a"}`:           "names of the parameters",
		`{"a": 1, "a": 2}`:        "repeated",
		`["<methodResponse"` + strings.Repeat(",1", 200): "limits.values",
	} {
		g.do("POST", "/b/methods/run", body).is(400, "Srgp-Refusal: 400", want)
	}
	g.do("POST", "/b/methods/%FF", `["a"]`).is(400, "UTF-8")
	g.do("POST", "/b/methods/"+strings.Repeat("m", 256), `["a"]`).is(400, "the limit is 255")
	g.do("POST", "/b/methods/", `["a"]`).is(404)
	g.do("GET", "/b/methods/run", "").is(405, "Allow: POST")
	g.do("POST", "/b/openapi.json", "").is(405)
	g.expectRuns("a", 0)
	g.do("POST", "/b/methods/run", `["b", [[[]]]]`, "Reference: run").is(200)
	g.do("GET", "/_/multi?u=/b/methods/run", "").is(200, `"code":404`)
}

func TestRulesAndGuardsHoldAtAMethodsRoute(t *testing.T) {
	const ann = "Authorization: Bearer key-of-ann-0123456789"
	g := start(t, "client = [{name = 'ann', keys = 'key-of-ann-0123456789', deny = ['demo.fail', 'echo']}]", `deny = ['drop']
method = [
	{name = 'run', params = ['name', 'more'], reference_from = 'params[0]'},
	{name = 'sleep', dedupe = '1h'},
	{name = ['drop', 'echo', 'raw*'], params = ['name']},
]`)
	g.do("POST", "/b/methods/run", `["x"]`).is(403)
	g.do("POST", "/b/methods/drop", `["x"]`, ann).is(403, "this endpoint's")
	g.do("POST", "/b/methods/%65cho", `{"name": "x"}`, ann).is(403, "this client's")
	g.do("POST", "/b/methods/system.multicall", `[[{"methodName": "drop", "params": ["x"]}]]`, ann).is(403)
	g.expectRuns("x", 0)
	for range 2 {
		g.do("POST", "/b/methods/run", `{"more": 1, "name": "a"}`, ann).is(200)
		g.do("POST", "/b/methods/sleep", `["b", 0]`, ann).is(200)
		g.post(call("sleep", "b", 0), ann).is(200)
	}
	g.expectRuns("a", 1)
	g.expectRuns("b", 1)

	g.do("GET", "/demo/openapi.json", "").is(403)
	g.do("GET", "/demo/openapi.json", "", ann).is(200, "/methods/demo.echo", "!demo.fail", `"key": []`, "!/methods/{method}")
	var document struct{ Paths map[string]any }
	_ = json.Unmarshal([]byte(g.do("GET", "/b/openapi.json", "", ann).is(200, `"more"`).Body), &document)
	if got := slices.Sorted(maps.Keys(document.Paths)); !slices.Equal(got, []string{"/calls/{reference}", "/methods/run", "/methods/{method}"}) {
		t.Errorf("the paths are %q", got)
	}
}

// A 404 or a 301 would tell the caller that its call had not run.
func TestAMethodsRouteAnswersForItsCallsAfterItsEndpointHasGone(t *testing.T) {
	t.Parallel()
	g := newGateway(t, "")
	g.serve("[[endpoint]]\npath = '/old'\nbackend = '" + g.backend.URL() + "'\nmethod = [{name = 'run', params = ['name']}]")
	first := g.do("POST", "/old/methods/run", `{"name": "a"}`, "Reference: a").is(200)

	g.reload("[[endpoint]]\npath = '/old'\nmoved_to = '/b'")
	g.do("POST", "/old/methods/run", `{"name": "a"}`, "Reference: a").is(200, first.Body)
	g.do("POST", "/old/methods/run", `["b"]`, "Reference: b").is(301, "Location: /b/methods/run\n")
	g.do("GET", "/old/openapi.json", "").is(301, "Location: /b/openapi.json\n")

	g.restart("")
	g.do("POST", "/old/methods/run", `{"name": "a"}`, "Reference: a").is(200, first.Body)
	g.do("POST", "/old/methods/run", `["b"]`, "Reference: b").is(404)
	g.expectRuns("a", 1)
}

func TestWhatIsMountedBelowAnEndpointKeepsItsPaths(t *testing.T) {
	app := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
	g := start(t, "proxy = [{path = '/b/methods', url = '"+app.URL+"'}]", "[[endpoint]]\npath = '/demo/methods/v2'\nbackend = 'demo:'")
	g.do("POST", "/b/methods/run", `["a"]`).is(http.StatusTeapot)
	g.do("POST", "/demo/methods/v2", call("demo.echo", 1), "Reference: r").is(200, `{"response":1}`)
	g.do("GET", "/demo/methods/v2/calls/r", "").is(200, `"done"`)
	g.do("POST", "/demo/methods/v2/methods/demo.echo", "[2]").is(200, `{"response":2}`)
}
