//go:build unix

package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// configured starts a daemon with a settings file.
func configured(t *testing.T, settings string) *process {
	p := newProcess(t)
	p.args = []string{"--config", rpctest.WriteFile(t, filepath.Join(p.dir, "srgpd.toml"), settings)}
	return p.start()
}

// output runs a program to its end, and returns all that it printed.
func output(t *testing.T, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(t.Context(), outside.Program(t, program), args...)
	cmd.Env = append(os.Environ(), "TZ=UTC", "PYTHONUTF8=1")
	text, err := cmd.CombinedOutput()
	return string(text), err
}

func TestUnchangedClientsGetWhatTheyGotDirectly(t *testing.T) {
	t.Parallel()
	// It has the demo's methods, and writes integers of any size.
	backend := startPython(t, `
from xmlrpc.client import Fault, Marshaller
from xmlrpc.server import SimpleXMLRPCServer
Marshaller.dispatch[int] = lambda _, n, write: write("<value><{0}>{1}</{0}></value>".format("int" if n.bit_length() < 33 else "i8", n))
def echo(value):
    "Returns its argument."
    return value
def fail():
    raise Fault(1, "demo.fail always fails")
server = SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False, allow_none=True)
server.register_function(echo, "demo.echo")
server.register_function(fail, "demo.fail")
server.register_introspection_functions()
server.register_multicall_functions()`)
	far := configured(t, "demo = true\n[[endpoint]]\npath = '/relayed'\nbackend = '"+backend+"'\n"+
		"[[endpoint]]\npath = '/checked'\nbackend = '"+backend+"'\ndialect = 'python'\nrepair = true\ndeny = ['other']")
	near := newProcess(t, "--endpoint", "/converted=srgp+"+far.url+"/relayed").start()

	for _, client := range []struct{ program, script, library, lacking, sample string }{
		{"python3", "client.py", "-c|import xmlrpc.client", "xmlrpc.client", `b'\x00\xff'`},
		{"perl", "client.pl", "-MRPC::XML|-e|1", "Perl's RPC::XML", `i8 "9007199254740993"`},
		{"php", "client.php", "-r|exit(extension_loaded('xmlrpc') ? 0 : 1);", "PHP's xmlrpc extension", `s:8:"datetime"`},
		{"node", "client.cjs", "-e|require('xmlrpc')", "npm's xmlrpc (run npm ci)", "<Buffer 00 ff>"},
	} {
		t.Run(client.program, func(t *testing.T) {
			if _, err := output(t, client.program, strings.Split(client.library, "|")...); err != nil {
				outside.Missing(t, client.lacking)
			}
			script := filepath.Join("testdata", "clients", client.script)
			direct, err := output(t, client.program, script, strings.TrimPrefix(backend, "xmlrpc+"))
			if err != nil || !strings.Contains(direct, client.sample) || !strings.Contains(direct, "\nfault 1 demo.fail always fails\n") {
				t.Fatalf("directly: %v\n%s", err, direct)
			}
			for _, url := range []string{far.url + "/relayed", far.url + "/checked", far.url + "/demo", near.url + "/converted"} {
				if got, err := output(t, client.program, script, url); err != nil || got != direct {
					t.Errorf("%s: %v\n%s\nand directly:\n%s", url, err, got, direct)
				}
			}
		})
	}
}

// Python's client sends a call again, unasked, when its connection drops.
func TestDedupeAbsorbsPythonsResend(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := configured(t, "[[endpoint]]\npath = '/without'\nbackend = '"+backend.URL()+"'\n"+
		"[[endpoint]]\npath = '/with'\nbackend = '"+backend.URL()+"'\n[[endpoint.method]]\nname = 'run'\ndedupe = '30s'")
	var requests atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		answer := rpctest.Do(t, "POST", p.url+r.URL.Path, string(body))
		if requests.Add(1)%2 == 1 {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, answer.Body)
	}))
	defer proxy.Close()
	for name, want := range map[string]int{"with": 1, "without": 2} {
		got, err := output(t, "python3", "-c", "import sys, xmlrpc.client as x; print(x.ServerProxy(sys.argv[1]).run(sys.argv[2]))", proxy.URL+"/"+name, name)
		if runs := backend.RunsOf(name); err != nil || len(runs) != want || got != runs[want-1]+"\n" {
			t.Errorf("%s dedupe: %d runs, and %q, %v", name, len(runs), got, err)
		}
	}
}
