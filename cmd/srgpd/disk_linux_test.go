package main

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// onSmallDisk gives a daemon a file system of 16 MiB, in a private mount namespace.
func (p *process) onSmallDisk(t *testing.T) {
	unshare := []string{outside.Program(t, "unshare"), "--user", "--map-root-user", "--mount"}
	if exec.CommandContext(t.Context(), unshare[0], append(unshare[1:], "mount", "-t", "tmpfs", "tmpfs", t.TempDir())...).Run() != nil {
		outside.Missing(t, "unshare, with the right to make a user namespace")
	}
	p.launcher = append(slices.Clone(unshare), "sh", "-c", `mkdir "$SRGPD_DATA" && mount -t tmpfs -o size=16m tmpfs "$SRGPD_DATA" && exec "$0" "$@"`)
}

// Another program takes every block that the store leaves, and never gives one back.
func TestExpiryEndsAFullDisk(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t)
	p.onSmallDisk(t)
	settings := p.dir + "/srgpd.toml"
	retain := func(retention string) {
		rpctest.WriteFile(t, settings, fmt.Sprintf("retention = %q\n%s", retention, endpointFor(backend.URL(), "")))
	}
	retain("1h")
	p.args = []string{"--config", settings}
	p.start()
	health := func() string { return rpctest.Do(t, "GET", p.url+"/_/health", "").Expect(t, 200).Body }
	var made, done int
	next := func() rpctest.Answer {
		made++
		reference := fmt.Sprint("r", made)
		answer := rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("echo", reference, strings.Repeat("x", 100_000)), "Reference: "+reference, "Wait: 60")
		if answer.Status == 200 {
			done = made
		} else if answer.Expect(t, 503, "no space left on device"); backend.RunsOf(reference) != nil {
			t.Fatal("a refused call ran")
		}
		return answer
	}
	for round := range 2 {
		first := made + 1
		for status := 200; status == 200; {
			status = next().Status
		}
		if done-first < 20 {
			t.Fatalf("round %d: the disk took only %d calls", round, done-first)
		}
		filler := fmt.Sprintf("/proc/%d/root%s/filler%d", p.cmd.Process.Pid, p.data(), round)
		if err := os.WriteFile(filler, make([]byte, 16<<20), 0o600); err == nil {
			t.Fatal("the disk is not full")
		}
		rpctest.Eventually(t, "health tells of the full disk", func() bool { return next().Status == 503 && strings.Contains(health(), `"disk full"`) })
		rpctest.Do(t, "POLL", p.url+"/b", "", fmt.Sprint("Reference: r", first)).Expect(t, 200, "Call-State: done")

		reload := func(retention string) {
			reloads := strings.Count(p.log(), "action=reload")
			retain(retention)
			_ = p.cmd.Process.Signal(syscall.SIGHUP)
			rpctest.Eventually(t, "the reload", func() bool { return strings.Count(p.log(), "action=reload") > reloads })
		}
		reload("1s")
		last := fmt.Sprint("Reference: r", done)
		rpctest.Eventually(t, "expiry", func() bool { return rpctest.Do(t, "POLL", p.url+"/b", "", last).Header.Get("Call-State") == "expired" })
		rpctest.Eventually(t, "health is ok again", func() bool { return strings.Contains(health(), `"ok"`) })
		reload("1h")
	}
	next().Expect(t, 200, "Call-State: done")
}
