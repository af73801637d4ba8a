//go:build linux

package daemon_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const day = 24 * time.Hour

// The system clock starts a year from the true time, so whatever reads time.Now for a call is caught too.
func TestTheSystemClockJumps(t *testing.T) {
	t.Parallel()
	t.Run("bbolt", func(t *testing.T) {
		t.Parallel()
		testJumps(newGateway(t, ""), -365*day)
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		testJumps(newGateway(t, fmt.Sprintf("store = %q", pgtest.URL(pgtest.Start(t, "fsync=off")))), 365*day)
	})
}

func testJumps(g *gateway, start time.Duration) {
	const settings = `queue_timeout = '1h'
[[endpoint.method]]
name = 'sleep'
dedupe = '1h'
[[endpoint.method]]
name = 'drop'
verify = {method = 'run', params = "['lookup']", ran = 'false', absent = 'true', quiet = '1h', then = 'rerun'}`
	var wrong atomic.Int64
	wrong.Store(int64(start))
	g.clocks.Wall = func(now time.Time) time.Time { return now.Add(time.Duration(wrong.Load())) }
	jumpTo := func(by time.Duration) {
		before := strings.Count(g.log.String(), "has jumped")
		wrong.Store(int64(start + by))
		rpctest.Eventually(g, "the jump is logged", func() bool { return strings.Count(g.log.String(), "has jumped") > before })
	}
	receiver := rpctest.NewReceiver(g, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })

	g.serve(settings)
	token := g.post(call("run", "old"), "Reference: old", "Token: new").is(200).Header.Get("Token")
	g.post(call("sleep", "repeated", 0)).is(200)
	g.post(call("drop", "lost"), "Reference: lost", "Wait: 0").is(202)
	g.await("/b/calls/lost", `"verifying":true`)
	g.post(call("run", "later"), "Reference: later", "Wait: 0", "Not-Before: 3600").is(202, "scheduled")
	g.post(call("run", "notified"), "Reference: notified", "Wait: 0", "Not-Before: 3600", "Notify: "+receiver.URL).is(202)
	g.do("DELETE", "/b/calls/notified", "")
	g.await("/b/calls/notified", `"state":"pending"`)
	for _, jump := range []time.Duration{31 * day, 2 * time.Hour, -10 * time.Minute} {
		queued := fmt.Sprint("queued", jump)
		g.do("POST", "/_/endpoints/b", `{"action":"pause"}`).is(200)
		g.post(call("run", queued), "Reference: "+queued, "Wait: 0").is(202)
		jumpTo(jump + time.Minute)
		jumpTo(jump) // so a whole sweep has been made since the first
		if jump != 2*time.Hour {
			g.restart(settings)
		}
		g.do("POST", "/_/endpoints/b", `{"action":"resume"}`).is(200)

		g.poll(queued, "Wait: 60").is(200, "Call-State: done")
		g.post(call("run", "old"), "Reference: old", "Token: "+token).is(200, "Call-State: done")
		g.post(call("run", "in session"), "Token: "+token).is(200)
		g.post(call("sleep", "repeated", 0)).is(200)
		lookups := len(g.backend.RunsOf("lookup"))
		rpctest.Eventually(g, "two more lookups are made", func() bool {
			g.do("POST", "/_/calls/"+g.ids("/_/calls/?reference=lost")[0], `{"action":"verify"}`).is(200)
			return len(g.backend.RunsOf("lookup")) > lookups+1
		})
	}
	g.do("GET", "/b/calls/notified", "").is(200, "!parked")
	for name, runs := range map[string]int{"old": 1, "repeated": 1, "lost": 1, "later": 0} {
		g.expectRuns(name, runs)
	}
	if starts := strings.Count(g.log.String(), "is not where the store's time leads"); starts != 2 {
		g.Errorf("%d starts with a wrong clock were logged", starts)
	}
}
