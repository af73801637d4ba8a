package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// These run the built daemon with its default limits: go test ./cmd/srgpd -run '^$' -bench Memory -benchtime 1x

var memoryOnPostgres = flag.Bool("memory-postgres", false, "run the benchmarks of memory on PostgreSQL")

const (
	mib       = 1 << 20
	memoryCap = 700 * mib
)

var blobCall = regexp.MustCompile(`<methodName>blob</methodName>.*?<(?:int|i4)>(\d+)<.*?<string>(\w*)<`)

// blobBackend answers blob(mebibytes, name) with so long a string, which starts with the name, and any other call with 1.
func blobBackend(t testing.TB) string {
	filler := bytes.Repeat([]byte("x"), mib)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		start, _ := io.ReadAll(io.LimitReader(r.Body, 1000))
		_, _ = io.Copy(io.Discard, r.Body)
		size, name := 0, "1"
		if m := blobCall.FindStringSubmatch(strings.ReplaceAll(string(start), "\n", "")); m != nil {
			size, _ = strconv.Atoi(m[1])
			name = m[2]
		}
		head := "<methodResponse><params><param><value><string>" + name
		const tail = "</string></value></param></params></methodResponse>"
		w.Header().Set("Content-Length", strconv.Itoa(len(head)+size*mib+len(tail)))
		_, _ = io.WriteString(w, head)
		for range size {
			_, _ = w.Write(filler)
		}
		_, _ = io.WriteString(w, tail)
	}))
	t.Cleanup(server.Close)
	return "xmlrpc+" + server.URL
}

func blobXML(mebibytes int, name string) string {
	return fmt.Sprintf("<methodCall><methodName>blob</methodName><params><param><value><int>%d</int></value></param>"+
		"<param><value><string>%s</string></value></param></params></methodCall>", mebibytes, name)
}

// underCap runs a load against a daemon with the endpoints /b and /one, while small calls go on, and checks its peak memory.
func underCap(b *testing.B, load func(p *process, restart func())) {
	backend := blobBackend(b)
	settings := fmt.Sprintf("demo = true\n[[endpoint]]\npath = '/b'\nbackend = %[1]q\n[[endpoint]]\npath = '/one'\nconcurrency = 1\nqueue_bytes = '2 GiB'\nbackend = %[1]q\n", backend)
	p := newProcess(b, "--config", rpctest.WriteFile(b, filepath.Join(b.TempDir(), "srgpd.toml"), settings))
	p.program = build(b, "")
	p.env = []string{"SRGPD_LISTEN=" + rpctest.FreeAddress(b)}
	if *memoryOnPostgres {
		p.env = append(p.env, "SRGPD_STORE="+pgtest.Start(b).Database(b))
	}
	url := p.start().url + "/b"
	peak := 0
	var restarting sync.Mutex
	var slowest time.Duration
	ctx, stop := context.WithCancel(b.Context())
	var small sync.WaitGroup
	small.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			restarting.Lock()
			began := time.Now()
			rpctest.Do(b, "POST", url, rpctest.Call("small"), fmt.Sprint("Reference: small-", n), "Wait: 60").Expect(b, 200, "Call-State: done")
			slowest = max(slowest, time.Since(began))
			restarting.Unlock()
			time.Sleep(20 * time.Millisecond)
		}
	})
	load(p, func() {
		restarting.Lock()
		defer restarting.Unlock()
		peak = max(peak, p.statusKiB("VmHWM")<<10)
		p.restart()
	})
	stop()
	small.Wait()
	peak = max(peak, p.statusKiB("VmHWM")<<10)
	b.ReportMetric(float64(peak/mib), "peak-MiB")
	b.ReportMetric(float64(slowest.Milliseconds()), "slowest-small-ms")
	if peak > memoryCap {
		b.Errorf("the peak is %d MiB", peak/mib)
	}
}

func atOnce(n int, do func(i int)) {
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { do(i) })
	}
	all.Wait()
}

// discard makes a request, and counts its answer's bytes.
func discard(t testing.TB, verb, url, body string, headers ...string) (status int, size int64) {
	request, _ := http.NewRequestWithContext(t.Context(), verb, url, strings.NewReader(body))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	response, err := (&http.Transport{DisableCompression: true, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Error(err)
		return 0, 0
	}
	defer response.Body.Close()
	size, _ = io.Copy(io.Discard, response.Body)
	return response.StatusCode, size
}

func gzipOf(text string) string {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return zipped.String()
}

func BenchmarkMemoryOfManyValues(b *testing.B) {
	fill := func(start, item, end string) string { return start + strings.Repeat(item, 30*mib/len(item)) + end }
	zeros := fill(`{"method":"m","params":[[`, "0,", "0]]}")
	batch := func(part string) string { return "--b\r\n\r\n" + part + "\r\n--b--\r\n" }
	for _, c := range []struct{ name, path, body, want string }{
		{"JSON", "/b", zeros, "limits.values"},
		{"JSONRPC", "/b", fill(`{"jsonrpc":"2.0","id":1,"method":"m","params":[`, "0,", "0]}"), "limits.values"},
		{"MethodRoute", "/b/methods/m", fill("[", "0,", "0]"), "limits.values"},
		{"JSONBatch", "/b", fill("[", "0,", "0]"), "limits.values"},
		{"XPC", "/b", fill(`<call method="m"><array>`, "<int>0</int>", "</array></call>"), "limits.values"},
		{"XMLRPC", "/b", fill("<methodCall><methodName>m</methodName><params><param><value><array><data>", "<value/>", "</data></array></value></param></params></methodCall>"), "limits.values"},
		{"Multicall", "/demo", `{"method":"system.multicall","params":[[` + strings.Repeat("0,", 999_000) + "0]]}", "the limit is 100000"},
		{"SARTRA", "/_/sartra", batch("POST /b HTTP/1.1\r\n\r\n" + zeros), "limits.values"},
		{"SARTRARules", "/_/sartra", batch("GET /b HTTP/1.1\r\n\r\n--s\r\n" + fill("[", "{},", "{}]")), "its spec is"},
	} {
		b.Run(c.name, func(b *testing.B) {
			zipped := gzipOf(c.body)
			headers := []string{"Content-Encoding: gzip", "Wait: 60"}
			if c.path == "/_/sartra" {
				headers = append(headers, "Content-Type: multipart/sartra; batch-boundary=b; sartra-boundary=s")
			}
			underCap(b, func(p *process, _ func()) {
				send := func(int) {
					if answer := rpctest.Do(b, "POST", p.url+c.path, zipped, headers...); !strings.Contains(answer.Body, c.want) {
						b.Errorf("%.300s", answer)
					}
				}
				before, began := p.statusKiB("VmHWM"), time.Now()
				send(0)
				b.ReportMetric(float64(time.Since(began).Milliseconds()), "one-ms")
				b.ReportMetric(float64(p.statusKiB("VmHWM")-before)/1024, "one-MiB")
				atOnce(4, send)
			})
		})
	}
}

func BenchmarkMemoryOfUploads(b *testing.B) {
	text := strings.Repeat("x", 30*mib)
	for name, body := range map[string]string{
		"JSON":   rpctest.Call("m", text),
		"XMLRPC": "<methodCall><methodName>m</methodName><params><param><value>" + text + "</value></param></params></methodCall>",
	} {
		for _, path := range []string{"/one", "/b"} {
			b.Run(name+path, func(b *testing.B) {
				underCap(b, func(p *process, _ func()) {
					var refusals atomic.Int64
					atOnce(48, func(i int) {
						status, _ := discard(b, "POST", p.url+path, body, fmt.Sprint("Reference: r", i), "Wait: 300")
						if status == 503 {
							refusals.Add(1)
						} else if status != 200 {
							b.Errorf("status %d", status)
						}
					})
					b.ReportMetric(float64(refusals.Load()), "503s")
				})
			})
		}
	}
}

func BenchmarkMemoryOfSlowPolls(b *testing.B) {
	for name, call := range map[string]string{"AsSent": blobXML(50, "a"), "Converted": rpctest.Call("blob", 50, "a")} {
		b.Run(name, func(b *testing.B) {
			underCap(b, func(p *process, _ func()) {
				discard(b, "POST", p.url+"/b", call, "Reference: r", "Wait: 60")
				var begun sync.WaitGroup
				var served atomic.Int64
				allBegun := make(chan struct{})
				begun.Add(40)
				go func() { begun.Wait(); close(allBegun) }()
				atOnce(40, func(int) {
					conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", strings.TrimPrefix(p.url, "http://"))
					if err != nil {
						b.Error(err)
						begun.Done()
						return
					}
					defer conn.Close()
					_, _ = io.WriteString(conn, "POLL /b HTTP/1.1\r\nHost: localhost\r\nReference: r\r\n\r\n")
					response, err := http.ReadResponse(bufio.NewReader(conn), nil)
					if begun.Done(); err != nil {
						b.Error(err)
						return
					}
					defer response.Body.Close()
					for slow := true; slow; _, _ = io.CopyN(io.Discard, response.Body, mib/2) {
						select {
						case <-allBegun:
							slow = false
						case <-time.After(500 * time.Millisecond):
						}
					}
					if _, err := io.Copy(io.Discard, response.Body); err == nil && response.StatusCode == 200 {
						served.Add(1)
					} else if response.StatusCode != 503 {
						b.Error(response.Status, err)
					}
				})
				b.ReportMetric(float64(served.Load()), "served")
			})
		})
	}
}

func BenchmarkMemoryOfOwedAnswers(b *testing.B) {
	for _, receivers := range []int{1, 24} {
		b.Run(fmt.Sprint(receivers, "Receivers"), func(b *testing.B) {
			var arrived atomic.Int64
			ended := make(chan struct{})
			defer close(ended)
			var urls []string
			for range receivers {
				server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { arrived.Add(1); <-ended }))
				b.Cleanup(server.Close)
				urls = append(urls, server.URL)
			}
			underCap(b, func(p *process, restart func()) {
				atOnce(24, func(i int) {
					headers := []string{fmt.Sprint("Reference: r", i), "Prefer: respond-async", "Notify: " + urls[i%receivers]}
					rpctest.Do(b, "POST", p.url+"/b", rpctest.Call("blob", 50, fmt.Sprint("n", i)), headers...).Expect(b, 202)
				})
				rpctest.Eventually(b, "all have their answers", func() bool {
					time.Sleep(200 * time.Millisecond)
					return strings.Count(p.log(), "method=blob state=done") == 24
				})
				time.Sleep(2 * time.Second)
				before := arrived.Load()
				restart()
				rpctest.Eventually(b, "a callback is sent again", func() bool { return arrived.Load() > before })
				time.Sleep(3 * time.Second)
			})
		})
	}
}

func BenchmarkMemoryOfHeldCallers(b *testing.B) {
	underCap(b, func(p *process, _ func()) {
		atOnce(24, func(i int) {
			if status, size := discard(b, "POST", p.url+"/b", blobXML(50, fmt.Sprint("n", i))); status != 200 || size < 50*mib {
				b.Errorf("status %d, with %d bytes", status, size)
			}
		})
	})
}
