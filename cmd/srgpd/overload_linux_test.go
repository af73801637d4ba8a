package main

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestIdleCallersLeaveDescriptorsForTheBackend(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL())
	p.launcher = []string{"sh", "-c", `ulimit -n 256 && exec "$0" "$@"`}
	p.env = []string{"SRGPD_LIMITS_STALL=5m"}
	p.start()
	p.order(0, []string{"pause", "/b"})
	for i := range 20 {
		rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("sleep", fmt.Sprint(i), 50), fmt.Sprint("Reference: ", i), "Wait: 0").Expect(t, 202)
	}
	for range 300 {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
	}
	p.order(0, []string{"resume", "/b"})
	for i := range 20 {
		rpctest.Do(t, "POLL", p.url+"/b", "", fmt.Sprint("Reference: ", i), "Wait: 60").Expect(t, 200, "Call-State: done")
	}
	if log := p.log(); strings.Contains(log, "too many open files") || !strings.Contains(log, "limit=128") {
		t.Error("want a warning of the limit, and no failure")
	}
}

func TestCallsGoOnWhileNobodyReadsTheLog(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	log, logEnd, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	address := rpctest.FreeAddress(t)
	p.cmd = p.command("serve", "--demo", "--log-level", "debug", "--listen", address)
	p.cmd.Stderr, p.cmd.SysProcAttr = logEnd, &syscall.SysProcAttr{Setpgid: true}
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	logEnd.Close()
	url := "http://" + address
	rpctest.Eventually(t, "it listens", func() bool {
		_, err := rpctest.Try(t.Context(), "GET", url+"/_/health", nil)
		return err == nil
	})

	for range 80 { // each is refused, and its path is logged
		rpctest.Do(t, "GET", url+"/"+strings.Repeat("x", 40<<10), "").Expect(t, 404)
	}
	rpctest.Do(t, "POST", url+"/demo", rpctest.Call("demo.counter"), "Reference: r", "Wait: 60").Expect(t, 200, `{"response":1}`)
	rpctest.Do(t, "GET", url+"/_/metrics", "").Expect(t, 200, "\nsrgpd_log_dropped_lines_total ", "!srgpd_log_dropped_lines_total 0")

	_ = log.SetReadDeadline(time.Now().Add(time.Minute))
	for lines := bufio.NewScanner(log); !strings.Contains(lines.Text(), "lines were dropped"); {
		if !lines.Scan() {
			t.Fatalf("the log does not say that lines were dropped: %v", lines.Err())
		}
	}
}

// BenchmarkCallbacksToAClosedPort reports the share of a core that 49,000 of them take.
func BenchmarkCallbacksToAClosedPort(b *testing.B) {
	const callbacks, senders, watched = 49_000, 49, 10 * time.Second
	p := newProcess(b, "--demo", "--log-level", "warn")
	p.program = build(b, "")
	p.start()
	notify := "Notify: http://" + rpctest.FreeAddress(b)
	atOnce(senders, func(sender int) {
		for i := range callbacks / senders {
			rpctest.Do(b, "POST", p.url+"/demo", rpctest.Call("demo.echo", i), fmt.Sprint("Reference: ", sender, "-", i), "Prefer: respond-async", notify)
		}
	})
	cpu := func() (seconds float64) {
		_, line, _ := strings.Cut(rpctest.Do(b, http.MethodGet, p.url+"/_/metrics", "").Body, "\nprocess_cpu_seconds_total ")
		if _, err := fmt.Sscan(line, &seconds); err != nil {
			b.Fatal(err)
		}
		return seconds
	}
	time.Sleep(2 * time.Second)
	before := cpu()
	time.Sleep(watched)
	b.ReportMetric(100*(cpu()-before)/watched.Seconds(), "%core")
}
