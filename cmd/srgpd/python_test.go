//go:build unix

package main

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// startPython runs a script that makes an XML-RPC server called server, and
// returns that as a backend.
func startPython(t *testing.T, script string) string {
	server := exec.CommandContext(t.Context(), outside.Program(t, "python3"), "-c", script+`
print(server.server_address[1], flush=True)
server.serve_forever()`)
	out, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	var port int
	if err == nil {
		t.Cleanup(func() { _ = server.Wait() })
		_, err = fmt.Fscan(out, &port)
	}
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("xmlrpc+http://127.0.0.1:%d/RPC2", port)
}

func TestPythonServerAndClient(t *testing.T) {
	t.Parallel()
	backend := startPython(t, `
from xmlrpc.server import SimpleXMLRPCServer
def add(a, b):
    "Adds two things."
    return a + b
server = SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False)
server.register_function(add)
server.register_introspection_functions()
server.register_multicall_functions()`)
	p := newProcess(t, "--endpoint", "/py="+backend).start()
	rpctest.Do(t, "GET", p.url+"/py", "").Expect(t, 200, "<method name=\"add\">\n    <help>Adds two things.</help>\n  </method>")
	long := strings.Repeat("é", 2000) // which Python compresses
	rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("add", long, "!")).Expect(t, 200, long+"!")

	output, err := exec.CommandContext(t.Context(), "python3", "-c",
		`import sys, xmlrpc.client as x; print(x.ServerProxy(sys.argv[1]).add([1], [2.5, {"a": True}]))`, p.url+"/py").CombinedOutput()
	if err != nil || string(output) != "[1, 2.5, {'a': True}]\n" {
		t.Errorf("%s: %v", output, err)
	}
}
