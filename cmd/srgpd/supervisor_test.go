//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/schema"
)

// startSupervisor runs a supervisord on a port, and with a password on the socket
// in dir. Its program slow takes 5 seconds to start, and adds a line to the file
// starts each time that it does; colour writes escapes to its log.
func startSupervisor(t *testing.T) (address, dir string) {
	dir, address = shortTempDir(t), rpctest.FreeAddress(t)
	startService(t, "supervisord", "-c", rpctest.WriteFile(t, filepath.Join(dir, "supervisord.conf"), fmt.Sprintf(`[supervisord]
nodaemon = true
logfile = %[1]s/log
pidfile = %[1]s/pid
childlogdir = %[1]s
[inet_http_server]
port = %[2]s
[unix_http_server]
file = %[1]s/socket
username = me
password = hunter2
[rpcinterface:supervisor]
supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface
[program:slow]
command = sh -c 'echo started >> %[1]s/starts; exec sleep 600'
autostart = false
startsecs = 5
[program:colour]
command = sh -c 'printf "\033[31mred\033[0m and plain\n"; exec sleep 600'
autostart = false
startsecs = 1
`, dir, address)))
	rpctest.Eventually(t, "supervisord answers", func() bool {
		_, err := rpctest.Try(t.Context(), "GET", "http://"+address+"/RPC2", nil)
		return err == nil
	})
	return address, dir
}

func TestSupervisord(t *testing.T) {
	t.Parallel()
	address, dir := startSupervisor(t)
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
	if log, err := os.ReadFile(filepath.Join(dir, "starts")); err != nil || strings.Count(string(log), "\n") != 1 {
		t.Errorf("the program's starts: %q, %v", log, err)
	}
}

func TestSupervisorctl(t *testing.T) {
	t.Parallel()
	address, dir := startSupervisor(t)
	p := initialised(t, "xmlrpc+unix://me:hunter2@"+dir+"/socket", "dialect = 'supervisord'", "repair = true", "credentials.pass_through = true")
	unrepaired := newProcess(t, "--endpoint", "/RPC2=xmlrpc+http://"+address).start()
	settings := rpctest.WriteFile(t, filepath.Join(dir, "ctl.conf"), "[supervisorctl]\n")
	for _, c := range []struct{ url, password, command, want string }{
		{p.url, "hunter2", "start colour", "colour: started"},
		{p.url, "hunter2", "status colour", "RUNNING"},
		{p.url, "hunter2", "tail colour", "\uFFFD[31mred\uFFFD[0m and plain"},
		{"http://" + address, "", "tail colour", "not well-formed (invalid token)"},
		{unrepaired.url, "", "tail colour", "not well-formed (invalid token)"},
		{p.url, "wrong", "stop colour", "Server requires authentication"},
		{p.url, "hunter2", "stop colour", "colour: stopped"},
		{p.url, "hunter2", "stop colour", "colour: ERROR (not running)"},
	} {
		args := append([]string{"-c", settings, "-s", c.url, "-u", "me", "-p", c.password}, strings.Fields(c.command)...)
		if got, _ := output(t, "supervisorctl", args...); !strings.Contains(got, c.want) {
			t.Errorf("%s at %s: got %q, want %q", c.command, c.url, got, c.want)
		}
	}

	// Written as i8, supervisord would take the length for a string.
	credentials := "Authorization: Basic bWU6aHVudGVyMg=="
	rpctest.Do(t, "POST", p.url+"/RPC2", rpctest.Call("supervisor.readProcessStdoutLog", "colour", 0, 1<<31), credentials).Expect(t, 200, `"\u001b[31mred`)
	rpctest.Do(t, "GET", p.url+"/RPC2", "", credentials).Expect(t, 200, "supervisor.getState")
	rpctest.Do(t, "GET", p.url+"/RPC2", "").Expect(t, 403, "!supervisor.getState")
}
