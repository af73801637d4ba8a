package daemon_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// listOf is the settings of an endpoint at /list.
func listOf(more string, backends ...*rpctest.Backend) string {
	var addresses []string
	for _, b := range backends {
		addresses = append(addresses, "'"+b.URL()+"'")
	}
	return fmt.Sprintf("[[endpoint]]\npath = '/list'\nbackend = [%s]\n%s", strings.Join(addresses, ", "), more)
}

// whichRan returns the backend that ran a call, and the other.
func whichRan(name string, a, b *rpctest.Backend) (own, other *rpctest.Backend) {
	if a.RunsOf(name) != nil {
		return a, b
	}
	return b, a
}

func TestATokenStaysWithItsAddress(t *testing.T) {
	a, b := rpctest.NewBackend(t), rpctest.NewBackend(t)
	g := start(t, "", listOf("", a, b))
	token := "Token: " + g.do("POST", "/list", call("run", "login"), "Token: new").is(200).Header.Get("Token")
	own, other := whichRan("login", a, b)
	added := rpctest.NewBackend(t)
	for _, change := range []func(string){g.reload, g.restart} {
		change(listOf("", other, added, own))
		for range 3 {
			g.do("POST", "/list", call("run", "in session"), token).is(200, "Call-State: done")
		}
	}

	own.Stop()
	g.do("POST", "/list", call("run", "in session"), token, "Reference: waits", "Wait: 0").is(202)
	g.await("/list/calls/waits", "it must stay with its address")
	rpctest.Eventually(t, "the address that was added takes other calls", func() bool {
		g.do("POST", "/list", xmlrpcCall("run", "free")).is(200, "!fault")
		return added.RunsOf("free") != nil
	})
	g.do("GET", "/_/health", "").is(200, `"/list":{"backend":"up"`, `"address":"`+own.URL()+`","backend":"down"`)
	own.Start()
	g.do("POLL", "/list", "", "Reference: waits", "Wait: 60").is(200, "Call-State: done")
	if runs := own.RunsOf("in session"); len(runs) != 7 {
		t.Errorf("its address ran %d of its 7 calls", len(runs))
	}
}

func TestAReloadDrainsAnAddress(t *testing.T) {
	a, b := rpctest.NewBackend(t), rpctest.NewBackend(t)
	g := start(t, "", listOf("", a, b))
	for _, reference := range []string{"first", "second"} {
		g.do("POST", "/list", call("block", "held"), "Reference: "+reference, "Wait: 0").is(202)
	}
	<-a.Blocked
	<-b.Blocked
	g.reload(listOf("", b))
	for range 3 {
		g.do("POST", "/list", call("run", "after")).is(200)
	}
	g.do("GET", "/_/health", "").is(200, `"address":"`+a.URL()+`","backend":"draining","running":1`)
	a.Release()
	b.Release()
	for _, reference := range []string{"first", "second"} {
		g.do("POLL", "/list", "", "Reference: "+reference, "Wait: 60").is(200, "Call-State: done")
	}
	g.do("GET", "/_/health", "").is(200, "!"+a.URL())
	if runs := a.Runs(); len(runs) != 1 {
		t.Errorf("the address that was taken out ran %v", runs)
	}
	g.do("GET", "/_/calls/", "").is(200, `"address":"`+a.URL())
	g.do("GET", "/list/calls/", "").is(200, "!address")
}

func TestOnlyItsOwnAddressCanProveACallAbsent(t *testing.T) {
	const verify = `[[endpoint.method]]
name = 'drop'
verify = {method = 'run', params = "['lookup']", ran = 'false', absent = 'true', quiet = '1s', then = 'release'}`
	a, b := rpctest.NewBackend(t), rpctest.NewBackend(t)
	g := start(t, "", listOf(strings.Replace(verify, "'1s'", "'1h'", 1), a, b))
	g.do("POST", "/list", call("drop", "lost"), "Reference: r", "Wait: 0").is(202)
	g.await("/list/calls/r", "it is not there yet")
	own, other := whichRan("lost", a, b)
	if runs := other.Runs(); len(runs) > 0 {
		t.Errorf("the other address ran %v", runs)
	}

	quietEnds := time.Now().Add(time.Second)
	own.Stop()
	g.restart(listOf(verify, other, own))
	hurry := func(what string, until func() bool) {
		rpctest.Eventually(t, what, func() bool {
			g.do("POST", "/_/calls/"+g.ids("/_/calls/?reference=r")[0], `{"action":"verify"}`)
			return until()
		})
	}
	hurry("quiet is over", func() bool { return time.Now().After(quietEnds) })
	lookups := len(other.RunsOf("lookup"))
	hurry("the other has been asked since", func() bool { return len(other.RunsOf("lookup")) > lookups+2 })
	g.do("GET", "/list/calls/r", "").is(200, `"verifying":true`, "another address does not have it")
	own.Start()
	hurry("it is released", func() bool { return strings.Contains(g.do("GET", "/list/calls/r", "").Body, `"verified":"released"`) })
}

func TestJSONBackendsMayHaveSeveralAddresses(t *testing.T) {
	var settings string
	for protocol, more := range map[string]string{"jsonrpc": "", "rest": "method = {name = 'm', http = {verb = 'POST', path = '/m', result = 'response.result'}}"} {
		serve := func(status int) string {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				request := struct{ ID json.RawMessage }{json.RawMessage("null")}
				_ = json.NewDecoder(r.Body).Decode(&request) // an API's request has none
				w.Header().Set("Content-Type", "application/json")
				w.WriteHeader(status)
				fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":"from %d"}`, request.ID, status)
			}))
			t.Cleanup(server.Close)
			return protocol + "+" + server.URL
		}
		settings += fmt.Sprintf("[[endpoint]]\npath = '/%s'\nbackend = [%q, %q]\nretry_on = [503]\n%s\n", protocol, serve(503), serve(200), more)
	}
	g := start(t, "", settings)
	for _, path := range []string{"/jsonrpc", "/rest", "/jsonrpc", "/rest"} {
		g.do("POST", path, call("m")).is(200, "from 200")
	}
	if down := strings.Count(g.do("GET", "/_/health", "").Body, `"backend":"down"`); down != 2 {
		t.Errorf("%d addresses are down", down)
	}
}

func TestABackendThatReplacesAnotherCannotProveACallAbsent(t *testing.T) {
	const verify = `[[endpoint.method]]
name = 'drop'
verify = {method = 'run', params = "['lookup']", ran = 'false', absent = 'true', quiet = '1ms', then = 'rerun'}`
	old, next := rpctest.NewBackend(t), rpctest.NewBackend(t)
	g := start(t, "", listOf("", old))
	g.do("POST", "/list", call("drop", "before the table"), "Reference: unknown").is(200, "Call-State: unknown")
	g.reload(listOf(strings.Replace(verify, "'1ms'", "'1h'", 1), old))
	g.do("POST", "/list", call("drop", "lost"), "Reference: verified", "Wait: 0").is(202)
	g.await("/list/calls/verified", "it is not there yet")

	g.restart(listOf(verify, next))
	for _, reference := range []string{"unknown", "verified"} {
		g.do("POST", "/_/calls/"+g.ids("/_/calls/?reference=" + reference)[0], `{"action":"verify"}`)
		g.do("POLL", "/list", "", "Reference: "+reference, "Wait: 60").is(200, "Call-State: unknown", "no longer in the settings")
	}
	if runs := next.Runs(); len(runs) > 0 {
		t.Errorf("the new backend ran %v", runs)
	}
}

func TestALostCallIsNotSentToAGatewayThatReplacesItsOwn(t *testing.T) {
	var requests [2]atomic.Int32
	var endpoints []string
	for i := range requests {
		server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
			requests[i].Add(1)
			panic(http.ErrAbortHandler)
		}))
		t.Cleanup(server.Close)
		endpoints = append(endpoints, "[[endpoint]]\npath = '/far'\nattempts = 20\nbackend = 'srgp+"+server.URL+"'")
	}
	g := start(t, "", endpoints[0])
	g.do("POST", "/far", call("run", "a"), "Reference: r", "Wait: 0").is(202)
	rpctest.Eventually(t, "it is lost", func() bool { return requests[0].Load() > 0 })
	g.restart(endpoints[1])
	g.do("POLL", "/far", "", "Reference: r", "Wait: 30").is(200, "Call-State: unknown")
	if n := requests[1].Load(); n > 0 {
		t.Errorf("the other gateway got %d requests", n)
	}
}
