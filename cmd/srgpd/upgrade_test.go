//go:build unix

package main

import (
	"bytes"
	"cmp"
	"crypto/x509/pkix"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/failpoint"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

var (
	upgrades    = flag.Int("upgrades", 3, "how often TestUpgrades replaces the daemon under load")
	upgradeLong = flag.Duration("upgrade-long-call", 500*time.Millisecond, "how long its longest calls take")
)

// lineage is a daemon, and the processes that replace it. They share a log, and a process group.
type lineage struct {
	*process
	backend *rpctest.Backend
	file    string
	// link is the program's path, and pid the newest process.
	link string
	pid  int
}

// newLineage has /b, /guarded with dedupe, and /one with a concurrency of 1. It does not start yet.
func newLineage(t *testing.T, database, settings string) *lineage {
	l := &lineage{process: newProcess(t), backend: rpctest.NewBackend(t)}
	l.file = rpctest.WriteFile(t, filepath.Join(l.dir, "srgpd.toml"), fmt.Sprintf(`wait = '1m'
%s
[[endpoint]]
path = '/b'
backend = %[2]q
[[endpoint]]
path = '/guarded'
backend = %[2]q
method = [{name = '*', dedupe = '1h'}]
[[endpoint]]
path = '/one'
backend = %[2]q
concurrency = 1
`, settings, l.backend.URL()))
	l.link = filepath.Join(l.dir, "srgpd")
	l.install("")
	l.program, l.args = l.link, []string{"--config", l.file}
	l.env = []string{"SRGPD_STORE=" + database, "SRGPD_LISTEN=" + rpctest.FreeAddress(t)}
	return l
}

// install puts a shell script in the program's place, or with "" the daemon.
func (l *lineage) install(script string) {
	_ = os.Remove(l.link)
	var err error
	if script == "" {
		self, _ := os.Executable()
		err = os.Symlink(self, l.link)
	} else {
		err = os.Symlink(rpctest.WriteFile(l.t, filepath.Join(l.t.TempDir(), "script"), "#!/bin/sh\n"+script), l.link)
		err = cmp.Or(err, os.Chmod(l.link, 0o700))
	}
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *lineage) begin() *lineage {
	l.pid = l.start().cmd.Process.Pid
	return l
}

func (l *lineage) signal(pid int, signal syscall.Signal) {
	if err := syscall.Kill(pid, signal); err != nil {
		l.t.Fatal(err)
	}
}

func (l *lineage) awaitLog(pattern string) []string {
	l.t.Helper()
	var match []string
	rpctest.Eventually(l.t, "the log has "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(l.log())
		return match != nil
	})
	return match
}

// upgrade returns the process that was replaced.
func (l *lineage) upgrade() (old int) {
	l.t.Helper()
	old = l.pid
	l.signal(old, syscall.SIGUSR2)
	l.pid, _ = strconv.Atoi(l.awaitLog(fmt.Sprintf(`upgraded.* pid=%d successor=(\d+)\n`, old))[1])
	return old
}

func (l *lineage) awaitExit(pid int) { l.awaitLog(fmt.Sprintf(`msg=stopped pid=%d\n`, pid)) }

// hold makes an XML-RPC call on a connection of its own, and returns where its answer will come.
func (l *lineage) hold(path, method, name string) <-chan rpctest.Answer {
	answered := make(chan rpctest.Answer, 1)
	body := fmt.Sprintf("<methodCall><methodName>%s</methodName><params><param><value>%s</value></param></params></methodCall>", method, name)
	go func() {
		answer, _ := rpctest.Try(l.t.Context(), "POST", l.url+path, strings.NewReader(body), "Connection: close")
		answered <- answer
	}()
	return answered
}

// do leaves no connection open, for a process that is leaving to wait for.
func (l *lineage) do(verb, path, body string, headers ...string) rpctest.Answer {
	l.t.Helper()
	return rpctest.Do(l.t, verb, l.url+path, body, append(headers, "Connection: close")...)
}

func (l *lineage) expectOneRunEach() {
	l.t.Helper()
	for name, runs := range l.backend.Runs() {
		if len(runs) != 1 {
			l.t.Errorf("%s ran %d times", name, len(runs))
		}
	}
}

func TestUpgrades(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]func(*testing.T, string){
		"running calls outlast two": testCallsOutlastUpgrades,
		"under load from Python":    testUpgradesUnderLoad,
		"a failure changes nothing": testFailedUpgrades,
	} {
		t.Run(name+" on bbolt", func(t *testing.T) { t.Parallel(); test(t, "") })
		t.Run(name+" on PostgreSQL", func(t *testing.T) { t.Parallel(); test(t, pgtest.Start(t, "fsync=off").Database(t)) })
	}
}

func testCallsOutlastUpgrades(t *testing.T, database string) {
	l := newLineage(t, database, "drain = '1m'\nencryption.keys = ['"+strings.Repeat("0123456789abcdef", 4)+"']").begin()
	receiver := rpctest.NewReceiver(t, nil)
	held := []<-chan rpctest.Answer{l.hold("/b", "block", "from memory"), l.hold("/guarded", "block", "stored"), l.hold("/one", "block", "alone")}
	l.do("POST", "/b", rpctest.Call("block", "polled"), "Reference: polled", "Wait: 0", "Notify: "+receiver.URL).Expect(t, 202)
	for range 4 {
		<-l.backend.Blocked
	}
	held = append(held, l.hold("/one", "run", "queued before"))
	rpctest.Eventually(t, "a call is queued", func() bool { return strings.Contains(l.do("GET", "/_/health", "").Body, `"queued":1`) })

	first := l.upgrade()
	held = append(held, l.hold("/one", "run", "queued between"), l.hold("/guarded", "block", "stored"))
	rpctest.Eventually(t, "two are queued", func() bool { return strings.Contains(l.do("GET", "/_/health", "").Body, `"queued":2,"running":1`) })
	second := l.upgrade()
	l.do("POST", "/b", rpctest.Call("run", "new"), "Reference: new").Expect(t, 200, "Call-State: done")
	l.do("POLL", "/b", "", "Reference: polled").Expect(t, 202, "Call-State: running")
	l.order(0, []string{"backup", "--config", l.file, filepath.Join(l.dir, "backup")})
	if runs := l.backend.Runs(); len(runs["queued before"])+len(runs["queued between"]) > 0 {
		t.Error("a call ran beside another, at a concurrency of 1")
	}

	l.backend.Release()
	for _, answered := range held {
		(<-answered).Expect(t, 200, "Call-State: done")
	}
	l.do("POLL", "/b", "", "Reference: polled", "Wait: 60").Expect(t, 200, l.backend.RunsOf("polled")[0])
	if callback := <-receiver.Got; callback.Header.Get("Call-State") != "done" {
		t.Errorf("the callback: %v", callback)
	}
	l.awaitExit(first)
	l.awaitExit(second)
	l.expectOneRunEach()
}

// The full run is: go test ./cmd/srgpd -v -run 'Upgrades/under_load' -upgrades 20 -upgrade-long-call 12s
func testUpgradesUnderLoad(t *testing.T, database string) {
	python := outside.Program(t, "python3")
	l := newLineage(t, database, "").begin()
	var finish []func()
	for _, path := range []string{"/b", "/guarded"} {
		load := exec.CommandContext(t.Context(), python, "testdata/upgrade_load.py", l.url+path, fmt.Sprint(upgradeLong.Milliseconds()), path)
		var printed bytes.Buffer
		load.Stdout, load.Stderr = &printed, &printed
		input, err := load.StdinPipe()
		if err := cmp.Or(err, load.Start()); err != nil {
			t.Fatal(err)
		}
		rpctest.Eventually(t, "calls come to "+path, func() bool { return l.backend.RunsOf(path+"-9-1") != nil })
		finish = append(finish, func() {
			var report struct {
				Errors  []string
				Answers map[string]string
				Longest float64
			}
			if err := cmp.Or(input.Close(), load.Wait(), json.Unmarshal(printed.Bytes(), &report)); err != nil || len(report.Errors) > 0 {
				t.Fatalf("%s: %v %q %.500s", path, err, report.Errors, &printed)
			}
			for name, answer := range report.Answers {
				if runs := l.backend.RunsOf(name); len(runs) != 1 || runs[0] != answer {
					t.Errorf("%s was answered %s, and its runs gave %v", name, answer, runs)
				}
			}
			t.Logf("%s: %d calls, %d upgrades, the longest held up by %.0f ms", path, len(report.Answers), *upgrades, report.Longest*1000)
		})
	}
	var replaced []int
	for range *upgrades {
		time.Sleep(*upgradeLong / 8) // so that the upgrades are spread over the long calls
		replaced = append(replaced, l.upgrade())
	}
	for _, f := range finish {
		f()
	}
	for _, pid := range replaced {
		l.awaitExit(pid)
	}
	l.expectOneRunEach()
	if log := l.log(); strings.Contains(log, "state=unknown") || strings.Contains(log, "level=ERROR") {
		t.Error("the log has an unknown call, or an error")
	}
}

func testFailedUpgrades(t *testing.T, database string) {
	l := newLineage(t, database, "").begin()
	held := l.hold("/guarded", "block", "held")
	<-l.backend.Blocked
	good, _ := os.ReadFile(l.file)
	taken, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	self, _ := os.Executable()
	for i, c := range []struct{ script, settings, cause string }{
		{script: "exit 3", cause: "ended before it was prepared"},
		{settings: "colour = 'red'\n" + string(good), cause: "colour"},
		{settings: string(good) + "[[endpoint]]\npath = '/w'\nbackend = 'exec:false'", cause: "the workers of /w"},
		{script: fmt.Sprintf(`SRGPD_STORE= SRGPD_DATA=%q exec %q "$@"`, t.TempDir(), self), cause: "it takes a restart to change the store"},
		// This one fails only once it has the store.
		{script: fmt.Sprintf(`SRGPD_LISTEN=%s exec %q "$@"`, taken.Addr(), self), cause: "address already in use"},
	} {
		l.install(c.script)
		rpctest.WriteFile(t, l.file, cmp.Or(c.settings, string(good)))
		l.signal(l.pid, syscall.SIGUSR2)
		l.awaitLog("the upgrade failed, and this process goes on.*" + c.cause)
		l.do("POST", "/b", rpctest.Call("run", fmt.Sprint(i)), fmt.Sprint("Reference: ", i)).Expect(t, 200, "Call-State: done")
	}
	l.install("")
	old := l.upgrade()

	// Stopping the newest drains the old one too, and keeps the store open for it.
	l.signal(l.pid, syscall.SIGTERM)
	l.awaitLog(`(?s)msg=draining.*msg=draining`)
	l.backend.Release()
	answer := (<-held).Expect(t, 200, "Call-State: done")
	l.awaitExit(old)
	l.awaitExit(l.pid)
	l.restart()
	(<-l.hold("/guarded", "block", "held")).Expect(t, 200, answer.Body)
	l.expectOneRunEach()
}

// One process is killed at a step, while the old one has a call running and another queued behind it.
func TestKillsDuringAnUpgrade(t *testing.T) {
	t.Parallel()
	program := build(t, "failpoints")
	for _, step := range []failpoint.Step{
		failpoint.OldPrepared, failpoint.OldReleased, failpoint.OldReplaced,
		failpoint.NewReleased, failpoint.NewOpened, failpoint.NewStarted, failpoint.NewServing,
	} {
		t.Run(string(step)+" on bbolt", func(t *testing.T) { t.Parallel(); testKillDuringUpgrade(t, program, "", step) })
		if step == failpoint.NewStarted || step == failpoint.NewServing {
			t.Run(string(step)+" on PostgreSQL", func(t *testing.T) {
				t.Parallel()
				testKillDuringUpgrade(t, program, pgtest.Start(t, "fsync=off").Database(t), step)
			})
		}
	}
}

func testKillDuringUpgrade(t *testing.T, program, database string, step failpoint.Step) {
	oldDies := strings.HasPrefix(string(step), "old")
	l := newLineage(t, database, "drain = '5m'")
	if err := cmp.Or(os.Remove(l.link), os.Symlink(program, l.link)); err != nil {
		t.Fatal(err)
	}
	if oldDies {
		l.env = append(l.env, "FAILPOINT="+string(step))
	}
	l.begin()
	l.do("POST", "/one", rpctest.Call("block", "running"), "Reference: running", "Wait: 0").Expect(t, 202)
	<-l.backend.Blocked
	l.do("POST", "/one", rpctest.Call("run", "queued"), "Reference: queued", "Wait: 0").Expect(t, 202)
	if !oldDies {
		l.install(fmt.Sprintf(`FAILPOINT=%s exec %q "$@"`, step, program))
	}
	l.signal(l.pid, syscall.SIGUSR2)

	want := "Call-State: done"
	switch {
	case oldDies:
		l.awaitLog(`(?s)msg=started.*msg=started`)
		want = "Call-State: unknown"
	case step == failpoint.NewServing: // nobody serves, until a service manager starts the daemon again
		l.awaitLog("msg=draining")
		first := l.cmd
		t.Cleanup(func() { _ = syscall.Kill(-first.Process.Pid, syscall.SIGKILL); _ = first.Wait() })
		l.install("")
		l.start()
		l.do("POLL", "/one", "", "Reference: running").Expect(t, 202, "Call-State: running")
	default:
		l.awaitLog("the upgrade failed, and this process goes on")
	}
	l.backend.Release()
	l.do("POST", "/one", rpctest.Call("block", "running"), "Reference: running", "Wait: 120").Expect(t, 200, want)
	l.do("POST", "/one", rpctest.Call("run", "queued"), "Reference: queued", "Wait: 120").Expect(t, 200, "Call-State: done")
	l.expectOneRunEach()
}

func TestAnUpgradeKeepsTLSAndWorkersAndTellsSystemd(t *testing.T) {
	t.Parallel()
	const key = "key-of-the-workers-0123456789"
	self, _ := os.Executable()
	authority, gateway := rpctest.NewAuthority(t), "workers://"+rpctest.FreeAddress(t)
	l := newLineage(t, "", fmt.Sprintf(`tls.cert = %q
[[endpoint]]
path = '/started'
backend = %q
[[endpoint]]
path = '/dialled'
backend = %q
workers.keys = %q`, authority.Issue(pkix.Name{CommonName: "gateway"}), execOf([]string{self, asWorker}), gateway, key))
	manager, err := new(net.ListenConfig).ListenPacket(t.Context(), "unixgram", filepath.Join(shortTempDir(t), "notify"))
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	expectNotice := func(want string) {
		t.Helper()
		_ = manager.SetReadDeadline(time.Now().Add(time.Minute))
		notice := make([]byte, 1000)
		if n, _, err := manager.ReadFrom(notice); !strings.HasPrefix(string(notice[:n]), want) {
			t.Fatalf("systemd was told %q, want %q: %v", notice[:n], want, err)
		}
	}
	l.env = append(l.env, "NOTIFY_SOCKET="+manager.LocalAddr().String())
	l.begin()
	expectNotice("READY=1")
	worker := exec.CommandContext(t.Context(), self, asWorker)
	worker.Env = append(os.Environ(), "SRGP_GATEWAY="+gateway, "SRGP_WORKER_KEY="+key)
	if err := worker.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = worker.Wait() })

	secure, _ := certs.Dialing(authority.File, "", "")
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: secure, ForceAttemptHTTP2: true}}
	defer client.CloseIdleConnections()
	echo := func(path string) {
		t.Helper()
		request, _ := http.NewRequestWithContext(t.Context(), "POST", l.url+path, strings.NewReader(rpctest.Call("echo", 7)))
		response, err := client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); !strings.Contains(string(body), `{"response":7}`) || response.ProtoMajor != 2 {
			t.Errorf("%s by %s: %s", path, response.Proto, body)
		}
	}
	for range 2 {
		echo("/dialled")
		echo("/started")
		old := l.upgrade()
		expectNotice("RELOADING=1")
		expectNotice(fmt.Sprintf("MAINPID=%d\nREADY=1", l.pid))
		echo("/dialled") // on the connection to the old process
		echo("/started")
		l.awaitExit(old)
	}
	l.signal(l.pid, syscall.SIGTERM)
	expectNotice("STOPPING=1")
	l.awaitExit(l.pid)
}

// A container's callers come from its bridge, and so are not on the daemon's own machine.
func TestTheDocumentedContainerHasAnOperator(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/operations.md")
	run := regexp.MustCompile("`docker run .*-p 127.0.0.1:.* -e (\\S+) srgpd serve (.*)`").FindStringSubmatch(string(manual))
	if run == nil {
		t.Fatalf("the manual has no such command: %v", err)
	}
	p := newProcess(t, strings.Fields(run[2])...)
	p.env = []string{run[1]}
	rpctest.Do(t, "GET", p.start().url+"/_/audit", "", "X-Forwarded-For: 172.17.0.1").Expect(t, 200)
}
