//go:build unix

package main

import (
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// startService runs a program until the test ends.
func startService(t *testing.T, program string, args ...string) {
	cmd := exec.CommandContext(t.Context(), outside.Program(t, program), args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it stops its children
	cmd.WaitDelay = 10 * time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
}

// shortTempDir is for Unix sockets, whose paths have about a hundred bytes at most.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "srgpd") //nolint:usetesting // t.TempDir has the test's name in it
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// initialised starts a daemon on what srgpd init prints once the service is up. That
// must be short, have each of the lines, and draw no complaint from srgpd check.
func initialised(t *testing.T, backend string, lines ...string) *process {
	var settings []byte
	var progress strings.Builder
	rpctest.Eventually(t, "the service answers srgpd init", func() bool {
		cmd := newProcess(t).command("init", backend, "--key-file", filepath.Join(t.TempDir(), "key"))
		cmd.Stderr = &progress
		var err error
		settings, err = cmd.Output()
		return err == nil
	})
	text := string(settings)
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line+"\n") {
			t.Errorf("want %q in:\n%s", line, text)
		}
	}
	if strings.Contains(text+progress.String(), "hunter2") || !strings.HasPrefix(progress.String(), "Asking") {
		t.Errorf("want progress, and no password, in:\n%s%s", &progress, text)
	}
	if strings.Count(text, "\n") > 60 || strings.Contains(text, "USER:PASSWORD@") {
		t.Errorf("want a short file, that asks for nothing:\n%s", text)
	}
	p := configured(t, text)
	report, err := p.command(append([]string{"check", "--probe"}, p.args...)...).CombinedOutput()
	if err != nil || strings.Contains(string(report), "warning") {
		t.Errorf("srgpd check: %v\n%s", err, report)
	}
	return p
}

// basicLogin is the header for the login that all of servertest's servers have.
var basicLogin = "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(servertest.User+":"+servertest.Password))

// withLogin makes a URL of HOST:PORT.
func withLogin(address string) string {
	return "http://" + servertest.User + ":" + servertest.Password + "@" + address
}

func xmlrpcCall(t *testing.T, method string, params ...any) string {
	values, err := xpc.Marshal(append([]any{}, params...))
	if err != nil {
		t.Fatal(err)
	}
	body, err := xmlrpc.Encoder{}.Encode(&xpc.Call{Method: method, Params: values.(xpc.Array)})
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

// curl posts XML with servertest's login, and returns the answer, or why there was none.
func curl(t *testing.T, url, body string, flags ...string) string {
	printed, _ := output(t, "curl", append(flags, "--silent", "--show-error", "--fail-with-body", "--noproxy", "*",
		"--user", servertest.User+":"+servertest.Password, "--header", "Content-Type: text/xml", "--data-binary", body, url)...)
	return printed
}
