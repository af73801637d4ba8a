package main

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// statusKiB reads one of the kernel's figures for the daemon's memory.
func (p *process) statusKiB(name string) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	m := regexp.MustCompile(name + `:\s*(\d+) kB`).FindSubmatch(status)
	if m == nil {
		p.t.Fatalf("no %s: %v", name, err)
	}
	n, _ := strconv.Atoi(string(m[1]))
	return n
}

// awaitRest returns once the daemon has stopped using the processor.
func (p *process) awaitRest() {
	for last := ""; ; time.Sleep(300 * time.Millisecond) {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
		used := fmt.Sprint(strings.Fields(string(stat))[13:15])
		if used == last {
			return
		}
		last = used
	}
}

// BenchmarkWatchers holds 10,000 connections to a daemon, each waiting on one
// call, and then cancels the call. Memory is the daemon's resident set.
func BenchmarkWatchers(b *testing.B) {
	const watchers, path = 10_000, "/demo/calls/r"
	subscribe := `{"id":"1","type":"subscribe","mode":"value","uri":"` + path + `"}`
	for name, request := range map[string]string{
		"wait":   "GET " + path + " HTTP/1.1\r\nHost: localhost\r\nWait: 300\r\nIf-None-Match: TAG\r\n\r\n",
		"stream": "GET " + path + "?stream=1 HTTP/1.1\r\nHost: localhost\r\nLast-Event-ID: TAG\r\n\r\n",
		"websocket": "GET /_/multi HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n" +
			"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: liveresource\r\n\r\n" +
			string([]byte{0x81, 0x80 | byte(len(subscribe)), 0, 0, 0, 0}) + subscribe,
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				p := newProcess(b, "--demo").start()
				rpctest.Do(b, "POST", p.url+"/demo", rpctest.Call("demo.counter"), "Reference: r", "Not-Before: 3600", "Wait: 0").Expect(b, 202)
				request := strings.Replace(request, "TAG", rpctest.Do(b, "GET", p.url+path, "").Header.Get("ETag"), 1)
				before := p.statusKiB("VmRSS")
				var told sync.WaitGroup
				for range watchers {
					conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", strings.TrimPrefix(p.url, "http://"))
					if err == nil {
						_, err = conn.Write([]byte(request))
					}
					if err != nil {
						b.Fatal(err)
					}
					defer conn.Close()
					told.Go(func() { awaitText(b, conn, `"cancelled"`) })
				}
				p.awaitRest()
				b.ReportMetric(float64(p.statusKiB("VmRSS")-before)/watchers, "KiB/watcher")
				began := time.Now()
				rpctest.Do(b, "DELETE", p.url+path, "").Expect(b, 200)
				told.Wait()
				b.ReportMetric(float64(time.Since(began).Milliseconds()), "ms/change")
				p.kill()
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func awaitText(b *testing.B, conn net.Conn, text string) {
	for reader := bufio.NewReaderSize(conn, 1024); ; {
		if piece, err := reader.ReadString(','); strings.Contains(piece, text) {
			return
		} else if err != nil {
			b.Error(err)
			return
		}
	}
}
