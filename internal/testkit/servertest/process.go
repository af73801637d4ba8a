//go:build unix

// Package servertest runs real servers and proxies for a test, as Debian packages them. Each
// has a temporary directory, listens on loopback, calls nothing outside, and ends with the test.
package servertest

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// Every server has this login.
const (
	User     = "admin"
	Password = "hunter2-by-slow-magic"
)

// tempDir has a path that is short enough for a Unix socket, and that a server can reach as another user.
func tempDir(t testing.TB) string {
	dir, err := os.MkdirTemp("", "servertest") //nolint:usetesting // t.TempDir is neither
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	must(t, os.Chmod(dir, 0o711))
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// needFile gives up on the test if a package that has no program is missing.
func needFile(t testing.TB, path, what string) {
	t.Helper()
	if _, err := os.Stat(path); err != nil {
		outside.Missing(t, what)
	}
}

// command is not bound to the test's context, which ends before the cleanups that may still need the server.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.CommandContext(context.Background(), outside.Program(t, program), args...)
}

// output runs a program that must succeed, and returns what it printed.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	text, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd.Path, err, text)
	}
	return string(text)
}

// Server is a program that listens, with its children.
type Server struct {
	network, address string
	log              *os.File
	cmd              *exec.Cmd
}

// serve runs a server until the test ends, and waits until it takes connections.
func serve(t testing.TB, network, address string, cmd *exec.Cmd) *Server {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	s := &Server{network: network, address: address, log: log}
	t.Cleanup(func() {
		s.kill()
		_ = log.Close()
		if t.Failed() {
			text, _ := os.ReadFile(log.Name())
			t.Logf("the log of %s ends:\n%s", cmd.Path, text[max(len(text)-2000, 0):])
		}
	})
	s.start(t, cmd)
	return s
}

func (s *Server) start(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	cmd.Stdout = s.log
	cmd.Stderr = s.log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	s.cmd = cmd
	rpctest.Eventually(t, cmd.Path+" listens", func() bool { return s.listens(t) })
}

func (s *Server) listens(t testing.TB) bool {
	conn, err := new(net.Dialer).DialContext(t.Context(), s.network, s.address)
	return err == nil && conn.Close() == nil
}

func (s *Server) kill() {
	if s.cmd != nil {
		_ = syscall.Kill(-s.cmd.Process.Pid, syscall.SIGKILL) // it may have died
		_ = s.cmd.Wait()
		s.cmd = nil
	}
}

// Crash kills the server and its children with SIGKILL, and starts it again.
func (s *Server) Crash(t testing.TB) {
	t.Helper()
	again := command(t, s.cmd.Path, s.cmd.Args[1:]...)
	again.Env = s.cmd.Env
	s.kill()
	rpctest.Eventually(t, "its children let go of its port", func() bool { return !s.listens(t) })
	s.start(t, again)
}

// idsByKey reads lines that each have a key and an id.
func idsByKey(rows string) map[string][]string {
	ids := map[string][]string{}
	for row := range strings.Lines(rows) {
		key, id, _ := strings.Cut(strings.TrimSpace(row), "\t")
		ids[key] = append(ids[key], id)
	}
	return ids
}
