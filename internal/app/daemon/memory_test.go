package daemon_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func (g *gateway) awaitMetric(line string) {
	g.Helper()
	rpctest.Eventually(g, line, func() bool { return strings.Contains(g.do("GET", "/_/metrics", "").Body, "\n"+line+"\n") })
}

func TestTooManyValuesAreRefusedInEveryFormat(t *testing.T) {
	g := start(t, "limits.values = 100", "")
	const refusal = "more than the limit of 100 values (limits.values)"
	g.post(call("run", "JSON", make([]int, 100))).is(400, refusal)
	g.post(`<call method="run"><string>XPC</string>`+strings.Repeat("<nil/>", 100)+"</call>").is(400, refusal)
	g.post(xmlrpcCall("run", make([]string, 101)...), "Content-Type: text/xml").is(413, refusal)
	g.do("POST", "/_/sartra", "--b\r\n\r\nPOST /b\r\n\r\n"+call("run", "part", make([]int, 100))+"\r\n--b--\r\n",
		"Content-Type: multipart/mixed; boundary=b").is(200, refusal)
	g.post(xmlrpcCall("run", make([]string, 100)...)).is(200, "Call-State: done")
	if runs := g.backend.Runs(); len(runs) != 1 {
		t.Errorf("these ran: %v", runs)
	}
}

func TestWhileMemoryIsTakenLargeMessagesAreRefusedAndSmallCallsGoOn(t *testing.T) {
	g := start(t, "limits.memory = '16 MiB'\nlimits.stall = '1s'", "")
	large := strings.Repeat("x", 3<<20)
	g.post(call("echo", "stored", large), "Reference: stored").is(200, "Call-State: done")
	g.post(call("block", "holder", large, large), "Reference: holder", "Wait: 0").is(202)
	<-g.backend.Blocked

	g.post(call("run", "refused", large), "Reference: refused").is(503, "limits.memory", "Retry-After: 1", "Srgp-Refusal")
	g.poll("stored").is(503, "limits.memory")
	g.do("GET", "/b/calls/stored", "").is(503, "limits.memory")
	g.post(call("run", "small", large[:100<<10]), "Reference: small").is(200, "Call-State: done")
	g.expectRuns("refused", 0)

	g.backend.Release()
	g.awaitMetric("srgpd_memory_used_bytes 0")
	g.poll("stored").is(200, large)
}

// Each of these needs more than all the memory at some step, and they come at once, by every way in.
func TestMessagesLargerThanMemoryPassOneByOne(t *testing.T) {
	g := start(t, "limits.memory = '16 MiB'\nlimits.stall = '5m'", "concurrency = 2")
	large := strings.Repeat("x", 4<<20)
	receiver := rpctest.NewReceiver(t, nil)
	var all sync.WaitGroup
	for i := range 2 {
		name := func(way string) string { return fmt.Sprint(way, i) }
		all.Go(func() { g.post(xmlrpcCall("echo", name("held"), large)).is(200, "Call-State: done", large) })
		all.Go(func() {
			g.post(call("echo", name("named"), large), "Reference: "+name("named"), "Wait: 300").is(200, large)
		})
		all.Go(func() {
			headers := []string{"Reference: " + name("owed"), "Prefer: respond-async", "Notify: " + receiver.URL}
			if g.post(call("echo", name("owed"), large), headers...).is(202); !strings.Contains((<-receiver.Got).Body, large) {
				t.Error("a callback lacks its answer")
			}
		})
		all.Go(func() {
			part := "--b\r\n\r\nPOST /b\r\nWait: 300\r\n\r\n" + call("echo", name("part"), large) + "\r\n--b--\r\n"
			g.do("POST", "/_/sartra", part, "Content-Type: multipart/mixed; boundary=b").is(200, large)
		})
	}
	all.Wait()
	for name, runs := range g.backend.Runs() {
		if len(runs) != 1 {
			t.Errorf("%s ran %d times", name, len(runs))
		}
	}
	g.awaitMetric("srgpd_memory_used_bytes 0")
}

func TestIdleConnectionsMakeWayAndBusyOnesStay(t *testing.T) {
	g := start(t, "limits.connections = 4\nlimits.stall = '5m'", "")
	held := make(chan checked)
	go func() { held <- g.post(xmlrpcCall("block", "held")) }()
	<-g.backend.Blocked
	var idle []net.Conn
	for range 5 {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		idle = append(idle, conn)
	}
	if _, err := io.ReadAll(idle[0]); err != nil {
		t.Errorf("the longest idle was not closed gently: %v", err)
	}
	g.post(call("run", "new")).is(200, "Call-State: done")
	g.backend.Release()
	(<-held).is(200, "Call-State: done")
	if !strings.Contains(g.log.String(), "limits.connections") {
		t.Error("nothing was logged")
	}
}
