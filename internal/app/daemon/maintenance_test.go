package daemon_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestAPausedEndpointQueuesThroughARestart(t *testing.T) {
	g := start(t, watchers, "")
	ann, ops := keyOf("ann"), keyOf("ops")
	g.do("POST", "/_/endpoints/b", `{"action":"pause"}`, ann).is(403)
	g.do("POST", "/_/endpoints/none", `{"action":"pause"}`, ops).is(404)
	g.do("POST", "/_/endpoints/b", `{"action":"pause","note":"upgrading"}`, ops).is(200)
	g.restart("")
	g.post(call("run", "a"), ann, "Reference: a", "Wait: 0").is(202, "queued: the endpoint is paused")
	g.post(call("run", "b"), ann, "Reference: b", "Wait: 0").is(202)
	g.post(xmlrpcCall("run", "held"), ann, "Wait: 0").is(503, "paused for maintenance")
	g.do("DELETE", "/b/calls/b?client=ann", "", ops).is(200)
	g.do("GET", "/_/ready", "").is(200)
	g.expectRuns("a", 0)
	g.do("POST", "/_/endpoints/b", `{"action":"resume"}`, ops).is(200)
	g.poll("a", ann, "Wait: 60").is(200, "Call-State: done")
	g.expectRuns("held", 0)

	g.do("GET", "/_/audit", "", ann).is(403)
	trail := g.do("GET", "/_/audit", "", ops).is(200, `"by":"ops"`, `"note":"upgrading"`, `"client":"ann","reference":"b"`).Body
	if !regexp.MustCompile(`"pause".*"cancel".*"resume"`).MatchString(trail) {
		t.Errorf("out of order: %s", trail)
	}
}

func TestMetrics(t *testing.T) {
	g := start(t, watchers, "")
	g.post(call("run", "a"), keyOf("ann"), "Reference: chosen-by-caller").is(200)
	g.post(call("drop", "b"), keyOf("ann"), "Reference: b").is(200)
	g.post(call("run", "c"), keyOf("ann"), "Reference: c", "Not-Before: 600", "Wait: 0").is(202)
	g.do("POST", "/chosen-by-caller", call("run", "d"), keyOf("ann")).is(404)
	g.do("GET", "/_/metrics", "", keyOf("ann")).is(403, "public_metrics")
	g.top += "\npublic_metrics = true"
	moved := "[[endpoint.method]]\nname = 'run'\nbackend = '" + rpctest.NewBackend(t).URL() + "'"
	g.reload(listOf(moved, g.backend, rpctest.NewBackend(t)))
	g.do("POST", "/list", call("run", "e"), keyOf("ann")).is(200)
	rpctest.Eventually(t, "the method's backend has been tried", func() bool {
		return strings.Contains(g.do("GET", "/_/metrics", "").Body, "srgpd_method_backend_up{")
	})
	metrics := g.do("GET", "/_/metrics", "").is(200, "!chosen", "!ann\"",
		`srgpd_calls_total{endpoint="/b",state="done"} 1`, `srgpd_calls_total{endpoint="/b",state="unknown"} 1`, `srgpd_calls_total{endpoint="/demo",state="unknown"} 0`,
		`srgpd_call_duration_seconds_count{endpoint="/b"} 1`, `srgpd_queued_calls{endpoint="/b"} 1`, `srgpd_refusals_total{status="404"} 1`,
		"srgpd_attention_calls 1", "srgpd_ready 1").Body

	for _, file := range []string{"../../../deploy/alerts.yml", "../../../docs/operations.md"} {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range regexp.MustCompile(`srgpd_[a-z_]+`).FindAllString(string(text), -1) {
			if !strings.Contains(metrics, name) {
				t.Errorf("%s names %s, which is not a metric", file, name)
			}
		}
	}
}

func TestTraceContextReachesTheBackendEvenFromTheQueue(t *testing.T) {
	g := start(t, "", "")
	const parent = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01"
	g.backend.Stop()
	g.post(call("echo", "a"), "Reference: r", "Wait: 0", "traceparent: "+parent, "tracestate: a=1", "tracestate: b=2").is(202)
	g.restart("")
	g.backend.Start()
	g.poll("r", "Wait: 60").is(200, "Traceparent:["+parent+"]", "Tracestate:[a=1,b=2]")
	g.post(call("echo", "b"), "traceparent: junk", "tracestate: a=1").is(200, "!Trace")
}
