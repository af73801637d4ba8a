//go:build unix

package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
)

// startCluster starts daemons that keep their ports. With no database, each has a directory.
func startCluster(t *testing.T, database string, n int, settings string) (daemons []*process) {
	file := rpctest.WriteFile(t, filepath.Join(t.TempDir(), "srgpd.toml"), settings)
	for range n {
		p := newProcess(t, "--config", file)
		p.env = []string{"SRGPD_STORE=" + database, "SRGPD_LISTEN=" + rpctest.FreeAddress(t)}
		daemons = append(daemons, p.start())
	}
	return daemons
}

// order runs one of srgpd's other commands, with the daemon's variables.
func (p *process) order(status int, args []string, want ...string) {
	p.t.Helper()
	cmd := p.command(args...)
	cmd.Env = append(cmd.Env, "SRGPD_URL="+p.url)
	output, _ := cmd.CombinedOutput()
	rpctest.Answer{Status: cmd.ProcessState.ExitCode(), Body: string(output)}.Expect(p.t, status, want...)
}

func (p *process) stop() {
	if p.terminate(); p.wait() != nil {
		p.t.Error("the daemon did not stop cleanly")
	}
}

func (p *process) await(path, text string) {
	p.t.Helper()
	rpctest.Eventually(p.t, path+" shows "+text, func() bool { return strings.Contains(rpctest.Do(p.t, "GET", p.url+path, "").String(), text) })
}

func TestACluster(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off", "max_connections=300")
	for name, test := range map[string]func(*testing.T, string){
		"any node answers":         testAnyNodeAnswers,
		"progress and cancelling":  testProgressAcrossNodes,
		"webhooks and views":       testWebhooksAcrossNodes,
		"concurrency":              testConcurrencyAcrossNodes,
		"draining":                 testDrainingWaitsForAnotherNode,
		"a late answer":            testLateAnswer,
		"a rolling restart":        func(t *testing.T, database string) { testRollingRestart(t, database, 3) },
		"a backup under load":      func(t *testing.T, database string) { testBackupUnderLoad(t, database, server.Database(t)) },
		"migrating there and back": testMigration,
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t, server.Database(t)) })
	}
}

func TestARestartUnderLoad(t *testing.T) { t.Parallel(); testRollingRestart(t, "", 1) }

// onEachStore runs tests in parallel, each in a lab of its own. For bbolt, the database is "".
func onEachStore[Lab any](t *testing.T, tests map[string]func(Lab), newLab func(t *testing.T, database string) Lab) {
	for _, store := range []string{"bbolt", "PostgreSQL"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			database := func(*testing.T) string { return "" }
			if store == "PostgreSQL" {
				server := pgtest.Start(t, "fsync=off")
				database = func(t *testing.T) string { return server.Database(t) }
			}
			for name, test := range tests {
				t.Run(name, func(t *testing.T) {
					t.Parallel()
					test(newLab(t, database(t)))
				})
			}
		})
	}
}

func endpointFor(backend, more string) string {
	return fmt.Sprintf("[[endpoint]]\npath = '/b'\nbackend = %q\n%s", backend, more)
}

func testAnyNodeAnswers(t *testing.T, database string) {
	backend, receiver := rpctest.NewBackend(t), rpctest.NewReceiver(t, nil)
	d := startCluster(t, database, 3, endpointFor(backend.URL(), ""))
	token := rpctest.Do(t, "POST", d[0].url+"/b", rpctest.Call("block", "a"), "Reference: r", "Wait: 0", "Token: new").Expect(t, 202).Header.Get("Token")
	rpctest.Do(t, "POLL", d[1].url+"/b", "", "Reference: r", "Notify: "+receiver.URL).Expect(t, 202, "Notify: ")
	polled := make(chan rpctest.Answer)
	go func() { polled <- rpctest.Do(t, "POLL", d[1].url+"/b", "", "Reference: r", "Wait: 60") }()
	request, _ := http.NewRequestWithContext(t.Context(), "GET", d[2].url+"/b/calls/r", nil)
	request.Header.Set("Accept", "text/event-stream")
	stream, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	events := bufio.NewScanner(stream.Body)
	for _, state := range []string{"running", "done"} {
		for !strings.Contains(events.Text(), `"state":"`+state+`"`) {
			if !events.Scan() {
				t.Fatalf("the stream ended before %s", state)
			}
		}
		backend.Release()
	}
	answer := backend.RunsOf("a")[0]
	(<-polled).Expect(t, 200, answer)
	if callback := <-receiver.Got; !strings.Contains(events.Text(), answer) || !strings.Contains(callback.Body, answer) {
		t.Errorf("the stream had %s, and the callback %s", events.Text(), callback.Body)
	}
	rpctest.Do(t, "POST", d[2].url+"/b", rpctest.Call("run", "b"), "Token: "+token).Expect(t, 200, "Token: "+token)
}

func testProgressAcrossNodes(t *testing.T, database string) {
	self, _ := os.Executable()
	d := startCluster(t, database, 2, endpointFor(fmt.Sprintf("exec:'%s' %s", self, asWorker), ""))
	rpctest.Do(t, "POST", d[0].url+"/b", rpctest.Call("count", 1000), "Reference: r", "Wait: 0").Expect(t, 202)
	for _, p := range d {
		p.await("/b/calls/r", `"progress":"1000 by`)
	}
	rpctest.Do(t, "DELETE", d[1].url+"/b/calls/r", "").Expect(t, 202)
	rpctest.Do(t, "POLL", d[1].url+"/b", "", "Reference: r", "Wait: 60").Expect(t, 200, "cancelled")
}

func testWebhooksAcrossNodes(t *testing.T, database string) {
	var items atomic.Int32
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		values := ""
		for i := range items.Load() {
			values += fmt.Sprintf("<value>item-%d</value>", i)
		}
		fmt.Fprintf(w, "<methodResponse><params><param><value><array><data>%s</data></array></value></param></params></methodResponse>", values)
	}))
	t.Cleanup(backend.Close)
	receiver := rpctest.NewReceiver(t, nil)
	d := startCluster(t, database, 3, "lease = '4s'\n"+endpointFor("xmlrpc+"+backend.URL, "view = {name = 'v', method = 'list', id = 'id', every = '100ms'}"))
	first := rpctest.Do(t, "GET", d[1].url+"/b/views/v/", "").Expect(t, 200).String()
	link := func(relation string) string {
		return regexp.MustCompile(`<([^>]*)>; rel=("[^"]*)?\b` + relation + `[ ",\n]`).FindStringSubmatch(first)[1]
	}
	rpctest.Do(t, "POST", d[1].url+link("changes-callback"), "callback_uri="+receiver.URL).Expect(t, 201)
	d[2].await(link("changes-callback"), receiver.URL)
	next := func() string {
		item := fmt.Sprint("item-", items.Add(1)-1)
		return strings.ReplaceAll((<-receiver.Got).Body, item, "new")
	}
	if got := next(); strings.Contains(got, "item") || !strings.Contains(got, "new") {
		t.Errorf("the first callback: %s", got)
	}
	d[2].await(link("changes"), "item-0") // from another node's checkpoint
	d[0].stop()
	for !strings.Contains(next(), "new") { // the last may be sent again by the next leader
		items.Add(-1)
	}
	rpctest.Do(t, "DELETE", d[2].url+link("changes-callback")+strings.ReplaceAll(receiver.URL, "/", "%2F"), "").Expect(t, 204)
	rpctest.Do(t, "GET", d[1].url+link("changes-callback"), "").Expect(t, 200, "[]")
}

func testConcurrencyAcrossNodes(t *testing.T, database string) {
	var mu sync.Mutex
	var running, peak atomic.Int32
	inner := rpctest.NewBackend(t)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		peak.Store(max(peak.Load(), running.Add(1)))
		mu.Unlock()
		recorded := httptest.NewRecorder()
		inner.ServeHTTP(recorded, r)
		running.Add(-1)
		_, _ = io.Copy(w, recorded.Body)
	}))
	t.Cleanup(backend.Close)
	d := startCluster(t, database, 3, endpointFor("xmlrpc+"+backend.URL, "concurrency = 3"))
	var callers sync.WaitGroup
	for i := range 60 {
		callers.Go(func() {
			headers := []string{"Wait: 60", fmt.Sprint("Reference: ", i)}
			rpctest.Do(t, "POST", d[i%3].url+"/b", rpctest.Call("sleep", i, 40), headers[:1+i%2]...).Expect(t, 200, "Call-State: done")
		})
	}
	if callers.Wait(); peak.Load() != 3 {
		t.Errorf("%d calls ran at once", peak.Load())
	}

	d[0].order(0, []string{"pause", "b"}, "None is running")
	rpctest.Do(t, "POST", d[1].url+"/b", rpctest.Call("run", "held"), "Reference: held", "Wait: 0").Expect(t, 202, "Call-State: queued")
	d[2].await("/_/health", `"queued":1,"running":0,"paused":true`)
	d[2].order(0, []string{"resume", "/b"})
	rpctest.Do(t, "POLL", d[0].url+"/b", "", "Reference: held", "Wait: 60").Expect(t, 200, "Call-State: done")
	d[1].order(0, []string{"audit"}, "pause", "resume")
}

func testLateAnswer(t *testing.T, database string) {
	backend := rpctest.NewBackend(t)
	d := startCluster(t, database, 2, "lease = '1s'\n"+endpointFor(backend.URL(), ""))
	rpctest.Do(t, "POST", d[0].url+"/b", rpctest.Call("block", "a"), "Reference: r", "Wait: 0").Expect(t, 202)
	<-backend.Blocked
	_ = d[0].cmd.Process.Signal(syscall.SIGSTOP)
	rpctest.Do(t, "POLL", d[1].url+"/b", "", "Reference: r", "Wait: 60").Expect(t, 200, "Call-State: unknown")
	backend.Release()
	_ = d[0].cmd.Process.Signal(syscall.SIGCONT)
	d[1].await("/b/calls/r", backend.RunsOf("a")[0])
	d[0].await("/_/ready", "HTTP 200")
}

// keepCalling has clients call through a balancer that knows nothing of readiness.
// stop returns each Reference's answer, and await returns after so many more calls.
func keepCalling(t *testing.T, daemons []*process) (await func(calls int), stop func() map[string]string) {
	var addresses []string
	for _, p := range daemons {
		addresses = append(addresses, strings.TrimPrefix(p.url, "http://"))
	}
	var turn, made atomic.Int32
	transport := &http.Transport{DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, addresses[int(turn.Add(1))%len(addresses)])
	}}
	client, err := srgp.NewClient(daemons[0].url+"/b", srgp.WithHTTPClient(&http.Client{Transport: transport}))
	if err != nil {
		t.Fatal(err)
	}
	var stopped atomic.Bool
	var mu sync.Mutex
	var callers sync.WaitGroup
	answers := map[string]string{}
	for i := range 8 {
		callers.Go(func() {
			for n := 0; !stopped.Load(); n++ {
				var answer string
				reference := fmt.Sprint(i, "-", n)
				ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
				if err := client.Call(ctx, "sleep", &answer, reference, 5*i, srgp.Reference(reference)); err != nil {
					t.Errorf("%s: %v", reference, err)
				}
				cancel()
				mu.Lock()
				answers[reference] = answer
				mu.Unlock()
				made.Add(1)
			}
		})
	}
	stop = func() map[string]string {
		stopped.Store(true)
		callers.Wait()
		transport.CloseIdleConnections()
		return answers
	}
	t.Cleanup(func() { stop() })
	return func(calls int) {
		enough := made.Load() + int32(calls)
		rpctest.Eventually(t, "calls are made", func() bool { return made.Load() >= enough })
	}, stop
}

func testRollingRestart(t *testing.T, database string, nodes int) {
	backend := rpctest.NewBackend(t)
	daemons := startCluster(t, database, nodes, "log.level = 'warn'\n"+endpointFor(backend.URL(), "concurrency = 5"))
	await, stop := keepCalling(t, daemons)
	for i := range 3 {
		await(40)
		daemons[i%nodes].stop()
		daemons[i%nodes].start()
	}
	await(40)
	for reference, answer := range stop() {
		if runs := backend.RunsOf(reference); len(runs) != 1 || runs[0] != answer {
			t.Errorf("%s was answered %q, and its runs gave %v", reference, answer, runs)
		}
	}
	rpctest.Do(t, "GET", daemons[0].url+"/_/calls/?state=unknown", "").Expect(t, 200, "[]")
}
