//go:build unix

package rap_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/srgp/rap"
)

const (
	upstreamVariable = "RAP_BENCHMARK_UPSTREAM"
	smallAnswer      = `{"sum":3}`
	requestsPerTurn  = 2048
)

func TestMain(m *testing.M) {
	if protocol := os.Getenv(upstreamVariable); protocol != "" {
		runUpstream(protocol)
		return
	}
	m.Run()
}

func protocols(name string) *http.Protocols {
	var p http.Protocols
	p.SetHTTP1(name == "http1")
	p.SetUnencryptedHTTP2(name == "http2")
	return &p
}

// runUpstream is the child process. It answers each line of input with its CPU time so far.
func runUpstream(protocol string) {
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Content-Type", "application/json")
		say(w, smallAnswer)
	})
	serve := (&http.Server{Handler: handler, Protocols: protocols(protocol)}).Serve
	if protocol == "rap" {
		serve = (&rap.Server{Handler: handler}).Serve
	}
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	go func() { panic(serve(listener)) }()
	fmt.Println(listener.Addr())
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			panic(err)
		}
		fmt.Println(usage.Utime.Nano() + usage.Stime.Nano())
	}
}

type childUpstream struct {
	address   string
	transport http.RoundTripper
	input     io.WriteCloser
	output    *bufio.Reader
}

func startUpstream(b *testing.B, protocol string, clients int) *childUpstream {
	child := exec.CommandContext(b.Context(), must(os.Executable()))
	child.Env, child.Stderr = append(os.Environ(), upstreamVariable+"="+protocol), os.Stderr
	u := &childUpstream{input: must(child.StdinPipe()), output: bufio.NewReader(must(child.StdoutPipe()))}
	if err := child.Start(); err != nil {
		b.Fatal(err)
	}
	overRAP, overHTTP := &rap.Transport{}, &http.Transport{Protocols: protocols(protocol), MaxIdleConnsPerHost: clients, DisableCompression: true}
	if u.transport = overHTTP; protocol == "rap" {
		u.transport = overRAP
	}
	b.Cleanup(func() {
		overRAP.Close()
		overHTTP.CloseIdleConnections()
		_ = child.Wait() // The end of the context has killed it.
	})
	must(fmt.Fscanln(u.output, &u.address))
	return u
}

func (u *childUpstream) cpu() (used time.Duration) {
	say(u.input, "\n")
	must(fmt.Fscanln(u.output, &used))
	return used
}

// turn sends requestsPerTurn requests, and returns what they cost the upstream.
func (u *childUpstream) turn(b *testing.B, clients int) time.Duration {
	before := u.cpu()
	var running sync.WaitGroup
	for range clients {
		running.Go(func() {
			for range requestsPerTurn / clients {
				r := must(http.NewRequestWithContext(b.Context(), http.MethodPost, "http://"+u.address+"/math/add", strings.NewReader(`{"a":1,"b":2}`)))
				r.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}, "User-Agent": {"benchmark"}}
				do(u.transport, r).want(b, smallAnswer)
			}
		})
	}
	running.Wait()
	return u.cpu() - before
}

// BenchmarkUpstreamCPU gives the protocols turns in rotation, so that they share the machine's noise.
func BenchmarkUpstreamCPU(b *testing.B) {
	for _, clients := range []int{1, 8, 64} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			names := []string{"rap", "http1", "http2"}
			upstreams, used := map[string]*childUpstream{}, map[string]float64{}
			for _, name := range names {
				upstreams[name] = startUpstream(b, name, clients)
				upstreams[name].turn(b, 1) // HTTP/2 would dial once for each first request.
				upstreams[name].turn(b, clients)
			}
			for b.Loop() {
				for _, name := range names {
					used[name] += float64(upstreams[name].turn(b, clients).Microseconds())
				}
			}
			b.ReportMetric(0, "ns/op")
			for _, name := range names {
				b.ReportMetric(used[name]/float64(b.N*requestsPerTurn), name+"-µs/req")
			}
			b.ReportMetric(used["rap"]/used["http1"], "rap/http1")
			b.ReportMetric(used["rap"]/used["http2"], "rap/http2")
		})
	}
}
