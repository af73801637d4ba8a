package daemon_test

import (
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// newestUnknown returns the resource of the latest call that needs attention.
func (g *gateway) newestUnknown(headers ...string) string {
	g.Helper()
	return "/_/calls/" + g.ids("/_/calls/?attention=true", headers...)[0]
}

func TestAnOperatorReadsARequest(t *testing.T) {
	const shown = "show_requests = true\nmethod = [{name = 'drop', secrets = 'params[1]'}]"
	g := start(t, watchers, "")
	ann, ops := keyOf("ann"), keyOf("ops")
	lost := call("drop", "a", "1234", map[string]any{"password": "hunter2"})
	g.post(lost, "Reference: a", ann).is(200, "Call-State: unknown")
	resource := g.newestUnknown(ops)
	g.do("GET", resource+"/request", "", ops).is(403, "show_requests")

	g.restart(shown)
	g.do("GET", resource+"/request", "", ann).is(403, "admin")
	g.do("GET", "/_/audit", "", ops).is(200, `!"show"`)
	g.do("GET", resource+"/request", "", ops).is(200, `{"method":"drop","params":["a","********",{"password":"********"}]}`)
	g.do("GET", "/_/audit", "", ops).is(200, `"by":"ops"`, `"action":"show","endpoint":"/b","client":"ann","reference":"a"`)

	g.do("POST", resource+"/request", `{"action":"release"}`, ops).is(405)
	g.do("POST", resource, `{"action":"release"}`, ops).is(200)
	g.do("GET", resource+"/request", "", ops).is(409, "this call is undelivered")
	g.do("GET", resource+"YWJj/request", "", ops).is(404)
}

func TestAShownRequestHasNoPassedHeader(t *testing.T) {
	g := start(t, "", "show_requests = true\npass_headers = 'X-Tenant'")
	g.post(xmlrpcCall("drop", "a"), "Reference: a", "X-Tenant: acme", "Cookie: id=crumb").is(200, "Call-State: unknown")
	g.do("GET", g.newestUnknown()+"/request", "").is(200, `"params":["a"]`, "!acme", "!crumb")
}

func TestAReleasedReferenceIsFreeForAnyCall(t *testing.T) {
	g := start(t, "", "method = [{name = 'raw', reference_from = 'params[0]'}]")
	g.post(call("drop", "a"), "Reference: r").is(200, "Call-State: unknown")
	g.post(call("run", "b"), "Reference: r").is(400)
	resource := g.newestUnknown()
	g.do("POST", resource, `{"action":"release"}`).is(200, `"state":"undelivered"`, `"released":true`)
	g.do("POST", resource, `{"action":"release"}`).is(409)
	g.poll("r").is(200, "Call-State: undelivered")
	g.post(call("run", "b"), "Reference: r").is(200, "Call-State: done")
	g.expectRuns("a", 1)
	g.expectRuns("b", 1)

	mended := call("raw", "guarded", 200, xmlrpcReply("made"))
	g.post(call("raw", "guarded", 500, "")).is(200, "Call-State: unknown")
	g.post(mended).is(400)
	g.do("POST", g.newestUnknown(), `{"action":"release"}`).is(200)
	g.post(mended).is(200, "made")
	g.post(mended).is(200, "made")
	g.expectRuns("guarded", 2)
}

func TestASettlementIsCorrected(t *testing.T) {
	g := start(t, "", "")
	g.post(call("drop", "a"), "Reference: a").is(200, "Call-State: unknown")
	resource := g.newestUnknown()
	g.do("POST", resource, `{"action":"settle","result":{"response":"wrong"}}`).is(200)
	g.do("POST", resource, `{"action":"settle","result":{"response":"unaware"}}`).is(409, `"correct": true`)
	g.do("POST", resource, `{"action":"release"}`).is(409)
	g.do("POST", resource, `{"action":"settle","correct":true,"result":{"response":"right"}}`).is(200)
	g.restart("")
	g.poll("a").is(200, `{"response":"right"}`)
	g.do("GET", resource, "").is(200, `"detail":"{\"response\":\"wrong\"}"`, `"detail":"{\"response\":\"right\"}"`)
	g.do("POST", resource, `{"action":"release","correct":true}`).is(200, `"state":"undelivered"`)

	// The backend's own answer is not an operator's to correct.
	g.post(call("run", "a"), "Reference: a").is(200, "Call-State: done")
	g.do("POST", resource, `{"action":"settle","correct":true,"result":{"response":1}}`).is(409)
	g.do("POST", resource, `{"action":"release","correct":true}`).is(409)
}

func TestASettledFaultHonoursRetryFaults(t *testing.T) {
	g := start(t, "", "method = [{name = 'drop', reference_from = 'params[0]', retry_faults = [7]}]")
	g.post(call("drop", "a")).is(200, "Call-State: unknown")
	resource := g.newestUnknown()
	g.do("POST", resource, `{"action":"settle","result":{"fault":{"code":8,"text":"for good"}}}`).is(200)
	g.post(call("drop", "a")).is(200, "for good")
	g.expectRuns("a", 1)
	g.do("POST", resource, `{"action":"settle","correct":true,"result":{"fault":{"code":7,"text":"try again"}}}`).is(200)
	g.post(call("drop", "a")).is(200, "Call-State: unknown")
	g.expectRuns("a", 2)
}

func TestNothingRunsAgainAtAnEndpointThatIsGone(t *testing.T) {
	t.Parallel()
	g := newGateway(t, "")
	g.serve("[[endpoint]]\npath = '/gone'\nbackend = '" + g.backend.URL() + "'")
	g.do("POST", "/gone", call("drop", "a"), "Reference: a").is(200, "Call-State: unknown")
	g.restart("")
	resource := g.newestUnknown()
	g.do("POST", resource, `{"action":"rerun"}`).is(409, "/gone no longer has a backend")
	g.do("GET", resource, "").is(200, `"state":"unknown"`)
	g.do("POST", resource, `{"action":"release"}`).is(200)
}

func TestAnUnknownCallOutlastsItsRepeat(t *testing.T) {
	g := start(t, "", "show_requests = true\nmethod = [{name = 'drop', dedupe = '1ms'}]")
	rpctest.Eventually(t, "the window has let two repeats run", func() bool {
		g.post(call("drop", "a")).is(200, "Call-State: unknown")
		return len(g.backend.RunsOf("a")) == 3
	})
	ids := g.ids("/_/calls/?attention=true")
	if len(ids) != 3 {
		t.Fatalf("%d calls need attention, want 3", len(ids))
	}
	for i, action := range []string{"settle", "release"} {
		earlier := "/_/calls/" + ids[i+1]
		g.do("GET", earlier, "").is(200, `"event":"repeated","detail":"dedupe:`)
		g.do("GET", earlier+"/request", "").is(200, `{"method":"drop","params":["a"]}`)
		g.do("POST", earlier, `{"action":"verify"}`).is(409, "cannot tell which of them ran")
		g.do("POST", earlier, `{"action":"`+action+`","result":{"response":1}}`).is(200)
	}
	g.do("GET", "/_/calls/?attention=true", "").is(200, ids[0], "!repeated")
	g.expectRuns("a", 3)
}
