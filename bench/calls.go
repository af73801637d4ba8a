//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const connections = 64

func setUpProxy(l *lab) []experiment {
	backend := l.startRole("backend")
	gateway := l.startGateway("proxy", backend, settings{})
	proxy := sync.OnceValue(func() *server { return l.startRole("proxy", backend.address) })
	nginx := sync.OnceValue(func() *server { return l.startNginx(backend) })
	run := func(s *server, next requests) sample { return loadOnce(s, backend, connections, next) }

	withoutReferences := experiment{
		rows: []row{
			{work: "calls without a Reference", beside: "ReverseProxy", unit: perSecond},
			{work: "calls without a Reference", beside: "nginx", unit: perSecond},
		},
		ours: func() []float64 {
			rate := run(gateway, plainCall).rate
			return figures(rate, rate)
		},
		theirs: func() []float64 {
			rate := run(proxy(), newCall).rate
			if nginx() == nil {
				return figures(rate, notMeasured)
			}
			return figures(rate, run(nginx(), plainCall).rate)
		},
	}
	rateAndTail := func(s *server) []float64 {
		measured := run(s, newCall)
		return figures(measured.rate, measured.p99)
	}
	withReferences := experiment{
		rows: []row{
			{work: "calls with new References", beside: "ReverseProxy", unit: perSecond},
			{work: "their 99th percentile", beside: "ReverseProxy's", unit: " ms"},
		},
		ours:   func() []float64 { return rateAndTail(gateway) },
		theirs: func() []float64 { return rateAndTail(proxy()) },
	}
	converted := func(format string, next requests) experiment {
		return experiment{
			rows:   []row{{work: "the same, from " + format + " callers", beside: "ReverseProxy", unit: perSecond}},
			ours:   func() []float64 { return figures(run(gateway, next).rate) },
			theirs: func() []float64 { return figures(run(proxy(), newCall).rate) },
		}
	}
	experiments := []experiment{withoutReferences, withReferences, converted("JSON", newJSONCall)}
	if *baseline != "" { // which may not know JSON-RPC
		return experiments
	}
	return append(experiments, converted("JSON-RPC", newJSONRPCCall))
}

const guardedEndpoint = `[[endpoint.method]]
name = "` + benchMethod + `"
verify = {method = "orders.find", params = "[params[0]]", ran = "size(response) == 1"}`

// setUpSafeguards shows what encryption and a verify table cost a call that is not lost.
func setUpSafeguards(l *lab) []experiment {
	backend := l.startRole("backend")
	plain := l.startGateway("plain", backend, settings{})
	encryption := fmt.Sprintf("encryption.keys = [%q]", newReference()+newReference())
	guarded := l.startGateway("guarded", backend, settings{top: encryption, endpoint: guardedEndpoint})
	rate := func(s *server) []float64 { return figures(loadOnce(s, backend, connections, newCall).rate) }
	return []experiment{{
		rows:   []row{{work: "new References, with encryption and a `verify` table", beside: "without them", unit: perSecond}},
		ours:   func() []float64 { return rate(guarded) },
		theirs: func() []float64 { return rate(plain) },
	}}
}

const nginxSettings = `daemon off; pid nginx.pid; worker_processes auto; events {}
http {
	access_log off; keepalive_requests 1000000000;
	client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
	upstream backend { server %s; keepalive 128; keepalive_requests 1000000000; }
	server {
		listen %s reuseport;
		location / { proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ""; }
	}
}`

// startNginx returns nil if it is not installed.
func (l *lab) startNginx(backend *server) *server {
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		return nil
	}
	address := rpctest.FreeAddress(l)
	file := filepath.Join(l.dir, "nginx.conf")
	check(os.WriteFile(file, fmt.Appendf(nil, nginxSettings, backend.address, address), 0o600))
	return l.start(address, exec.CommandContext(l.Context(), nginx, "-p", l.dir, "-c", file, "-e", "stderr"))
}

// setUpFewSlots shows what a call without a Reference pays when it has to wait for its turn.
func setUpFewSlots(l *lab) []experiment {
	backend := l.startRole("backend")
	narrow := l.startGateway("narrow", backend, settings{endpoint: "concurrency = 4"})
	wide := sync.OnceValue(func() *server {
		return l.startGateway("wide", backend, settings{endpoint: fmt.Sprint("concurrency = ", connections)})
	})
	rate := func(s *server) []float64 { return figures(loadOnce(s, backend, connections, plainCall).rate) }
	const work = "64 callers without References, on `concurrency = 4`"
	return []experiment{{
		rows:   []row{{work: work, beside: "`concurrency = 64`", unit: perSecond}},
		ours:   func() []float64 { return rate(narrow) },
		theirs: func() []float64 { return rate(wide()) },
	}}
}

func setUpLatency(l *lab) []experiment {
	backend := l.startRole("backend")
	gateway := l.startGateway("latency", backend, settings{})
	proxy := sync.OnceValue(func() *server { return l.startRole("proxy", backend.address) })
	db := must(bbolt.Open(filepath.Join(l.dir, "bare.db"), 0o600, nil))
	l.Cleanup(func() { _ = db.Close() })
	latency := func(s *server) float64 { return loadOnce(s, backend, 1, newCall).p50 }
	const work = "one caller's latency, new References"
	return []experiment{{
		rows:   []row{{work: work, beside: "ReverseProxy's and two bbolt commits", unit: " ms"}},
		ours:   func() []float64 { return figures(latency(gateway)) },
		theirs: func() []float64 { return figures(latency(proxy()) + 2*commitLatency(db)) },
	}}
}

// commitLatency is the median time to commit one small record, in milliseconds.
func commitLatency(db *bbolt.DB) float64 {
	var times []float64
	for start := time.Now(); time.Since(start) < *period; {
		began := time.Now()
		check(db.Update(func(tx *bbolt.Tx) error {
			bucket := must(tx.CreateBucketIfNotExists([]byte("bare")))
			key := binary.BigEndian.AppendUint64(nil, must(bucket.NextSequence()))
			return bucket.Put(key, make([]byte, 200))
		}))
		times = append(times, milliseconds(time.Since(began)))
	}
	return median(times)
}

func setUpReplays(l *lab) []experiment {
	const known = 2000
	backend := l.startRole("backend")
	gateway := l.startGateway("replays", backend, settings{})
	constant := sync.OnceValue(func() *server { return l.startRole("constant") })

	reference := func(n int) string { return "Reference: order-" + strconv.Itoa(n) + "\r\n" }
	c := dial(gateway)
	defer c.Close()
	for n := range known {
		check(c.exchange(func(buffer []byte) ([]byte, string) { return numberedCall(buffer, reference(n), n) }))
	}
	replay := func(buffer []byte) ([]byte, string) {
		n := rand.IntN(known)
		return numberedCall(buffer, reference(n), n)
	}
	poll := func(buffer []byte) ([]byte, string) {
		n := rand.IntN(known)
		return appendRequest(buffer, "POLL "+benchPath, reference(n), ""), xmlrpcAnswer(n)
	}

	besideConstant := func(work string, next requests) experiment {
		wantingZero := func(buffer []byte) ([]byte, string) {
			request, _ := next(buffer)
			return request, "<int>0<"
		}
		return experiment{
			rows: []row{{work: work, beside: "a constant handler", unit: perSecond}},
			ours: func() []float64 {
				rate := load(gateway, connections, next).rate
				if runs := backend.runs(); runs != known {
					l.Fatalf("%d calls made %d runs", known, runs)
				}
				return figures(rate)
			},
			theirs: func() []float64 { return figures(load(constant(), connections, wantingZero).rate) },
		}
	}
	return []experiment{besideConstant("replays", replay), besideConstant("POLLs", poll)}
}
