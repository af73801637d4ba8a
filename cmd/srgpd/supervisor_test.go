//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/outside"
	"github.com/srgpd/srgpd/internal/rpctest"
	"github.com/srgpd/srgpd/schema"
)

// startSupervisor runs a supervisord whose one program takes 5 seconds to start,
// and adds a line to the returned file each time that it does.
func startSupervisor(t *testing.T) (address, starts string) {
	program, dir, address := outside.Program(t, "supervisord"), t.TempDir(), rpctest.FreeAddress(t)
	settings := fmt.Sprintf(`[supervisord]
nodaemon = true
logfile = %[1]s/log
pidfile = %[1]s/pid
childlogdir = %[1]s
[inet_http_server]
port = %[2]s
[rpcinterface:supervisor]
supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface
[program:slow]
command = sh -c 'echo started >> %[1]s/starts; exec sleep 600'
autostart = false
startsecs = 5
`, dir, address)
	file := filepath.Join(dir, "supervisord.conf")
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), program, "-c", file)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that it stops its program
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	rpctest.Eventually(t, "supervisord answers", func() bool {
		_, err := rpctest.Try(t.Context(), "GET", "http://"+address+"/RPC2", nil)
		return err == nil
	})
	return address, filepath.Join(dir, "starts")
}

func TestSupervisord(t *testing.T) {
	t.Parallel()
	address, starts := startSupervisor(t)
	p := newProcess(t, "--endpoint", "/supervisor=xmlrpc+http://"+address+"/RPC2").start()
	do := func(verb, body string, headers ...string) rpctest.Answer {
		return rpctest.Do(t, verb, p.url+"/supervisor", body, headers...)
	}

	description := do("GET", "").Expect(t, 200, `<method name="supervisor.startProcess">`, "<help>Start a process\n\n@param string name")
	if err := schema.Validate([]byte(description.Body)); err != nil {
		t.Error(err)
	}
	do("GET", "", "Accept: text/html").Expect(t, 200, "supervisor.startProcess<span>(string, boolean) → boolean", "supervisor.getState<span>() → map")

	const start = `<call method="supervisor.startProcess"><string>slow</string></call>`
	do("POST", start, "Reference: start-1").Expect(t, 202, "Call-State: running")
	answer := do("POLL", "", "Reference: start-1", "Wait: 60").Expect(t, 200, "<boolean>true</boolean>")
	for range 2 {
		for verb, body := range map[string]string{"POST": start, "POLL": ""} {
			if again := do(verb, body, "Reference: start-1").Expect(t, 200); again.Body != answer.Body {
				t.Errorf("%s gave %s, not %s", verb, again.Body, answer.Body)
			}
		}
		p.restart()
	}
	do("POST", start, "Reference: start-2").Expect(t, 200, "ALREADY_STARTED")
	if log, err := os.ReadFile(starts); err != nil || strings.Count(string(log), "\n") != 1 {
		t.Errorf("the program's starts: %q, %v", log, err)
	}
}
