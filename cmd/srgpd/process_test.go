//go:build unix

package main

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/schema"
)

const asDaemon = "TEST_RUN_AS_SRGPD"

// The test binary doubles as the daemon, which so has the same build tags, and
// the race detector when the tests do.
func TestMain(m *testing.M) {
	if slices.Contains(os.Args, asWorker) {
		runWorker()
		return
	}
	if os.Getenv(asDaemon) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// build makes a daemon with other build flags, and never with the race detector.
func build(t testing.TB, tag string, flags ...string) string {
	program := filepath.Join(t.TempDir(), "srgpd")
	if schema.Libxml2 {
		tag += ",libxml2"
	}
	args := append([]string{"build", "-race=false", "-tags", tag, "-o", program}, flags...)
	if output, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

// process is a daemon that a test can kill and start again.
type process struct {
	t testing.TB
	// program is the test binary unless set. launcher, if set, comes before it.
	program  string
	launcher []string
	args     []string
	env      []string
	dir      string

	cmd *exec.Cmd
	url string
}

func newProcess(t testing.TB, args ...string) *process {
	p := &process{t: t, program: os.Args[0], args: args, dir: t.TempDir()}
	t.Cleanup(func() {
		p.kill()
		if log := p.log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") || t.Failed() {
			t.Errorf("the daemon's log ends:\n%s", log[max(len(log)-4000, 0):])
		}
	})
	return p
}

func (p *process) data() string { return filepath.Join(p.dir, "data") }

func (p *process) log() string {
	log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
	return string(log)
}

func (p *process) command(args ...string) *exec.Cmd {
	line := append(append(append([]string{}, p.launcher...), p.program), args...)
	cmd := exec.Command(line[0], line[1:]...) //nolint:noctx // kill ends it, after the test's context has
	cmd.Env = append(os.Environ(), asDaemon+"=1", "SRGPD_LISTEN=127.0.0.1:0", "SRGPD_DATA="+p.data(), "GORACE=atexit_sleep_ms=0")
	cmd.Env = append(cmd.Env, p.env...)
	return cmd
}

func (p *process) start() *process { return p.run(p.command(append([]string{"serve"}, p.args...)...)) }

// run starts a daemon in a process group of its own, and waits until it listens.
func (p *process) run(cmd *exec.Cmd) *process {
	p.t.Helper()
	log, logErr := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	out, pipeErr := cmd.StdoutPipe()
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true}
	if err := errors.Join(logErr, pipeErr, cmd.Start(), log.Close()); err != nil {
		p.t.Fatal(err)
	}
	p.cmd = cmd
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		p.t.Fatalf("the daemon did not start: %v", err)
	}
	_, p.url, _ = strings.Cut(strings.TrimSpace(line), "listening on ")
	return p
}

func (p *process) kill() {
	if p.cmd != nil {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // it may have killed itself
		_ = p.wait()
	}
}

func (p *process) wait() error {
	defer func() { p.cmd = nil }()
	return p.cmd.Wait()
}

func (p *process) restart() {
	p.kill()
	p.start()
}
