//go:build linux

package main

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

// fill makes a store of n calls, as a restore would.
func (l *lab) fill(dir string, n int, shape func(*call.Record)) {
	now := time.Now()
	check(bolt.Dir(filepath.Join(l.dir, dir)).Import(l.Context(), store.Contents{
		Secret: []byte(rand.Text()),
		Items: store.ItemsOf(func(emit func(store.Item) error) (err error) {
			for i := 0; i < n && err == nil; i++ {
				r := call.Record{Key: call.Key{Endpoint: "/RPC2", Reference: newReference()}, Method: "orders.confirm", Format: call.XMLRPC, Accepted: now, Due: now}
				shape(&r)
				err = emit(store.Item{Call: &r})
			}
			return err
		}),
	}, false))
}

func compareRemembered(l *lab) {
	n := int(5e6 * *scale)
	l.fill("full", n, func(r *call.Record) {
		r.State = call.Expired
		r.Finished = r.Accepted
	})
	backend := l.play("backend")
	servers := map[string]*server{"full": l.gateway("full", backend, "", ""), "empty": l.gateway("empty", backend, "", "")}
	rate := &row{work: fmt.Sprintf("new calls, with %g million References remembered", float64(n)/1e6), beside: "an empty store", unit: "/s", aim: "≥ 0.8"}
	heap := &row{work: "its heap after that load", beside: "an empty store's", unit: " MiB", aim: "< 256 MiB"}
	ready := &row{work: "its time to be ready after `kill -9`", beside: "an empty store's", unit: " s", aim: "< 2 s"}
	measure := func(dir string) (rate, heap, ready float64) {
		time.Sleep(time.Second) // in which it comes to trust the backend's kept-alive connections
		rate = loadOnce(servers[dir], backend, connections, newCall).rate
		heap = servers[dir].heap()
		servers[dir].stop(syscall.SIGKILL)
		began := time.Now()
		servers[dir] = l.gateway(dir, backend, "", "")
		if servers[dir].get("/_/ready") != "ready\n" {
			l.Fatal("it is not ready")
		}
		ready = time.Since(began).Seconds()
		c := dial(servers[dir])
		defer c.Close()
		check(c.exchange(newCall))
		return rate, heap, ready
	}
	inRounds(func() {
		r, h, t := measure("full")
		emptyRate, emptyHeap, emptyReady := measure("empty")
		rate.add(r, emptyRate)
		heap.add(h, emptyHeap)
		ready.add(t, emptyReady)
	}, rate, heap, ready)
}

func compareQueues(l *lab) {
	n := int(1e6 * *scale)
	backend := l.play("backend")
	sizes := map[string]int{"long": n, "short": n / 10}
	for dir, calls := range sizes {
		l.fill(dir, calls, func(r *call.Record) {
			r.State, r.Deadline, r.Request = call.Queued, r.Due.Add(time.Hour), call.Payload{Format: call.XMLRPC, Body: []byte(xmlrpcCall("orders.confirm", 1))}
		})
	}
	// One call at a time, so that the queue is worked on and stays long.
	peak := func(dir string) (most float64) {
		gateway := l.gateway(dir, backend, "", "concurrency = 1\nqueue = 2000000")
		defer gateway.stop(syscall.SIGTERM)
		for began := time.Now(); time.Since(began) < *period; time.Sleep(50 * time.Millisecond) {
			most = max(most, gateway.heap())
		}
		if queued := figure(gateway.get("/_/metrics"), `srgpd_queued_calls{endpoint="/RPC2"}`); queued < float64(sizes[dir])/2 || queued == float64(sizes[dir]) {
			l.Fatal(queued, " of ", sizes[dir], " calls are queued")
		}
		return most
	}
	r := &row{work: fmt.Sprintf("heap, with %g million calls queued", float64(n)/1e6), beside: "a tenth of them", unit: " MiB", aim: "flat"}
	inRounds(func() { r.add(peak("long"), peak("short")) }, r)
}

func compareReplies(l *lab) {
	size := int(100 * mebibyte * *scale)
	backend := l.play("backend")
	for _, caller := range []struct {
		name, end string
		call      func(size int) string
	}{
		{"XML-RPC", replyEnd, func(size int) string { return xmlrpcCall("large", size) }},
		{"JSON", `oak"}]}`, func(size int) string { return fmt.Sprintf(`{"method":"large","params":[%d]}`, size) }},
	} {
		measure := func(size int) (seconds, memory float64) {
			gateway := l.gateway("reply", backend, "retention = '1s'", "")
			defer gateway.stop(syscall.SIGTERM)
			c := dial(gateway)
			idle := gateway.resident()
			answered := make(chan error, 1)
			began := time.Now()
			defer c.Close()
			go func() {
				answered <- c.exchange(func(request []byte) ([]byte, string) {
					return appendRequest(request, "POST /RPC2", "Wait: 60\r\nReference: "+newReference()+"\r\n", caller.call(size)), caller.end
				})
			}()
			for ; len(answered) == 0; time.Sleep(time.Millisecond) {
				memory = max(memory, gateway.resident()-idle)
			}
			seconds = time.Since(began).Seconds()
			check(<-answered)
			if strings.Count(string(c.body), "oak") != size/len(record) {
				l.Fatal("the reply is not whole")
			}
			return seconds, memory
		}
		took := &row{work: fmt.Sprintf("time for a stored reply of %d MiB, to a caller in %s", size/mebibyte, caller.name), beside: "a tenth of it", unit: " s", aim: "about 10"}
		memory := &row{work: "peak memory for it", beside: "its size", unit: " MiB", aim: "≤ 3"}
		inRounds(func() {
			large, peak := measure(size)
			small, _ := measure(size / 10)
			took.add(large, small)
			memory.add(peak, float64(size)/mebibyte)
		}, took, memory)
	}
}
