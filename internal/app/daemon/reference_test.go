package daemon_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestTwoHundredPostsRunOnce(t *testing.T) {
	g := start(t, "", "")
	answers := make([]string, 200)
	var callers sync.WaitGroup
	for i := range answers {
		callers.Go(func() {
			answers[i] = g.post(call("sleep", "a", 200), "Reference: one").is(200, "Call-State: done").Body
		})
	}
	callers.Wait()
	g.expectRuns("a", 1)
	for _, answer := range answers {
		if want := `{"response":"` + g.backend.RunsOf("a")[0] + "\"}\n"; answer != want {
			t.Fatalf("got %q, want %q", answer, want)
		}
	}
}

func TestASlowCall(t *testing.T) {
	g := start(t, "", "wait = '50ms'")
	const body = `<call method="block"><string>a</string></call>`
	g.post(body, "Reference: a/b?").is(202, "Reference: a/b?\n", "Retry-After: 1\n", "Location: /b/calls/a%2Fb%3F\n", "text/plain")
	<-g.backend.Blocked
	g.poll("a/b?").is(202, "Call-State: running", "Retry-After: ")
	g.do("GET", "/b/calls/a%2Fb%3F", "").is(200, `"id":"a/b?","method":"block","state":"running"`, "!result")
	g.do("DELETE", "/b/calls/a%2Fb%3F", "").is(409, "has no way to be asked to stop")
	g.backend.Release()
	answer := g.poll("a/b?", "Prefer: wait=60").is(200, "Call-State: done", "Content-Type: application/xml\n", "Date: ", "<response xmlns=")
	g.restart("")
	g.post(body, "Idempotency-Key: a/b?").is(200, "\n\n"+answer.Body)
	result := `{"response":"` + g.backend.RunsOf("a")[0] + `"}`
	g.poll("a/b?", "Accept: application/json").is(200, "Content-Type: application/json\n", result)
	g.do("GET", "/b/calls/a%2Fb%3F", "").is(200, `"finished":"20`, `"result":`+result)
	g.expectRuns("a", 1)
}

func TestAReferenceIsMadeOnlyFor202(t *testing.T) {
	g := start(t, "", "")
	g.post(call("run", "a")).is(200, "Call-State: done", "!Reference")
	g.post(call("run", "a")).is(200)
	g.expectRuns("a", 2)
	for _, header := range []string{"Prefer: respond-async", "Wait: 0.01"} {
		reference := g.post(call("block", header), header).is(202).Header.Get("Reference")
		defer func() { g.poll(reference, "Wait: 60").is(200, g.backend.RunsOf(header)[0]) }()
		<-g.backend.Blocked
	}
	g.backend.Release()
}

func TestCallsAreComparedByValue(t *testing.T) {
	g := start(t, "", "")
	first := g.post(`{"method":"run","params":["a",{"x":1,"y":{"$date":"2024-01-01T01:00:00+01:00"}}]}`, "Reference: r").is(200)
	answer := strings.Split(first.Body, `"`)[3]
	g.post(`<call method="run"> <string>a</string> <map><date key="y">2024-01-01T00:00:00Z</date><int key="x">+01</int></map></call>`, "Reference: r").
		is(200, "<string>"+answer)
	g.post(xmlrpcCall("run", "a", "<struct><member><name>x</name><value><i4>1</i4></value></member>"+
		"<member><name>y</name><value><dateTime.iso8601>20240101T00:00:00</dateTime.iso8601></value></member></struct>"), "Reference: r").
		is(200, "Content-Type: text/xml\n", answer)
	g.post(call("run", "b"), "Reference: r").is(400, "the same method with other parameters", "nothing was run")
	g.post(call("sleep", "b", 0), "Reference: r").is(400, `to call "run"`)
	g.do("POST", "/demo", call("demo.echo", 1), "Reference: r").is(200, `{"response":1}`)
	g.expectRuns("a", 1)
	g.expectRuns("b", 0)
}

func TestSchedulingAndCancelling(t *testing.T) {
	g := start(t, "", "")
	g.post(call("run", "a"), "Reference: ..", "Not-Before: 600", "Wait: 0").is(202, "Retry-After: 600", "scheduled for 20", "Location: /b/calls/%2E%2E\n")
	for range 2 {
		g.do("DELETE", "/b/calls/%2E%2E", "").is(200, `"state":"cancelled"`)
	}
	g.post(call("run", "a"), "Reference: ..").is(200, "Call-State: cancelled", `"code":-32002`)
	g.post(call("run", "b"), "Not-Before: Mon, 12 May 2008 00:00:00 GMT").is(200, "Call-State: done")
	g.expectRuns("a", 0)
}

func TestAFullQueueLeavesTheReferenceUnused(t *testing.T) {
	g := start(t, "", "concurrency = 1\nqueue = 1")
	g.post(call("block", "a"), "Reference: a", "Wait: 0").is(202)
	<-g.backend.Blocked
	g.post(call("run", "b"), "Reference: b", "Wait: 0").is(202, "Call-State: queued")
	g.post(call("run", "c"), "Reference: c").is(503, "Retry-After: 5", "endpoint.queue")
	g.do("GET", "/_/health", "").is(200, `"status":"ok"`, `"/b":{"backend":"up","queued":1,"running":1}`)
	g.backend.Release()
	g.poll("b", "Wait: 60").is(200)
	g.post(call("run", "d"), "Reference: c").is(200, "Call-State: done")
}

func TestAMovedEndpointStillAnswersForItsOldCalls(t *testing.T) {
	g := start(t, "", "")
	answer := g.post(call("run", "a"), "Reference: old").is(200)
	g.restart("moved_to = 'https://new.example/b'\n[[endpoint]]\npath = '/c'\nmoved_to = '/demo'")
	g.post(call("run", "a"), "Reference: old").is(200, answer.Body)
	g.post(call("run", "a"), "Reference: new").is(301, "Location: https://new.example/b\n")
	g.do("GET", "/c", "", "Reference: old").is(301, "Location: /demo\n")
	g.do("GET", "/c/calls/x", "").is(301, "Location: /demo/calls/x\n")
	g.expectRuns("a", 1)
}

func TestSecretsStayOutOfTheLog(t *testing.T) {
	g := start(t, "", "")
	g.post(call("run", "hunter2"), "Reference: logged").is(200)
	g.post(`<call method="run"><int>hunter2</int></call>`).is(400, "hunter2")
	g.post(call("raw", "a", 500, "Traceback: hunter2")).is(200)
	g.post(call("raw", "a", 302, "")).is(200)
	g.post(call("run\nlevel=ERROR", "a")).is(200)
	// A call's end is logged just after its caller hears of it.
	rpctest.Eventually(t, "the calls are logged", func() bool { return strings.Count(g.log.String(), "call ended") == 4 })
	log := g.log.String()
	for _, secret := range []string{"hunter2", "secret", "pass%40word", "pass@word", "\nlevel=ERROR"} {
		if strings.Contains(log, secret) || !strings.Contains(log, "reference=logged method=run state=done") {
			t.Errorf("%q, in:\n%s", secret, log)
		}
	}
}

func TestAChangeOfSettingsChangesNoRepeat(t *testing.T) {
	g := start(t, "", "aliases = { go = 'raw' }")
	nested := xmlrpcReply(strings.Repeat("<array><data><value>", 3) + strings.Repeat("</value></data></array>", 3))
	body := xmlrpcCall("go", "a", "<int>200</int>", "<![CDATA["+nested+"]]>", "<dateTime.iso8601>20240301T08:00:00</dateTime.iso8601>")
	g.post(body, "Reference: r").is(200, nested)
	g.top = "limits.depth = 1"
	g.restart("timezone = 'Asia/Tokyo'\naliases = { go = 'run' }")
	g.post(body, "Reference: r").is(200, nested)
	g.poll("r", "Accept: application/json").is(200, `{"response":[[[""]]]}`)
	g.post(strings.Replace(body, "T08", "T09", 1), "Reference: r").is(400)
	g.expectRuns("a", 1)
}
