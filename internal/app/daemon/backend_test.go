package daemon_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestQueuedCallsRunOnceWhenTheBackendReturns(t *testing.T) {
	g := start(t, "", "")
	g.backend.Stop()
	g.post(xmlrpcCall("run", "held"), "Wait: 0.05", "Reference: held").is(503, "Retry-After", "cannot be reached")
	for i := range 50 {
		g.post(call("run", i), fmt.Sprint("Reference: ", i), "Wait: 0").is(202)
	}
	g.restart("")
	g.backend.Start()
	for i := range 50 {
		g.poll(fmt.Sprint(i), "Wait: 60").is(200, "Call-State: done")
		g.expectRuns(fmt.Sprint(i), 1)
	}
	g.poll("held").is(400)
	g.expectRuns("held", 0)
}

func TestADeadlinePassesWhileTheBackendIsDown(t *testing.T) {
	g := start(t, "", "queue_timeout = '200ms'")
	g.backend.Stop()
	g.post(call("run", "a"), "Reference: a").is(200, "Call-State: undelivered", `"code":-32003`, "did not run", "queue_timeout")
}

func TestADroppedConnectionIsUnknown(t *testing.T) {
	g := start(t, "", "")
	first := g.post(call("drop", "a"), "Reference: a").is(200, "Call-State: unknown", `"code":-32001`, "may have run")
	g.restart("idempotent = ['drop']\nattempts = 2")
	g.post(call("drop", "a"), "Reference: a").is(200, first.Body)
	g.post(call("drop", "b"), "Reference: b").is(200, "Call-State: unknown")
	g.expectRuns("a", 1)
	g.expectRuns("b", 2)
}

// The pauses sweep across the server's idle time, so that with connections
// reused freely, some requests would cross their connection's closing.
func TestClosingIdleConnectionsCausesNoUnknown(t *testing.T) {
	g := start(t, "", "")
	g.backend.Stop()
	g.backend.IdleTimeout = 2 * time.Millisecond
	g.backend.Start()
	var callers sync.WaitGroup
	for caller := range 2 {
		callers.Go(func() {
			for i := range 400 {
				name := fmt.Sprint(caller, "-", i)
				g.post(call("run", name), "Reference: "+name).is(200, "Call-State: done")
				time.Sleep(time.Duration(i%40) * 100 * time.Microsecond)
			}
		})
	}
	callers.Wait()
}

func TestWhatABackendsStatusMeans(t *testing.T) {
	g := start(t, "", "retry_on = [429]")
	for status, state := range map[int]string{
		301: "undelivered", 307: "undelivered", 401: "undelivered", 403: "undelivered", 404: "undelivered", 405: "undelivered", 413: "undelivered",
		202: "unknown", 400: "unknown", 500: "unknown", 502: "unknown", 503: "unknown", 504: "unknown",
	} {
		g.post(call("raw", status, status, "")).is(200, "Call-State: "+state, fmt.Sprint("HTTP ", status, " "))
		g.expectRuns(fmt.Sprint(status), 1)
	}
	g.post(xmlrpcCall("raw", "x", "<int>401</int>", "")).is(401, "Call-State: undelivered")
	g.post(xmlrpcCall("raw", "x", "<int>504</int>", "")).is(200, "<int>-32001</int>")
	g.post(call("raw", "later", 429, ""), "Reference: later", "Wait: 0").is(202)
	rpctest.Eventually(t, "it is sent again", func() bool { return len(g.backend.RunsOf("later")) > 1 })
}

func TestAnswersThatAreHardToPassOn(t *testing.T) {
	g := start(t, "limits.reply = '2 KiB'", "timezone = 'Asia/Kolkata'")
	for i, c := range []struct{ reply, xpc, json string }{
		{"Warning!\n" + xmlrpcReply("\x1b[0m"), "<binary>G1swbQ==</binary>", `"\u001b[0m"`},
		{xmlrpcReply("<dateTime.iso8601>20240301T08:00:00</dateTime.iso8601>"), "2024-03-01T08:00:00+05:30", "2024-03-01T08:00:00+05:30"},
		{xmlrpcReply("<struct><member><name>\x01</name><value/></member></struct>"), `code="-32004">the backend answered, and its answer cannot be written as XPC`, `"\u0001"`},
		{xmlrpcReply("<int>seven</int>"), `code="-32004"`, "cannot be read"},
		{xmlrpcReply(strings.Repeat("x", 3000)), `code="-32004"`, "limits.reply"},
	} {
		reference := fmt.Sprint("Reference: ", i)
		encoded := base64.StdEncoding.EncodeToString([]byte(c.reply))
		asXPC := `<call method="raw"><string>a</string><int>200</int><binary>` + encoded + `</binary></call>`
		g.post(call("raw", "a", 200, map[string]string{"$binary": encoded}), reference).is(200, "Call-State: done", c.json)
		defer func() { g.post(asXPC, reference).is(200, c.xpc) }() // after the zone has been changed
		if len(c.reply) < 2000 {
			if got := g.post(xmlrpcCall("raw", "x", "<int>200</int>", "<base64>"+encoded+"</base64>")).is(200).Body; got != c.reply {
				t.Errorf("an XML-RPC caller got %q, not %q", got, c.reply)
			}
		}
	}
	g.restart("")
}

func TestWhatTheBackendIsSent(t *testing.T) {
	g := start(t, "", "timezone = 'Asia/Kolkata'\naliases = { plain = 'echo' }")
	g.post(`{"method":"plain","params":["a",{"$date":"2024-03-01T00:00:00Z"}]}`, "Idempotency-Key: k", "Cookie: c=1").
		is(200, `"true map[`, "Authorization:[Basic dXNlcjpwYXNzQHdvcmQ=]", "Content-Type:[text/xml]", "!Idempotency", "!Cookie", ">echo<", ">20240301T05:30:00<")
	untouched := "<!-- as it is -->" + xmlrpcCall("echo", "<i4> 1 </i4>")
	g.post(untouched).is(200, strings.NewReplacer("<", "&lt;", ">", "&gt;").Replace(untouched))
}
