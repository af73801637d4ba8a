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

// serve runs a server and its children until the test ends, and waits until it takes connections.
func serve(t testing.TB, network, address string, cmd *exec.Cmd) {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have died
		_ = cmd.Wait()
		if t.Failed() {
			text, _ := os.ReadFile(log.Name())
			t.Logf("the log of %s ends:\n%s", cmd.Path, text[max(len(text)-2000, 0):])
		}
	})
	rpctest.Eventually(t, cmd.Path+" listens", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), network, address)
		return err == nil && conn.Close() == nil
	})
}
