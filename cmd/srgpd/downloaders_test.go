//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

func TestAria2(t *testing.T) {
	t.Parallel()
	dir, address := t.TempDir(), rpctest.FreeAddress(t)
	startService(t, "aria2c", "--no-conf", "--enable-rpc", "--rpc-listen-port="+strings.Split(address, ":")[1], "--rpc-secret=s", "--dir="+dir,
		"--enable-dht=false", "--disable-ipv6", "--no-proxy=127.0.0.1", "--quiet")
	files := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "the content") })
	p := initialised(t, "xmlrpc+http://"+address+"/rpc", "dialect = 'aria2'", "# reference_from = 'params[N]'") // params[0] is its secret
	post := func(body string, headers ...string) rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+"/rpc", body, headers...)
	}

	add := `<call method="aria2.addUri"><string>token:s</string><array><string>` + files.URL + `/file.txt</string></array></call>`
	first := post(add, "Reference: download-1").Expect(t, 200, "<string>")
	for range 2 {
		post(add, "Reference: download-1").Expect(t, 200, first.Body)
	}
	rpctest.Eventually(t, "the download ends", func() bool {
		return strings.Contains(post(rpctest.Call("aria2.getGlobalStat", "token:s")).Body, `"numActive":"0","numStopped":"1","numStoppedTotal":"1","numWaiting":"0"`)
	})
	if content, err := os.ReadFile(filepath.Join(dir, "file.txt")); err != nil || string(content) != "the content" || len(files.Got) != 1 {
		t.Errorf("%q, %v, after %d requests", content, err, len(files.Got))
	}

	// Written in the usual way, aria2 would drop both options in silence.
	post(rpctest.Call("aria2.changeGlobalOption", "token:s", map[string]any{"continue": true, "max-overall-download-limit": 5_000_000_000})).Expect(t, 200, `"OK"`)
	post(rpctest.Call("aria2.getGlobalOption", "token:s")).Expect(t, 200, `"continue":"true"`, `"max-overall-download-limit":"5000000000"`)
	post(rpctest.Call("aria2.tellActive", "token:s", []any{"gid", nil})).Expect(t, 400, "at params[1][1]: this dialect of XML-RPC cannot carry nil")
	testAria2sVerifyTable(t, p, files.URL)
	expectSizeLimit(t, p.url+"/rpc", "xmlrpc+http://"+address+"/rpc", 2<<20)
}

// expectSizeLimit checks that a server answers a call of the dialect's largest size,
// and drops one that is a byte larger, which the gateway at url therefore does not send.
func expectSizeLimit(t *testing.T, url, backend string, limit int) {
	ofSize := func(size int) string {
		call := xmlrpcCall(t, "nothing", "")
		return xmlrpcCall(t, "nothing", strings.Repeat("x", size-len(call)))
	}
	rpctest.Do(t, "POST", url, ofSize(limit)).Expect(t, 200, "faultCode", "!-32001")
	rpctest.Do(t, "POST", url, ofSize(limit+1)).Expect(t, 413, "max_request")
	unlimited := newProcess(t, "--endpoint", "/rpc="+backend).start()
	rpctest.Do(t, "POST", unlimited.url+"/rpc", ofSize(limit+1)).Expect(t, 200, "-32001")
}

func TestRTorrent(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"scgi", "scgi+unix"} {
		dir, address := shortTempDir(t), rpctest.FreeAddress(t)
		listen := "open_port"
		if scheme == "scgi+unix" {
			listen, address = "open_local", filepath.Join(dir, "socket")
		}
		startService(t, "rtorrent", "-n", "-o", "import="+rpctest.WriteFile(t, filepath.Join(dir, "rc"), fmt.Sprintf(`system.daemon.set = true
directory.default.set = %s
dht.mode.set = disable
protocol.pex.set = no
trackers.use_udp.set = no
network.port_open.set = no
network.bind_address.set = 127.0.0.1
network.scgi.%s = %s
`, dir, listen, address)))
		p := initialised(t, scheme+"://"+address, "dialect = 'rtorrent'")
		post := func(body string) rpctest.Answer { return rpctest.Do(t, "POST", p.url+"/RPC2", body, "Wait: 60") }

		const wide = "9007199254740993" // which a float cannot hold
		post(`<call method="system.file.max_size.set"><string/><int>`+wide+`</int></call>`).Expect(t, 200, "<response")
		post(`<call method="system.file.max_size"/>`).Expect(t, 200, "<int>"+wide+"</int>")
		post(rpctest.Call("system.file.max_size")).Expect(t, 200, `{"$int":"`+wide+`"}`)
		post(rpctest.Call("system.file.allocate.set", "", true)).Expect(t, 200, `{"response":`)
		post("<methodCall><methodName>system.file.allocate</methodName><params/></methodCall>").Expect(t, 200, "<i8>1</i8>")
		post(rpctest.Call("cat", "", 1.5)).Expect(t, 400, "at params[1]: this dialect of XML-RPC cannot carry a float")
		expectSizeLimit(t, p.url+"/RPC2", scheme+"://"+address, 2<<20)
	}
}

func TestNZBGet(t *testing.T) {
	t.Parallel()
	server := servertest.StartNZBGet(t)
	lines := []string{"dialect = 'nzbget'", "credentials.check = 'version'"}
	initialised(t, "http://"+server.Address+"/xmlrpc", lines...)
	initialised(t, "http://"+server.Address+"/"+servertest.User+":"+servertest.Password+"/xmlrpc", lines...)
	p := initialised(t, withLogin(server.Address)+"/xmlrpc", lines...)
	post := func(body string) rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+"/xmlrpc", body, basicLogin, "Wait: 60")
	}

	// The file is past the limits of aria2 and rTorrent, and is binary, which NZBGet takes only as text.
	nzb := `<nzb><file subject="a"><groups><group>a</group></groups><segments><segment bytes="1" number="1">a@b</segment></segments></file>` +
		strings.Repeat(" ", 3<<20) + "</nzb>"
	add := rpctest.Call("append", "a.nzb", map[string]any{"$binary": []byte(nzb)}, "", 0, false, true, "", 0, "all")
	for range 2 {
		post(add).Expect(t, 200, `{"response":1}`)
	}
	if n := server.Files(); n != 1 {
		t.Errorf("it has queued %d files", n)
	}
	post(rpctest.Call("listgroups", 0)).Expect(t, 200, `"NZBName":"a"`)
	post(rpctest.Call("rate", 1<<32)).Expect(t, 400, "at params[0]: this dialect of XML-RPC cannot carry")
}
