//go:build linux

package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

func setUpRemembered(l *lab) []experiment {
	n := int(5e6 * *scale)
	l.fill("full", n, call.Expired)
	return []experiment{l.remembering("full", n, l.startRole("backend"))}
}

// setUpSlope shows what ten times as many References cost.
func setUpSlope(l *lab) []experiment {
	n := int(50e6 * *scale)
	dir := "fuller"
	if *keep != "" {
		dir = must(filepath.Abs(*keep))
	}
	if !(bolt.Dir{Path: l.path(dir)}).HasStore() {
		l.fill(dir, n, call.Expired)
		log.Printf("%d restored References take %.1f bytes each", n, l.diskUsed(dir)/float64(n))
	}
	return append(setUpRemembered(l), l.remembering(dir, n, l.startRole("backend")))
}

// remembering sets a store that has n References beside an empty one.
func (l *lab) remembering(dir string, n int, backend *server) experiment {
	l.holdInCache(dir)
	work := fmt.Sprintf("new calls, with %g million References remembered", float64(n)/1e6)
	return experiment{
		rows: []row{
			{work: work, beside: "an empty store", unit: perSecond},
			{work: "its heap after that load", beside: "an empty store's", unit: " MiB"},
			{work: "its time to be ready after `kill -9`", beside: "an empty store's", unit: " s"},
		},
		ours:   l.loadAndKill(dir, backend),
		theirs: l.loadAndKill(fmt.Sprint("empty", n), backend),
	}
}

// holdInCache keeps a store's file in memory, as a day's use keeps its index. Some machines drop an idle file within seconds.
func (l *lab) holdInCache(dir string) {
	file := must(os.Open(filepath.Join(l.path(dir), "calls.db")))
	defer file.Close()
	mapped := must(syscall.Mmap(int(file.Fd()), 0, int(must(file.Stat()).Size()), syscall.PROT_READ, syscall.MAP_SHARED))
	l.Cleanup(func() { _ = syscall.Munmap(mapped) })
	if err := syscall.Mlock(mapped); err != nil {
		log.Printf("%s cannot be locked in memory, so its rate may be the disk's: %v", file.Name(), err)
	}
}

// loadAndKill measures a gateway's rate, its heap after that, and its time to be ready after a crash.
func (l *lab) loadAndKill(dir string, backend *server) measure {
	var gateway *server
	return func() []float64 {
		if gateway == nil {
			gateway = l.startGateway(dir, backend, settings{})
		}
		time.Sleep(time.Second) // in which it comes to trust the backend's kept-alive connections
		rate := loadOnce(gateway, backend, connections, newCall).rate
		heap := gateway.heap()

		gateway.stop(syscall.SIGKILL)
		began := time.Now()
		gateway = l.startGateway(dir, backend, settings{})
		if gateway.get("/_/ready") != "ready\n" {
			l.Fatal("it is not ready")
		}
		ready := time.Since(began).Seconds()

		c := dial(gateway)
		defer c.Close()
		check(c.exchange(newCall))
		return figures(rate, heap, ready)
	}
}

func setUpQueues(l *lab) []experiment {
	n := int(1e6 * *scale)
	backend := l.startRole("backend")
	work := fmt.Sprintf("heap, with %g million calls queued", float64(n)/1e6)
	return []experiment{{
		rows:   []row{{work: work, beside: "a tenth of them", unit: " MiB"}},
		ours:   l.peakHeap("long", n, backend),
		theirs: l.peakHeap("short", n/10, backend),
	}}
}

// peakHeap measures a gateway that starts with n calls queued.
func (l *lab) peakHeap(dir string, n int, backend *server) measure {
	fill := sync.OnceFunc(func() { l.fill(dir, n, call.Queued) })
	return func() []float64 {
		fill()
		// One call at a time, so that the queue is worked on and stays long.
		gateway := l.startGateway(dir, backend, settings{endpoint: "concurrency = 1\nqueue = 2000000"})
		defer gateway.stop(syscall.SIGTERM)
		peak := 0.0
		for began := time.Now(); time.Since(began) < *period; {
			peak = max(peak, gateway.heap())
			time.Sleep(50 * time.Millisecond)
		}
		queued := int(gateway.metric(`srgpd_queued_calls{endpoint="` + benchPath + `"}`))
		if queued < n/2 || queued == n {
			l.Fatalf("%d of %d calls are queued", queued, n)
		}
		return figures(peak)
	}
}

// largeCall asks the backend for a reply of some size, in one format.
type largeCall struct {
	format string
	body   func(size int) string
	// end is how the answer ends.
	end string
}

var largeCalls = []largeCall{
	{"XML-RPC", func(size int) string { return xmlrpcCall("large", size) }, replyEnd},
	{"JSON", func(size int) string { return fmt.Sprintf(`{"method":"large","params":[%d]}`, size) }, `oak"}]}`},
}

func setUpReplies(l *lab) []experiment {
	size := int(100 * mebibyte * *scale)
	backend := l.startRole("backend")
	var experiments []experiment
	for _, large := range largeCalls {
		work := fmt.Sprintf("time for a stored reply of %d MiB, to a caller in %s", size/mebibyte, large.format)
		experiments = append(experiments, experiment{
			rows: []row{
				{work: work, beside: "a tenth of it", unit: " s"},
				{work: "peak memory for it", beside: "its size", unit: " MiB"},
			},
			ours: func() []float64 { return figures(l.fetch(large, size, backend)) },
			theirs: func() []float64 {
				seconds, _ := l.fetch(large, size/10, backend)
				return figures(seconds, float64(size)/mebibyte)
			},
		})
	}
	return experiments
}

// fetch gets one large reply through a new gateway. memory is the most that it took, in MiB.
func (l *lab) fetch(large largeCall, size int, backend *server) (seconds, memory float64) {
	gateway := l.startGateway("reply", backend, settings{top: "retention = '1s'"})
	defer gateway.stop(syscall.SIGTERM)
	c := dial(gateway)
	defer c.Close()
	idle := gateway.resident()

	request := func(buffer []byte) ([]byte, string) { return appendHeldCall(buffer, large.body(size)), large.end }
	answered := make(chan error, 1)
	began := time.Now()
	go func() { answered <- c.exchange(request) }()
	for len(answered) == 0 {
		memory = max(memory, gateway.resident()-idle)
		time.Sleep(time.Millisecond)
	}
	seconds = time.Since(began).Seconds()

	check(<-answered)
	if bytes.Count(c.body, []byte("oak")) != size/len(record) {
		l.Fatal("the reply is not whole")
	}
	return seconds, memory
}
