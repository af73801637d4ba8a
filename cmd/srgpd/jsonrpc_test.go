//go:build unix

package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

// runScript runs a client from testdata, which checks its own answers. A Node script needs a package from npm.
func runScript(t *testing.T, script, npmPackage string, args ...string) {
	t.Helper()
	program := "python3"
	if npmPackage != "" {
		program = "node"
		if _, err := output(t, program, "-e", "require('"+npmPackage+"')"); err != nil {
			outside.Missing(t, "npm's "+npmPackage+" (run npm ci)")
		}
	}
	if printed, err := output(t, program, append([]string{filepath.Join("testdata", script)}, args...)...); err != nil {
		t.Errorf("%s: %v\n%s", script, err, printed)
	}
}

func gatewayWithLogin(p *process) string { return withLogin(strings.TrimPrefix(p.url, "http://")) }

func (s shop) testJSONRPC(t *testing.T) {
	initialised(t, "jsonrpc+http://"+s.Address+"/shop/", "dialect = 'tryton'", "credentials.pass_through = true")
	direct := withLogin(s.Address) + "/shop/"
	p := initialised(t, "jsonrpc+"+direct, "dialect = 'tryton'")
	runScript(t, "jsonrpc/same.py", "", "tryton", direct, gatewayWithLogin(p)+"/shop/")

	// Tryton's own clients speak 1.0, and get from either of its sides what they would get directly.
	for _, body := range []string{
		`{"id":3,"method":"model.ir.attachment.search_read","params":[[],0,1,null,["data"],{}]}`,
		`{"id":4,"method":"model.party.party.read","params":[[1],["absent"],{}]}`,
	} {
		want := rpctest.Do(t, "POST", direct, body, "Content-Type: application/json").Expect(t, 200)
		_, members, _ := strings.Cut(want.Body, ",")
		rpctest.Do(t, "POST", p.url+"/shop/", body, basicLogin).Expect(t, 200, members)
	}
	rpctest.Do(t, "POST", s.url, `{"id":5,"method":"model.ir.cron.search_read","params":[[["active","=",false],["next_call","=",`+
		`{"__class__":"datetime","year":2031,"month":2,"day":3,"hour":4,"minute":5,"second":6,"microsecond":0}]],0,1,null,["next_call"],{}]}`,
		basicLogin).Expect(t, 200, `"next_call":{"__class__":"datetime","year":2031,"month":2,"day":3,"hour":4`)

	const create = `{"jsonrpc":"2.0","id":1,"method":"model.sale.sale.create",` +
		`"params":[[{"reference":"BY-JSON","party":1,"company":1,"currency":1}],{"company":1}]}`
	rpctest.Do(t, "POST", p.url+"/shop/", "["+create+","+create+"]", basicLogin).Expect(t, 200, `"result":[`, "!error")
	rpctest.Do(t, "POST", p.url+"/shop/", createOrders(t, order("BY-JSON")), basicLogin).Expect(t, 200, "!fault")
	s.expectOrders(t, "BY-JSON", 1)
}

func TestAria2sJSONRPC(t *testing.T) {
	t.Parallel()
	address := rpctest.FreeAddress(t)
	startService(t, "aria2c", "--no-conf", "--enable-rpc", "--rpc-listen-port="+strings.Split(address, ":")[1], "--rpc-secret=s",
		"--dir="+t.TempDir(), "--enable-dht=false", "--disable-ipv6", "--no-proxy=127.0.0.1", "--quiet")
	p := initialised(t, "http://"+address+"/jsonrpc", "dialect = 'aria2'", "backend = 'jsonrpc+http://"+address+"/jsonrpc'")
	runScript(t, "jsonrpc/same.py", "", "aria2", "http://"+address+"/rpc", p.url+"/jsonrpc")
}

func TestNZBGetsJSONRPC(t *testing.T) {
	t.Parallel()
	server := servertest.StartNZBGet(t)
	p := initialised(t, withLogin(server.Address)+"/jsonrpc", "dialect = 'nzbget'", "credentials.check = 'version'")
	runScript(t, "jsonrpc/same.py", "", "nzbget", withLogin(server.Address)+"/xmlrpc", gatewayWithLogin(p)+"/jsonrpc")

	// NZBGet takes the first "method" that it finds, wherever that is, so it must not get this as it came.
	const hidden = `{"jsonrpc":"2.0","params":[{"method":"status"}],"method":"version","id":1}`
	rpctest.Do(t, "POST", p.url+"/jsonrpc", hidden, basicLogin).Expect(t, 200, `"result":"`)
	if n := server.Files(); n != 1 {
		t.Errorf("it has queued %d files", n)
	}
}

func TestJaysonCallsSupervisord(t *testing.T) {
	t.Parallel()
	address, _ := startSupervisor(t)
	p := configured(t, "[[endpoint]]\npath = '/rpc'\nbackend = 'xmlrpc+http://"+address+"/RPC2'\ndeny = ['supervisor.shutdown']\n"+
		"[[endpoint.method]]\nname = 'supervisor.startProcess'\nparams = ['name', 'wait']")
	runScript(t, "jsonrpc/jayson.cjs", "jayson", p.url+"/rpc")
}

func TestABatchSurvivesAKill(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL()).start()
	const batch = `[{"jsonrpc":"2.0","id":1,"method":"run","params":["before"]},` +
		`{"jsonrpc":"2.0","id":2,"method":"block","params":["during"]}]`
	cut := make(chan error)
	go func() {
		_, err := rpctest.Try(t.Context(), "POST", p.url+"/b", strings.NewReader(batch), "Reference: lot", "Order-Key: k")
		cut <- err
	}()
	<-backend.Blocked // which, in one line, is after the first member has ended
	p.kill()
	if <-cut == nil {
		t.Error("the batch was answered")
	}
	p.start()
	rpctest.Do(t, "POST", p.url+"/b", batch, "Reference: lot", "Order-Key: k").
		Expect(t, 200, `"id":1,"result":"`+backend.RunsOf("before")[0], `"id":2,"error":{"code":-32001`)
	if runs := backend.Runs(); len(runs["before"]) != 1 || len(runs["during"]) != 1 {
		t.Errorf("the backend ran %v", runs)
	}
}
