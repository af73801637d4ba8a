//go:build unix

package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// queueLab is a daemon with one endpoint, /b, whose only slot a test can occupy.
type queueLab struct {
	*process
	*testing.T
	backend *rpctest.Backend
}

func TestOneQueueForEveryCall(t *testing.T) {
	t.Parallel()
	tests := map[string]func(queueLab){
		"its limit counts every kind of caller":            testQueueLimit,
		"its calls start on the backend of a reload":       testReloadedBackend,
		"a removed endpoint still answers for them":        testRemovedEndpoint,
		"a call without a Reference is deleted once ended": testUnnamedCallIsDeleted,
		"but is kept if it is unknown":                     testUnnamedUnknownIsKept,
		"and runs after a kill":                            testUnnamedCallSurvives,
	}
	onEachStore(t, tests, func(t *testing.T, database string) queueLab {
		backend := rpctest.NewBackend(t)
		settings := queueSettings(backend, "concurrency = 1\nqueue = 3")
		return queueLab{startCluster(t, database, 1, settings)[0], t, backend}
	})
}

func queueSettings(backend *rpctest.Backend, more string) string {
	return "lease = '2s'\n" + endpointFor(backend.URL(), more)
}

// reload returns once the daemon is using new settings.
func (p *process) reload(settings string) {
	p.t.Helper()
	rpctest.WriteFile(p.t, p.args[slices.Index(p.args, "--config")+1], settings)
	before := strings.Count(p.log(), "action=reload")
	if err := p.cmd.Process.Signal(syscall.SIGHUP); err != nil {
		p.t.Fatal(err)
	}
	rpctest.Eventually(p.t, "it reloads", func() bool { return strings.Count(p.log(), "action=reload") > before })
}

func (l queueLab) do(verb, path, body string, headers ...string) rpctest.Answer {
	l.Helper()
	return rpctest.Do(l, verb, l.url+path, body, headers...)
}

func (l queueLab) occupy() {
	l.do("POST", "/b", rpctest.Call("block", "running"), "Reference: running", "Wait: 0").Expect(l, 202)
	<-l.backend.Blocked
}

func inXMLRPC(method, name string) string {
	return "<methodCall><methodName>" + method + "</methodName><params><param><value>" + name + "</value></param></params></methodCall>"
}

// hold makes a call as an unchanged XML-RPC client does. If the connection is lost, its answer is the zero one.
func (p *process) hold(method, name string) <-chan rpctest.Answer {
	answers := make(chan rpctest.Answer, 1)
	url := p.url + "/b"
	go func() {
		answer, _ := rpctest.Try(p.t.Context(), "POST", url, strings.NewReader(inXMLRPC(method, name)))
		answers <- answer
	}()
	return answers
}

func (l queueLab) expectRuns(backend *rpctest.Backend, want int, names ...string) {
	l.Helper()
	for _, name := range names {
		if got := len(backend.RunsOf(name)); got != want {
			l.Errorf("%s ran %d times, want %d", name, got, want)
		}
	}
}

func testQueueLimit(l queueLab) {
	l.occupy()
	first, second := l.hold("run", "first"), l.hold("run", "second")
	l.do("POST", "/b", rpctest.Call("run", "third"), "Reference: third", "Wait: 0").Expect(l, 202)
	l.await("/_/health", `"queued":3,"running":1`)
	l.do("GET", "/_/metrics", "").Expect(l, 200, `srgpd_queued_calls{endpoint="/b"} 3`)
	(<-l.hold("run", "fourth")).Expect(l, 503, "the limit is 3 calls")
	l.do("POST", "/b", rpctest.Call("run", "fifth"), "Reference: fifth").Expect(l, 503, "the limit is 3 calls")

	l.backend.Release()
	(<-first).Expect(l, 200, "Call-State: done")
	(<-second).Expect(l, 200, "Call-State: done")
	l.do("POLL", "/b", "", "Reference: third", "Wait: 60").Expect(l, 200)
	l.expectRuns(l.backend, 1, "first", "second", "third")
	l.expectRuns(l.backend, 0, "fourth", "fifth")
}

func testReloadedBackend(l queueLab) {
	l.occupy()
	first, second := l.hold("run", "first"), l.hold("run", "second")
	l.await("/_/health", `"queued":2`)
	next := rpctest.NewBackend(l)
	l.reload(queueSettings(next, "concurrency = 1"))
	l.backend.Release()
	(<-first).Expect(l, 200, "Call-State: done")
	(<-second).Expect(l, 200, "Call-State: done")
	l.expectRuns(next, 1, "first", "second")
	l.expectRuns(l.backend, 0, "first", "second")
}

func testRemovedEndpoint(l queueLab) {
	done := l.do("POST", "/b", rpctest.Call("run", "done"), "Reference: done", "Wait: 60").Expect(l, 200)
	l.occupy()
	for _, name := range []string{"queued", "unwanted"} {
		l.do("POST", "/b", rpctest.Call("run", name), "Reference: "+name, "Wait: 0").Expect(l, 202)
	}
	held := l.hold("run", "held")
	l.await("/_/health", `"queued":3`)

	l.reload("lease = '2s'\ndemo = true")
	(<-held).Expect(l, 503, "no longer has a backend")
	l.do("DELETE", "/b/calls/unwanted", "").Expect(l, 200, "Call-State: cancelled")
	l.backend.Release()
	l.do("POLL", "/b", "", "Reference: running", "Wait: 60").Expect(l, 200, l.backend.RunsOf("running")[0])
	for _, when := range []string{"after the reload", "after a restart"} {
		l.Log(when)
		l.do("POLL", "/b", "", "Reference: queued").Expect(l, 202, "queued: the endpoint no longer has a backend")
		l.do("POST", "/b/", rpctest.Call("run", "done"), "Reference: done").Expect(l, 200, done.Body)
		l.do("GET", "/b/calls/done", "").Expect(l, 200, `"state":"done"`)
		l.do("POST", "/b", rpctest.Call("run", "new"), "Reference: new").Expect(l, 404)
		l.do("GET", "/b/calls/new", "").Expect(l, 404)
		l.do("GET", "/_/health", "").Expect(l, 200, `"/b":{"backend":"none","queued":1,"running":0}`)
		l.do("GET", "/_/metrics", "").Expect(l, 200, `srgpd_queued_calls{endpoint="/b"} 1`)
		l.restart()
	}
	// The held call may have been withdrawn by the time of the first count.
	if !regexp.MustCompile(`(?s)WARN.*endpoint=/b queued=[23] running=1.*WARN.*endpoint=/b queued=1 running=0`).MatchString(l.log()) {
		l.Error("no warning counts the calls")
	}

	l.reload(queueSettings(l.backend, ""))
	l.do("POLL", "/b", "", "Reference: queued", "Wait: 60").Expect(l, 200, "Call-State: done")
	l.expectRuns(l.backend, 1, "done", "running", "queued")
	l.expectRuns(l.backend, 0, "held", "unwanted", "new")
}

func testUnnamedCallIsDeleted(l queueLab) {
	l.occupy()
	held := l.hold("run", "held")
	l.await("/_/calls/?state=queued", `"method":"run"`)
	l.backend.Release()
	(<-held).Expect(l, 200, "Call-State: done", "!Reference:")
	l.await("/_/calls/?method=run", "\n[]")
	l.await("/_/recent/", `"method":"run"`)
}

func testUnnamedUnknownIsKept(l queueLab) {
	reference := (<-l.hold("drop", "lost")).Expect(l, 200, "Call-State: unknown").Header.Get("Reference")
	l.restart()
	l.do("GET", "/_/calls/?attention", "").Expect(l, 200, `"reference":"`+reference+`"`)
	l.do("POLL", "/b", "", "Reference: "+reference).Expect(l, 200, "Call-State: unknown")
	l.expectRuns(l.backend, 1, "lost")
}

func testUnnamedCallSurvives(l queueLab) {
	l.occupy()
	held := l.hold("run", "held")
	l.await("/_/health", `"queued":1`)
	l.restart()
	if answer := <-held; answer.Status != 0 {
		l.Errorf("a killed daemon answered %v", answer)
	}
	l.await("/_/calls/?method=run", `"state":"done"`)
	l.expectRuns(l.backend, 1, "held")
}

// A caller without a Reference can be answered only on the connection that it has.
func testDrainingWaitsForAnotherNode(t *testing.T, database string) {
	backend := rpctest.NewBackend(t)
	// Only the second node can reach the backend, so the first queues the call and the second runs it.
	near := startCluster(t, database, 1, endpointFor("xmlrpc+http://"+rpctest.FreeAddress(t), "wait = '5m'"))[0]
	held := near.hold("block", "held")
	near.await("/_/health", `"backend":"down"`)
	startCluster(t, database, 1, endpointFor(backend.URL(), ""))
	<-backend.Blocked

	near.terminate()
	near.await("/_/health", "draining")
	backend.Release()
	(<-held).Expect(t, 200, backend.RunsOf("held")[0])
	if err := near.wait(); err != nil {
		t.Error(err)
	}
}

func TestAReloadChangesTheLimitOfKeptWorkers(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, command []string) {
		settings := func(limit string) string {
			return fmt.Sprintf("limits.reply = %q\n", limit) + endpointFor(execOf(command), "wait = '1m'")
		}
		p := startCluster(t, "", 1, settings("1 MiB"))[0]
		big := func() rpctest.Answer { return rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("big", 2<<20)) }
		big().Expect(t, 200, "over the gateway's limit of 1048576 bytes")
		p.reload(settings("4 MiB"))
		big().Expect(t, 200, `{"response":"xxx`)
		p.reload(settings("1536 KiB"))
		big().Expect(t, 200, "over the gateway's limit of 1572864 bytes")
		if joined := strings.Count(p.log(), "a worker has joined"); joined != 1 {
			t.Errorf("%d workers were started", joined)
		}
	})
}
