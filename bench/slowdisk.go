//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"time"
)

const (
	// slowSync is added to each sync, which is about what one takes on a cloud's disk.
	slowSync        = 2 * time.Millisecond
	slowDiskCallers = 512
)

// setUpSlowDisk has strace hold up the gateway's syncs. It stops the gateway at no other system call.
func setUpSlowDisk(l *lab) []experiment {
	backend := l.startRole("backend")
	proxy := l.startRole("proxy", backend.address)
	delay := fmt.Sprintf("inject=fsync,fdatasync:delay_exit=%d", slowSync.Microseconds())
	// With -D the gateway is this program's own child, so it gets the signal to stop.
	l.launcher = []string{must(exec.LookPath("strace")), "-D", "-f", "--seccomp-bpf", "-o", "/dev/null", "-qq"}
	l.launcher = append(l.launcher, "-e", "trace=fsync,fdatasync", "-e", "signal=none", "-e", delay)
	gateway := l.startGateway("slow", backend, settings{endpoint: fmt.Sprint("concurrency = ", slowDiskCallers)})

	rate := func(s *server) []float64 { return figures(loadOnce(s, backend, slowDiskCallers, newCall).rate) }
	latency := func(s *server) float64 { return loadOnce(s, backend, 1, newCall).p50 }
	const work = "new References from 512 callers, with 2 ms added to a sync"
	many := experiment{
		rows:   []row{{work: work, beside: "ReverseProxy", unit: perSecond}},
		ours:   func() []float64 { return rate(gateway) },
		theirs: func() []float64 { return rate(proxy) },
	}
	one := experiment{
		rows:   []row{{work: "one caller's latency on that disk", beside: "those 2 ms", unit: " ms"}},
		ours:   func() []float64 { return figures(latency(gateway)) },
		theirs: func() []float64 { return figures(milliseconds(slowSync)) },
	}
	return []experiment{many, one}
}
