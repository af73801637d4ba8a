//go:build unix

package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// move is a daemon whose /b has the backend old, and whose methods can go to next.
type move struct {
	*testing.T
	*process
	database  string
	old, next *rpctest.Backend
}

func TestMovingAMethod(t *testing.T) {
	t.Parallel()
	tests := map[string]func(move){
		"calls stay, and keep their answers":    move.testCallsStay,
		"an outage holds only its own calls":    move.testOutage,
		"a move that is undone frees its queue": move.testUndo,
		"a lookup asks who got the call":        move.testLookup,
		"multicalls":                            move.testMulticall,
		"an SRGP backend":                       move.testSRGP,
		"credentials":                           move.testCredentials,
		"comparisons":                           move.testCompare,
		"usage across nodes and crashes":        move.testUsage,
	}
	onEachStore(t, tests, func(t *testing.T, database string) move {
		m := move{T: t, database: database, old: rpctest.NewBackend(t), next: rpctest.NewBackend(t)}
		m.process = startCluster(t, database, 1, m.settings(""))[0]
		return m
	})
}

func (m move) settings(more string) string {
	return "wait = '1m'\ndrain = '1s'\n" + endpointFor(m.old.URL(), more)
}

func methodTable(name, key, address string) string {
	return fmt.Sprintf("\n[[endpoint.method]]\nname = %q\n%s = %q\n", name, key, address)
}

func (m move) moved(name string) string { return methodTable(name, "backend", m.next.URL()) }

// interrupt kills the daemon and starts it again. On PostgreSQL it only stops it, to spare the wait for its lease.
func (m move) interrupt() {
	if m.database != "" {
		m.stop()
	}
	m.restart()
}

func (m move) post(body string, headers ...string) rpctest.Answer {
	m.Helper()
	return rpctest.Do(m, "POST", m.url+"/b", body, headers...)
}

func (m move) poll(reference string) rpctest.Answer {
	m.Helper()
	return rpctest.Do(m, "POLL", m.url+"/b", "", "Reference: "+reference, "Wait: 60")
}

func (m move) expectRuns(name string, old, next int) {
	m.Helper()
	if a, b := len(m.old.RunsOf(name)), len(m.next.RunsOf(name)); a != old || b != next {
		m.Errorf("%s ran %d times at the old backend and %d at the next, and not %d and %d", name, a, b, old, next)
	}
}

func (m move) testCallsStay() {
	const narrow = "concurrency = 1"
	m.reload(m.settings(narrow))
	first := m.post(rpctest.Call("run", "done"), "Reference: done").Expect(m, 200)
	m.post(rpctest.Call("block", "running"), "Reference: running", "Wait: 0").Expect(m, 202)
	<-m.old.Blocked
	m.post(rpctest.Call("run", "queued"), "Reference: queued", "Wait: 0").Expect(m, 202)

	m.reload(m.settings(narrow + m.moved("*")))
	m.post(rpctest.Call("run", "new"), "Reference: new", "Wait: 0").Expect(m, 202)
	m.old.Release()
	for _, name := range []string{"running", "queued", "new"} {
		m.poll(name).Expect(m, 200, "Call-State: done")
	}
	m.post(rpctest.Call("run", "done"), "Reference: done").Expect(m, 200, first.Body)
	for _, name := range []string{"done", "running", "queued"} {
		m.expectRuns(name, 1, 0)
	}
	m.expectRuns("new", 0, 1)
}

func (m move) testOutage() {
	m.reload(m.settings(m.moved("sleep")))
	for _, c := range []struct {
		down       *rpctest.Backend
		held, free string
	}{{m.next, "sleep", "run"}, {m.old, "run", "sleep"}} {
		c.down.Stop()
		for i := range 5 {
			name := fmt.Sprint(c.held, i)
			m.post(rpctest.Call(c.held, name, 0), "Reference: "+name, "Wait: 0").Expect(m, 202)
		}
		m.await("/_/endpoints", `"backend":"down"`)
		m.post(xmlrpcCall(m.T, c.held, "withdrawn", 0), "Wait: 0").Expect(m, 503)
		m.post(xmlrpcCall(m.T, c.free, "free", 0), "Wait: 0").Expect(m, 200, "!fault")
		m.post(rpctest.Call(c.free, "lined", 0), "Order-Key: k").Expect(m, 200, "Call-State: done")
		c.down.Start()
		for i := range 5 {
			m.poll(fmt.Sprint(c.held, i)).Expect(m, 200, "Call-State: done")
		}
	}
	m.expectRuns("sleep4", 0, 1)
	m.expectRuns("run4", 1, 0)
	m.expectRuns("withdrawn", 0, 0)
	m.await("/_/usage", `"method":"sleep","format":"XML-RPC","calls":2,"refused":1,`)
}

// lookingFor verifies drop by a lookup that proves nothing until it is to.
func lookingFor(proves bool) string {
	return fmt.Sprintf("\n[[endpoint.method]]\nname = 'drop'\nverify = {method = 'run', params = '[\"find \" + params[0]]', ran = '%v'}\n", proves)
}

func (m move) awaitLookup(at *rpctest.Backend, name string) {
	m.Helper()
	rpctest.Eventually(m, name+" is looked for", func() bool { return len(at.RunsOf("find "+name)) > 0 })
}

func (m move) testUndo() {
	m.next.Stop()
	m.reload(m.settings(methodTable("*", "backend", "jsonrpc+http://"+m.next.Address) + lookingFor(false)))
	m.post(rpctest.Call("run", "a"), "Reference: a", "Wait: 0").Expect(m, 202)
	m.post(rpctest.Call("drop", "b"), "Reference: b", "Wait: 0").Expect(m, 202)
	m.reload(m.settings(lookingFor(false)))
	m.poll("a").Expect(m, 200, "Call-State: done")
	m.awaitLookup(m.old, "b")

	// The call that was accepted for the next backend went to the old one, and is looked for there even so.
	m.reload(m.settings(methodTable("*", "backend", "jsonrpc+http://"+m.next.Address) + lookingFor(true)))
	m.poll("b").Expect(m, 200, "Call-Verified: ran")
	m.expectRuns("a", 1, 0)
	m.expectRuns("b", 1, 0)
}

func (m move) testLookup() {
	lose := func(at *rpctest.Backend, name string) {
		m.post(rpctest.Call("drop", name), "Reference: "+name, "Wait: 0").Expect(m, 202)
		m.awaitLookup(at, name)
	}
	m.reload(m.settings(lookingFor(false)))
	lose(m.old, "before")
	m.reload(m.settings(lookingFor(false) + m.moved("drop")))
	lose(m.next, "after")
	m.reload(m.settings(lookingFor(false) + m.moved("run")))
	lose(m.old, "back")
	m.interrupt()

	m.reload(m.settings(lookingFor(true) + m.moved("*")))
	for _, name := range []string{"before", "after", "back"} {
		m.poll(name).Expect(m, 200, "Call-Verified: ran")
	}
	if len(m.next.RunsOf("find before"))+len(m.old.RunsOf("find after"))+len(m.next.RunsOf("find back")) > 0 {
		m.Error("a lookup asked a backend that never got the call")
	}

	m.reload(m.settings(lookingFor(false) + m.moved("drop")))
	lose(m.next, "orphan")
	m.reload(m.settings(lookingFor(true)))
	m.poll("orphan").Expect(m, 200, "Call-State: unknown", "no longer in the settings")
	m.expectRuns("orphan", 0, 1)
	if len(m.old.RunsOf("find orphan")) > 0 {
		m.Error("a lookup asked a backend that never got the call")
	}
}

func (m move) testMulticall() {
	entry := func(method, name string) any { return map[string]any{"methodName": method, "params": []any{name, 0}} }
	m.reload(m.settings(m.moved("sleep")))
	mixed := xmlrpcCall(m.T, "system.multicall", []any{entry("run", "a"), entry("sleep", "b"), entry("run", "c")})
	answer := m.post(mixed).Expect(m, 200, "!fault")
	m.expectRuns("a", 1, 0)
	m.expectRuns("b", 0, 1)
	if a, b := strings.Index(answer.Body, m.old.RunsOf("a")[0]), strings.Index(answer.Body, m.next.RunsOf("b")[0]); a < 0 || b < a {
		m.Errorf("the answers are not in order: %s", answer.Body)
	}
	m.post(`[{"jsonrpc": "2.0", "id": 1, "method": "run", "params": ["d"]}, {"jsonrpc": "2.0", "id": 2, "method": "sleep", "params": ["e", 0]}]`).
		Expect(m, 200, "!error")
	m.expectRuns("d", 1, 0)
	m.expectRuns("e", 0, 1)

	unclear := map[string]any{"methodName": "sleep", "params": []any{"f", 0}, "more": 1}
	m.post(rpctest.Call("system.multicall", []any{unclear})).Expect(m, 400, "its backend cannot be chosen")
	m.post(rpctest.Call("SYSTEM.multicall", []any{entry("sleep", "f")})).Expect(m, 400)
}

// Only the calls of a backend that keeps References may be sent again after a loss.
func (m move) testSRGP() {
	inner := configured(m.T, endpointFor(m.next.URL(), ""))
	m.reload(m.settings(methodTable("block", "backend", "srgp+"+inner.url+"/b")))
	m.post(rpctest.Call("block", "kept"), "Reference: kept", "Wait: 0").Expect(m, 202)
	<-m.next.Blocked
	m.interrupt()
	m.next.Release()
	m.poll("kept").Expect(m, 200, m.next.RunsOf("kept")[0])
	m.post(rpctest.Call("drop", "lost"), "Reference: lost").Expect(m, 200, "Call-State: unknown")
	m.expectRuns("kept", 0, 1)
	m.expectRuns("lost", 1, 0)
}

func (m move) testCredentials() {
	baker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "session=of-the-next")
		m.next.ServeHTTP(w, r)
	}))
	defer baker.Close()
	const passing = "credentials.pass_through = true\npass_headers = ['X-Tenant']\nheaders.X-Key = 'fixed-key'\n"
	echo := func(address, more string) rpctest.Answer {
		m.reload(m.settings(passing + methodTable("echo", "backend", address) + more))
		return m.post(xmlrpcCall(m.T, "echo", "e"), "Authorization: Bearer callers-key", "Cookie: a=callers-cookie", "X-Tenant: callers-tenant")
	}
	echo("xmlrpc+"+baker.URL, "credentials.bearer = 'its-own'").Expect(m, 200, "its-own", "!callers-", "!fixed-key", "!Set-Cookie")
	echo("xmlrpc+"+baker.URL, "credentials.pass_through = true").Expect(m, 200, "callers-key", "callers-tenant", "!fixed-key", "Set-Cookie")
	echo(m.old.URL()+"/v2", "").Expect(m, 200, "callers-key", "callers-cookie", "fixed-key")
}

func (m move) testCompare() {
	const rules = "idempotent = ['run', 'block', 'raw']\ndeny = ['x']\n"
	m.reload(m.settings(rules + methodTable("run", "compare", m.next.URL()) + methodTable("block", "compare", m.next.URL())))
	for range 2 {
		m.post(rpctest.Call("run", "a"), "Reference: a").Expect(m, 200, "Call-State: done")
	}
	m.await("/_/comparisons", `"different":1`)
	m.poll("a").Expect(m, 200, m.old.RunsOf("a")[0])
	m.order(0, []string{"compare"}, "run     1      value  response", "!"+m.old.RunsOf("a")[0], "!"+m.next.RunsOf("a")[0])

	// The second backend hangs, and no call waits for it.
	m.old.Release()
	for range 70 {
		m.post(xmlrpcCall(m.T, "block", "b")).Expect(m, 200, "!fault")
	}
	m.await("/_/comparisons", "too many comparisons were waiting")
	if sent := len(m.next.RunsOf("b")); sent > 10 { // two at once, and two more each time that those time out
		m.Errorf("%d comparisons were sent to a backend that has answered none", sent)
	}
	m.stop()
	m.start()
	m.next.Release()
	m.next.Stop()
	m.post(rpctest.Call("run", "c")).Expect(m, 200, "Call-State: done")
	m.await("/_/comparisons", `"different":1,"failed":1`)
	m.expectRuns("a", 1, 1)
	m.order(0, []string{"compare", "--reset"}, "No such call")
}

func (m move) testUsage() {
	m.post(xmlrpcCall(m.T, "run", "a"), "User-Agent: till/1").Expect(m, 200)
	if m.database == "" {
		m.stop()
		m.start()
	} else {
		other := startCluster(m.T, m.database, 1, m.settings(""))[0]
		m.stop()
		m.process = other
	}
	m.post(xmlrpcCall(m.T, "run", "b"), "User-Agent: till/2").Expect(m, 200)
	m.order(0, []string{"usage", "r*"}, "XML-RPC  2 ", "till/1, till/2", "!missing")
	if m.database == "" { // on PostgreSQL it takes half a minute to tell a dead node from a live one
		m.restart()
		m.order(0, []string{"usage", "nothing"}, "Callers and methods may be missing", "!run")
	}
}
