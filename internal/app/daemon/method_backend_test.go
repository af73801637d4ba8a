package daemon_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// echoingAPI answers each request with its own path, Authorization and body.
func echoingAPI(t *testing.T) string {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Content-Type", "application/json")
		if strings.HasPrefix(r.URL.Path, "/doc-bearer/") {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		_, _ = io.WriteString(w, `["`+r.URL.Path+`", "<`+r.Header.Get("Authorization")+`>", `+string(body)+`]`)
	}))
	t.Cleanup(api.Close)
	return "'rest+" + api.URL + "'\ncredentials = {}\n"
}

func (g *gateway) awaitComparison(text string) {
	g.Helper()
	rpctest.Eventually(g, "a comparison shows "+text, func() bool { return strings.Contains(g.do("GET", "/_/comparisons", "").Body, text) })
}

func TestAMethodMovesToAnHTTPAPI(t *testing.T) {
	api := echoingAPI(t)
	const table = "idempotent = ['run']\n[[endpoint.method]]\nname = 'run'\nhttp = {verb = 'POST', path = '/runs', body = 'params'}\n"
	g := start(t, "", table+"compare = "+api)
	first := g.post(xmlrpcCall("run", "a"), "Reference: a").is(200, "!/runs")
	g.awaitComparison(`"path":"response","kind":"type"`)

	g.reload(table + "backend = " + api)
	g.post(xmlrpcCall("run", "a"), "Reference: a").is(200, first.Body)
	g.post(xmlrpcCall("run", "b")).is(200, "/runs", "&lt;&gt;")
	g.do("POST", "/b/methods/run", `["c"]`).is(200, "/runs")
	mixed := `<array><data><value><struct><member><name>methodName</name><value>run</value></member>` +
		`<member><name>params</name><value><array><data><value><int>7</int></value></data></array></value></member></struct></value>` +
		`<value><struct><member><name>methodName</name><value>stay</value></member>` +
		`<member><name>params</name><value><array><data><value>d</value></data></array></value></member></struct></value></data></array>`
	g.post(xmlrpcCall("system.multicall", mixed)).is(200, "/runs", ">7<", "!fault")
	g.expectRuns("b", 0)
	g.expectRuns("d", 1)
	g.do("GET", "/_/metrics", "").is(200, `srgpd_method_backend_up{backend="rest+http://`)
}

func TestOneOfOdoosOperationsMovesToJSON2(t *testing.T) {
	api := echoingAPI(t)
	g := start(t, "", "dialect = 'odoo'\n[[endpoint.method]]\nname = 'sale.order.*'\ndialect = 'odoo-json2'\nbackend = "+api+
		"[[endpoint.method]]\nname = '*.search'\ncompare = "+strings.Split(api, "\n")[0])
	search := func(model string) checked {
		return g.post(call("execute_kw", "db", 2, "the-key", model, "search", []any{[]any{}}))
	}
	search("sale.order").is(200, "/json/2/sale.order/search", "the-key", `"domain"`)
	g.expectRuns("db", 0)
	search("res.partner").is(200, "!/json/2/")
	g.expectRuns("db", 1)
	g.awaitComparison(`"method":"res.partner.search"`)
	g.do("GET", "/_/comparisons", "").is(200, `"different":1`, "!sale.order", "!the-key")
}

func TestAQueuedCallFollowsItsMethodFromAnAPIThatNoLongerMapsIt(t *testing.T) {
	api := echoingAPI(t)
	moved := func(name string) string {
		return "[[endpoint.method]]\nname = '" + name + "'\nhttp = {verb = 'POST', path = '/api', body = 'params'}\nbackend = " + api
	}
	g := start(t, "", moved("run")+moved("other"))
	g.maintain("pause")
	g.post(call("run", "a"), "Reference: a", "Wait: 0").is(202)
	g.post(multicall(entry("run", "b"), entry("other", "c")), "Reference: b", "Wait: 0").is(202)
	g.reload(moved("other"))
	g.maintain("resume")
	g.poll("a", "Wait: 60").is(200, "Call-State: done", "!fault", "!/api")
	g.poll("b", "Wait: 60").is(200, "Call-State: done", "!fault", "/api")
	for name, want := range map[string]int{"a": 1, "b": 1, "c": 0} {
		g.expectRuns(name, want)
	}
}

// maintain takes "pause" or "resume", for /b.
func (g *gateway) maintain(action string) {
	g.Helper()
	g.do("POST", "/_/endpoints/b", `{"action":"`+action+`"}`).is(200)
}
