//go:build unix

package main

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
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

// initialised starts a daemon on what srgpd init prints once the service is up,
// which must have each of the lines.
func initialised(t *testing.T, backend string, lines ...string) *process {
	var settings []byte
	rpctest.Eventually(t, "the service answers srgpd init", func() bool {
		var err error
		settings, err = newProcess(t).command("init", backend).Output()
		return err == nil
	})
	for _, line := range lines {
		if !strings.Contains(string(settings), "\n"+line+"\n") || strings.Contains(string(settings), "hunter2") {
			t.Errorf("want %q, and no password, in:\n%s", line, settings)
		}
	}
	return configured(t, string(settings))
}
