//go:build unix

package main

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestOneOfTwoSupervisordsIsStopped(t *testing.T) {
	t.Parallel()
	first, _ := startSupervisor(t)
	second, _ := startSupervisor(t)
	// Nothing is idempotent, so no lost call could be hidden by a resend.
	p := configured(t, fmt.Sprintf("[[endpoint]]\npath = '/b'\nidempotent = []\nbackend = ['xmlrpc+http://%s', 'xmlrpc+http://%s']", first, second))
	// answers counts the supervisords that have answered some calls, which must all be done.
	answers := func(round string) int {
		var pids sync.Map
		var callers sync.WaitGroup
		for i := range 4 {
			callers.Go(func() {
				for n := range 25 {
					headers := []string{"Wait: 60", fmt.Sprint("Reference: ", round, i, "-", n)}
					answer := rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("supervisor.getPID"), headers[:1+n%2]...)
					pids.Store(answer.Expect(t, 200, "Call-State: done", "!fault").Body, true)
				}
			})
		}
		callers.Wait()
		count := 0
		for range pids.Range {
			count++
		}
		return count
	}

	both := answers("before")
	rpctest.Do(t, "POST", "http://"+first+"/RPC2", "<methodCall><methodName>supervisor.shutdown</methodName></methodCall>").Expect(t, 200)
	rpctest.Eventually(t, "it has stopped", func() bool {
		_, err := rpctest.Try(t.Context(), "GET", "http://"+first+"/RPC2", nil)
		return err != nil && strings.Contains(err.Error(), "refused")
	})
	if one := answers("after"); both != 2 || one != 1 {
		t.Errorf("%d answered before, and %d after", both, one)
	}
	rpctest.Do(t, "GET", p.url+"/_/health", "").Expect(t, 200, `"/b":{"backend":"up"`, first+`/RPC2","backend":"down"`, second+`/RPC2","backend":"up"`)
	rpctest.Do(t, "GET", p.url+"/_/metrics", "").Expect(t, 200, `srgpd_calls_total{endpoint="/b",state="unknown"} 0`,
		`srgpd_address_up{address="xmlrpc+http://`+first+`/RPC2",endpoint="/b"} 0`, `srgpd_backend_up{endpoint="/b"} 1`)
	p.order(1, append([]string{"check", "--probe"}, p.args...), second+"/RPC2 answers", "/b at xmlrpc+http://"+first+"/RPC2: ")

	b := newBrowser(t)
	b.do(chromedp.Navigate(p.url + "/_/console"))
	b.sees(".addresses li:first-child", first, "down", "refused")
	b.sees(".addresses li:last-child", second, "up", "0 running")
	b.screenshot("addresses")
}

// The gateway is killed with a call running at each of two SRGP servers, which know nothing of each other's References.
func TestALostCallIsAskedForAtItsOwnAddress(t *testing.T) {
	t.Parallel()
	type lab struct {
		*testing.T
		database string
	}
	onEachStore(t, map[string]func(lab){"after a kill": func(l lab) {
		backend := rpctest.NewBackend(l)
		servers := startCluster(l.T, "", 2, endpointFor(backend.URL(), ""))
		settings := func(first, second *process) string {
			return fmt.Sprintf("lease = '4s'\n[[endpoint]]\npath = '/b'\nbackend = ['srgp+%s/b', 'srgp+%s/b']", first.url, second.url)
		}
		gateway := startCluster(l.T, l.database, 1, settings(servers[0], servers[1]))[0]
		names := []string{"a", "b", "c", "d", "e", "f"}
		for _, name := range names {
			gateway.keepAsking("HTTP 202", "POST", rpctest.Call("block", name), "Reference: "+name, "Wait: 0")
			<-backend.Blocked
		}
		gateway.kill()
		backend.Release()
		rpctest.WriteFile(l, gateway.args[1], settings(servers[1], servers[0]))
		gateway.start()
		for _, name := range names {
			gateway.keepAsking("Call-State: done", "POLL", "", "Reference: "+name)
			if runs := backend.RunsOf(name); len(runs) != 1 {
				l.Errorf("%s ran %d times", name, len(runs))
			}
		}
	}}, func(t *testing.T, database string) lab { return lab{t, database} })
}

// With no verify table, a call's address is not stored before it is sent, so a kill leaves none.
func TestACallThatWasKilledOnAListIsNotProvenAbsentByOneAddress(t *testing.T) {
	t.Parallel()
	type lab struct {
		*testing.T
		database string
	}
	const table = `[[endpoint.method]]
name = 'block'
verify = {method = 'run', params = "['lookup']", ran = 'false', absent = 'true', quiet = '1ms', then = 'rerun'}`
	onEachStore(t, map[string]func(lab){"after a kill": func(l lab) {
		listed, next := rpctest.NewBackend(l), rpctest.NewBackend(l)
		const start = "lease = '4s'\n[[endpoint]]\npath = '/b'\n"
		gateway := startCluster(l.T, l.database, 1, start+fmt.Sprintf("backend = ['%s', '%[1]s/other']", listed.URL()))[0]
		gateway.keepAsking("HTTP 202", "POST", rpctest.Call("block", "a"), "Reference: a", "Wait: 0")
		<-listed.Blocked
		gateway.kill()
		rpctest.WriteFile(l, gateway.args[1], start+"backend = '"+next.URL()+"'\n"+table)
		gateway.start()
		gateway.keepAsking("Call-State: unknown", "POLL", "", "Reference: a")
		gateway.order(0, []string{"resolve", "a", "--verify"})
		gateway.keepAsking("which of several it went to was not recorded", "POLL", "", "Reference: a", "Wait: 0")
		if runs := next.RunsOf("a"); len(runs) > 0 {
			l.Errorf("the new backend ran it %d times", len(runs))
		}
	}}, func(t *testing.T, database string) lab { return lab{t, database} })
}
