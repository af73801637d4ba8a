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
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/bench/codecs"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const connections = 64

func compareCodecs(*lab) {
	rate := func(work func() error) float64 {
		began := time.Now()
		n := 0
		for ; time.Since(began) < *period/4; n++ {
			check(work())
		}
		return float64(n) / time.Since(began).Seconds()
	}
	for _, pair := range must(codecs.Pairs()) {
		r := &row{work: pair.Work, beside: pair.Peer, unit: "/s", aim: fmt.Sprint("≥ ", pair.Reach)}
		if pair.Theirs == nil {
			r.print()
		} else {
			inRounds(func() { r.add(rate(pair.Ours), rate(pair.Theirs)) }, r)
		}
	}
}

func compareProxy(l *lab) {
	backend := l.play("backend")
	proxy := l.play("proxy", backend.address)
	nginx := l.nginx(backend)
	gateway := l.gateway("proxy", backend, "", "")
	plain := &row{work: "calls without a Reference", beside: "ReverseProxy", unit: "/s", aim: "≥ 0.9"}
	besideNginx := &row{work: "calls without a Reference", beside: "nginx", unit: "/s"}
	stored := &row{work: "calls with new References", beside: "ReverseProxy", unit: "/s", aim: "≥ 0.6"}
	tail := &row{work: "their 99th percentile", beside: "ReverseProxy's", unit: " ms", aim: "≤ 3"}
	converted := &row{work: "the same, from JSON callers", beside: "ReverseProxy", unit: "/s"}
	jsonCall := func(request []byte) ([]byte, string) {
		number := strconv.Itoa(rand.IntN(1e9))
		return appendRequest(request, "POST /RPC2", "Wait: 60\r\nReference: "+newReference()+"\r\n",
			`{"method":"orders.confirm","params":[`+number+`,"confirmed by the night shift"]}`), ":" + number + "}"
	}
	inRounds(func() {
		run := func(s *server, next ask) sample { return loadOnce(s, backend, connections, next) }
		without := run(gateway, plainCall)
		theirs := run(proxy, newCall)
		with := run(gateway, newCall)
		plain.add(without.rate, theirs.rate)
		stored.add(with.rate, theirs.rate)
		tail.add(with.p99, theirs.p99)
		converted.add(run(gateway, jsonCall).rate, theirs.rate)
		if nginx != nil {
			besideNginx.add(without.rate, run(nginx, plainCall).rate)
		}
	}, plain, besideNginx, stored, tail, converted)
}

// nginx returns nil if it is not installed.
func (l *lab) nginx(backend *server) *server {
	program, err := exec.LookPath("nginx")
	if err != nil {
		return nil
	}
	address := rpctest.FreeAddress(l)
	settings := filepath.Join(l.dir, "nginx.conf")
	check(os.WriteFile(settings, fmt.Appendf(nil, `daemon off; pid nginx.pid; worker_processes auto; events {}
http {
	access_log off; keepalive_requests 1000000000;
	client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
	upstream backend { server %s; keepalive 128; keepalive_requests 1000000000; }
	server { listen %s reuseport; location / { proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ""; } }
}`, backend.address, address), 0o600))
	return l.start(address, exec.CommandContext(l.Context(), program, "-p", l.dir, "-c", settings, "-e", "stderr"))
}

func compareLatency(l *lab) {
	backend := l.play("backend")
	proxy := l.play("proxy", backend.address)
	gateway := l.gateway("latency", backend, "", "")
	db := must(bbolt.Open(filepath.Join(l.dir, "bare.db"), 0o600, nil))
	defer db.Close()
	commit := func() float64 {
		var times []float64
		for start := time.Now(); time.Since(start) < *period; {
			began := time.Now()
			check(db.Update(func(tx *bbolt.Tx) error {
				bucket := must(tx.CreateBucketIfNotExists([]byte("bare")))
				return bucket.Put(binary.BigEndian.AppendUint64(nil, must(bucket.NextSequence())), make([]byte, 200))
			}))
			times = append(times, time.Since(began).Seconds()*1e3)
		}
		return median(times)
	}
	r := &row{work: "one caller's latency, new References", beside: "ReverseProxy's and two bbolt commits", unit: " ms", aim: "≤ 1.2"}
	inRounds(func() {
		r.add(loadOnce(gateway, backend, 1, newCall).p50, loadOnce(proxy, backend, 1, newCall).p50+2*commit())
	}, r)
}

func compareReplays(l *lab) {
	const known = 2000
	backend := l.play("backend")
	constant := l.play("constant")
	gateway := l.gateway("replays", backend, "", "")
	reference := func(n int) string { return "Reference: order-" + strconv.Itoa(n) + "\r\n" }
	c := dial(gateway)
	defer c.Close()
	for n := range known {
		check(c.exchange(func(request []byte) ([]byte, string) { return numbered(request, reference(n), n) }))
	}
	for _, kind := range []struct {
		work string
		next ask
	}{
		{"replays", func(request []byte) ([]byte, string) {
			n := rand.IntN(known)
			return numbered(request, reference(n), n)
		}},
		{"POLLs", func(request []byte) ([]byte, string) {
			n := rand.IntN(known)
			return appendRequest(request, "POLL /RPC2", reference(n), ""), "<int>" + strconv.Itoa(n) + "<"
		}},
	} {
		r := &row{work: kind.work, beside: "a constant handler", unit: "/s", aim: "≥ 0.7"}
		inRounds(func() {
			r.add(load(gateway, connections, kind.next).rate, load(constant, connections, func(request []byte) ([]byte, string) {
				request, _ = kind.next(request)
				return request, "<int>0<"
			}).rate)
		}, r)
	}
	if runs := figure(backend.get("/"), "runs"); runs != known {
		l.Fatal(known, " calls made ", runs, " runs")
	}
}
