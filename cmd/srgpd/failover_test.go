//go:build unix

package main

import (
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// keepAsking repeats a request to /b until its answer has a text.
func (p *process) keepAsking(want, verb, body string, headers ...string) {
	p.t.Helper()
	rpctest.Eventually(p.t, strings.Join(headers, ", ")+" gets "+want, func() bool {
		return strings.Contains(rpctest.Do(p.t, verb, p.url+"/b", body, headers...).String(), want)
	})
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	rpctest.Eventually(p.t, "the log says "+text, func() bool { return strings.Contains(p.log(), text) })
}

func TestTheSynchronousStandbyStops(t *testing.T) {
	t.Parallel()
	backend, primary := rpctest.NewBackend(t), pgtest.Start(t, "fsync=off")
	standby := primary.Standby()
	primary.WaitForStandby()
	d := startCluster(t, pgtest.URL(standby, primary), 1, endpointFor(backend.URL(), "concurrency = 1"))[0]
	rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("block", "first"), "Reference: first", "Wait: 0").Expect(t, 202)
	rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("run", "second"), "Reference: second", "Wait: 0").Expect(t, 202)
	<-backend.Blocked
	standby.Stop(syscall.SIGINT)
	backend.Release()

	// Somebody cancels the commits that wait, so the primary alone has the answer.
	primary.Await(`SELECT count(pg_cancel_backend(pid)) >= 0 AND EXISTS (SELECT FROM srgpd_calls WHERE state = 3)
		FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)
	for _, path := range []string{"/b/calls/first", "/_/calls/"} {
		rpctest.Do(t, "GET", d.url+path, "").Expect(t, 503, "!done")
	}
	rpctest.Do(t, "POLL", d.url+"/b", "", "Reference: first").Expect(t, 503, "synchronous standby")
	rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("run", "third"), "Reference: third").Expect(t, 503)
	if runs := backend.Runs(); len(runs) != 1 {
		t.Errorf("without the standby, the backend was sent %v", runs)
	}

	primary.Stop(syscall.SIGQUIT)
	standby.Resume()
	standby.Promote()
	d.keepAsking(backend.RunsOf("first")[0], "POLL", "", "Reference: first")
	d.keepAsking("Call-State: done", "POLL", "", "Reference: second")
	d.awaitLog("has lost no write")
	if runs := backend.Runs(); len(runs) != 2 || len(runs["first"]) != 1 || len(runs["second"]) != 1 {
		t.Errorf("the backend ran %v", runs)
	}
}

func TestAFailoverToAReplicaThatLags(t *testing.T) {
	t.Parallel()
	for name, restart := range map[string]bool{"while the daemon runs": false, "and the daemon is restarted": true} {
		t.Run(name, func(t *testing.T) { t.Parallel(); testLaggingReplica(t, restart) })
	}
}

func testLaggingReplica(t *testing.T, restart bool) {
	backend, primary := rpctest.NewBackend(t), pgtest.Start(t, "fsync=off")
	standby := primary.Standby()
	d := startCluster(t, pgtest.URL(primary, standby), 1, endpointFor(backend.URL(), ""))[0]
	d.order(0, []string{"pause", "b"})
	rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("run", "queued"), "Reference: queued", "Wait: 0").Expect(t, 202)
	standby.CatchUp(primary)
	standby.Stop(syscall.SIGINT)
	d.order(0, []string{"resume", "b"})
	d.keepAsking("Call-State: done", "POLL", "", "Reference: queued")
	waiter := make(chan rpctest.Answer, 1)
	if restart {
		d.kill()
	} else {
		go func() {
			waiter <- rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("block", "lost"), "Reference: lost", "Wait: 120")
		}()
		<-backend.Blocked
	}

	primary.Stop(syscall.SIGQUIT)
	standby.Resume()
	standby.Promote()
	if restart {
		d.env = append(d.env, "SRGPD_LEASE=4s") // which is how long it waits for the node that it was
		d.start()
	} else {
		(<-waiter).Expect(t, 500, "!withdrawn")
	}
	d.keepAsking("Call-State: unknown", "POLL", "", "Reference: queued")
	d.awaitLog("may have lost writes")
	d.order(0, []string{"audit"}, "failover")
	d.order(0, []string{"resume", "b"})
	d.keepAsking("Call-State: done", "POST", rpctest.Call("run", "new"), "Reference: new")
	if runs := backend.RunsOf("queued"); len(runs) != 1 {
		t.Errorf("the queued call ran %d times", len(runs))
	}
}

// Nothing but the end of the lease can bring these answers, since the database stays frozen until they have come.
func TestAFrozenDatabase(t *testing.T) {
	t.Parallel()
	backend, server := rpctest.NewBackend(t), pgtest.Start(t, "fsync=off")
	d := startCluster(t, pgtest.URL(server), 1, "lease = '4s'\n"+endpointFor(backend.URL(), ""))[0]
	d.keepAsking("Call-State: done", "POST", rpctest.Call("run", "before"), "Reference: before")
	thaw := server.Freeze()
	rpctest.Do(t, "POST", d.url+"/b", rpctest.Call("run", "during"), "Reference: during", "Wait: 1").Expect(t, 503, "does not answer")
	rpctest.Do(t, "POLL", d.url+"/b", "", "Reference: before").Expect(t, 503, "does not answer")
	rpctest.Do(t, "GET", d.url+"/_/ready", "").Expect(t, 503)
	rpctest.Do(t, "GET", d.url+"/_/health", "").Expect(t, 200, "no database")
	thaw()
	d.keepAsking("Call-State: done", "POST", rpctest.Call("run", "during"), "Reference: during")
	d.awaitLog("answers again")
	if runs := backend.RunsOf("during"); len(runs) != 1 {
		t.Errorf("the call ran %d times", len(runs))
	}
}
