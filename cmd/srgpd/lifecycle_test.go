//go:build unix

package main

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func (p *process) terminate() {
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		p.t.Fatal(err)
	}
}

func (p *process) beginDrain() {
	p.terminate()
	rpctest.Eventually(p.t, "it drains", func() bool {
		return strings.Contains(rpctest.Do(p.t, "GET", p.url+"/_/health", "").Body, "draining")
	})
}

func TestSigtermDrains(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL(), "--log-format", "json").start()
	answered := make(chan rpctest.Answer)
	go func() {
		answered <- rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("block", "a"), "Reference: a", "Wait: 60")
	}()
	<-backend.Blocked
	p.beginDrain()
	rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("run", "b"), "Reference: b").Expect(t, 503, "Retry-After: 1", "shutting down")
	rpctest.Do(t, "POLL", p.url+"/b", "", "Reference: a").Expect(t, 202)
	backend.Release()
	answer := (<-answered).Expect(t, 200, "Call-State: done")
	if err := p.wait(); err != nil || !strings.Contains(p.log(), `"msg":"stopped"`) {
		t.Errorf("it ended with %v", err)
	}
	rpctest.Do(t, "POLL", p.start().url+"/b", "", "Reference: a").Expect(t, 200, answer.Body)
	rpctest.Do(t, "POLL", p.url+"/b", "", "Reference: b").Expect(t, 400)
}

func TestASecondSignalEndsTheDrain(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL())
	p.env = []string{"SRGPD_DRAIN=1h"}
	rpctest.Do(t, "POST", p.start().url+"/b", rpctest.Call("block", "a"), "Reference: a", "Wait: 0").Expect(t, 202)
	<-backend.Blocked
	p.beginDrain()
	p.terminate()
	if err := p.wait(); err != nil {
		t.Error(err)
	}
	rpctest.Do(t, "POLL", p.start().url+"/b", "", "Reference: a").Expect(t, 200, "Call-State: unknown", "shut down before")
}

func TestCommandsThatEndAtOnce(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "--demo").start()
	misspelt := filepath.Join(p.dir, "srgpd.toml")
	if err := os.WriteFile(misspelt, []byte("demo = true\nlisen = 1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	locked := "xmlrpc+" + rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) }).URL
	passing := filepath.Join(p.dir, "passing.toml")
	if err := os.WriteFile(passing, []byte("[[endpoint]]\npath = '/x'\ncredentials.pass_through = true\nbackend = '"+locked+"'"), 0o600); err != nil {
		t.Fatal(err)
	}
	address := strings.TrimPrefix(p.url, "http://")
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"serve", "--demo", "--listen", address}, 1, "another srgpd is using " + p.data()},
		{[]string{"serve", "--demo", "--listen", address, "--data", t.TempDir()}, 1, "address already in use"},
		{[]string{"serve"}, 1, "there is no endpoint"},
		{[]string{"check", "--demo", "--listen", "0.0.0.0:0"}, 1, "--allow-anonymous"},
		{[]string{"check", "--demo", "--listen", "0.0.0.0:0", "--allow-anonymous"}, 0, "is valid"},
		{[]string{"check", misspelt}, 1, `srgpd.toml:2: unknown key "lisen"; the nearest known key is "listen"`},
		{[]string{"check", "--demo", "--probe"}, 0, "/demo answers, and lists 6 methods"},
		{[]string{"check", "--probe", "--endpoint", "/x=xmlrpc+http://u:secret@" + address + "/nothing"}, 1, "/x: the backend answered HTTP 404"},
		{[]string{"check", "--probe", passing}, 0, "/x answers, and wants the credentials"},
		{[]string{"check", "--probe", "--endpoint", "/x=" + locked}, 1, "/x: the backend answered HTTP 401"},
		{[]string{"keygen", "--notify"}, 0, "whsec_"},
		{[]string{"keygen", "a b"}, 1, "a client's name"},
		{[]string{"--version"}, 0, "srgpd "},
	} {
		cmd := p.command(c.args...)
		output, _ := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != c.code || !strings.Contains(string(output), c.want) || strings.Contains(string(output), "secret") {
			t.Errorf("%v: exit code %d, with\n%s", c.args, cmd.ProcessState.ExitCode(), output)
		}
	}
	rpctest.Do(t, "POST", p.url+"/demo", rpctest.Call("demo.counter"), "Reference: r").Expect(t, 200, `{"response":1}`)
}

func TestKeygenPrintsSettingsThatAcceptItsKey(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	var settings strings.Builder
	keygen := p.command("keygen", "billing")
	keygen.Stderr = &settings
	output, err := keygen.Output()
	key := strings.TrimSpace(string(output))
	if err != nil || strings.Contains(settings.String(), key) {
		t.Fatalf("%v, with %s", err, &settings)
	}
	p.args = []string{"--demo", "--config", rpctest.WriteFile(t, filepath.Join(p.dir, "srgpd.toml"), settings.String())}
	rpctest.Do(t, "GET", p.start().url+"/demo", "", "Authorization: Bearer "+key).Expect(t, 200)
	rpctest.Do(t, "GET", p.url+"/demo", "", "Authorization: Bearer "+strings.Split(settings.String(), `"`)[5]).Expect(t, 403)
}

// check dials nothing without --probe.
func TestAProxyInTheEnvironmentIsNotIgnoredInSilence(t *testing.T) {
	p := newProcess(t)
	file := rpctest.WriteFile(t, filepath.Join(p.dir, "srgpd.toml"), "endpoint = [{path = '/far', backend = 'xmlrpc+https://far.invalid/'}, {path = '/near', backend = 'xmlrpc+https://near.invalid/'},"+
		"{path = '/via', backend = 'xmlrpc+https://far.invalid/', via_proxy = 'env:HTTPS_PROXY'}]")
	p.env = []string{"HTTPS_PROXY=user:hunter2@127.0.0.1:1", "NO_PROXY=near.invalid"}
	p.order(0, []string{"check", file}, `HTTPS_PROXY is set, and the backend of /far is dialled directly: set via_proxy = "env:HTTPS_PROXY"`,
		"!backend of /near", "!backend of /via", "!hunter2")
}
