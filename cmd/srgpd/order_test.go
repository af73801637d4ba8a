//go:build unix

package main

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

var lineCount = flag.Int("lines", 24, "how many keys the tests of order in chaos have, and how many calls each has")

// ledger is a service whose update(key, n) must come after that key's update n-1 has ended, and whose has(key, n) looks one up.
type ledger struct {
	t  *testing.T
	mu sync.Mutex
	// last is each key's latest update, and busy the keys that have one under way.
	last     map[xpc.Value]xpc.Int
	busy     map[xpc.Value]bool
	random   *rand.Rand
	updates  atomic.Int64
	refusals int
	lookups  int
}

func (l *ledger) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	message, _ := xmlrpc.Decode(body)
	c, ok := message.(*xpc.Call)
	if !ok {
		return // its daemon was killed while it wrote
	}
	key, n := c.Params[0], c.Params[1].(xpc.Int)
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case c.Method == "has":
		l.lookups++
	case l.random.IntN(100) == 0:
		l.refusals++
		w.WriteHeader(http.StatusTooManyRequests)
		return
	default:
		l.update(key, n)
	}
	answer, _ := xmlrpc.Encode(&xpc.Response{Value: xpc.Bool(l.last[key] >= n)})
	_, _ = w.Write(answer)
}

func (l *ledger) update(key xpc.Value, n xpc.Int) {
	if l.busy[key] || l.last[key] != n-1 {
		l.t.Errorf("key %v got update %d after %d; another is under way: %v", key, n, l.last[key], l.busy[key])
	}
	l.busy[key] = true
	l.last[key] = n
	l.mu.Unlock()
	time.Sleep(2 * time.Millisecond) // its work
	l.mu.Lock()
	l.busy[key] = false
	l.updates.Add(1)
}

func TestLinesInChaos(t *testing.T) {
	t.Parallel()
	t.Run("bbolt", func(t *testing.T) { t.Parallel(); testLinesInChaos(t, "", 1) })
	t.Run("three nodes", func(t *testing.T) { t.Parallel(); testLinesInChaos(t, pgtest.Start(t, "fsync=off").Database(t), 3) })
}

func testLinesInChaos(t *testing.T, database string, nodes int) {
	l := &ledger{t: t, last: map[xpc.Value]xpc.Int{}, busy: map[xpc.Value]bool{}, random: rand.New(rand.NewPCG(1, 1))}
	service := httptest.NewServer(l)
	t.Cleanup(service.Close)
	lease := ""
	if database != "" {
		lease = "lease = '2s'\n"
	}
	daemons := startCluster(t, database, nodes, lease+"log.level = 'error'\n"+endpointFor("xmlrpc+"+service.URL, `retry_on = [429]
attempts = 100
[[endpoint.method]]
name = 'update'
order_by = 'params[0]'
verify = {method = 'has', params = 'params', ran = 'response', absent = '!response', quiet = '2s', then = 'rerun'}`))
	var urls []string
	for _, p := range daemons {
		urls = append(urls, p.url+"/b")
	}

	var callers sync.WaitGroup
	defer callers.Wait()
	for key := range *lineCount {
		callers.Go(func() { sendLine(t, urls, key) })
	}
	all := int64(*lineCount * *lineCount)
	kills := *lineCount / 8
	random := rand.New(rand.NewPCG(2, 2))
	for i := range kills {
		rpctest.Eventually(t, "more calls have run", func() bool { return l.updates.Load() >= all*int64(i+1)/int64(kills+1) })
		p := daemons[random.IntN(nodes)]
		p.restart()
		_ = daemons[random.IntN(nodes)].cmd.Process.Signal(syscall.SIGHUP)
	}
	callers.Wait()
	for key := range *lineCount {
		rpctest.Do(t, "POLL", urls[0], "", fmt.Sprint("Reference: ", key, "-", *lineCount), "Wait: 120").Expect(t, 200, "Call-State: done")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.updates.Load() != all {
		t.Errorf("%d updates ran, of %d", l.updates.Load(), all)
	}
	t.Logf("%d updates in order, through %d refusals, %d kills and reloads, and %d lookups", all, l.refusals, kills, l.lookups)
}

// sendLine has each of a key's updates accepted, by any node, before it sends the next.
func sendLine(t *testing.T, urls []string, key int) {
	random := rand.New(rand.NewPCG(3, uint64(key)))
	for n := 1; n <= *lineCount && !t.Failed(); {
		body := strings.NewReader(rpctest.Call("update", key, n))
		answer, err := rpctest.Try(t.Context(), "POST", urls[random.IntN(len(urls))], body, fmt.Sprint("Reference: ", key, "-", n), "Wait: 0")
		if err == nil && answer.Status < 300 {
			n++
		} else {
			time.Sleep(20 * time.Millisecond) // as a client backs off
		}
	}
}

// Python's stock server takes one call at a time, and has room for five connections that it has not accepted.
func TestAQueueMeetsPythonsStockServer(t *testing.T) {
	t.Parallel()
	const calls = 400
	backend := startPython(t, `
import time
from xmlrpc.server import SimpleXMLRPCServer
runs = []
def work(n):
    time.sleep(0.01)
    runs.append(n)
    return n
server = SimpleXMLRPCServer(("127.0.0.1", 0), logRequests=False)
server.register_function(work)
server.register_function(lambda: [len(runs), len(set(runs))], "count")`)
	p := newProcess(t, "--endpoint", "/py="+backend).start()
	rpctest.Do(t, "POST", p.url+"/_/endpoints/py", `{"action":"pause"}`).Expect(t, 200)
	for n := range calls {
		rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("work", n), fmt.Sprint("Reference: ", n), "Wait: 0").Expect(t, 202)
	}
	began := time.Now()
	rpctest.Do(t, "POST", p.url+"/_/endpoints/py", `{"action":"resume"}`).Expect(t, 200)
	for n := range calls {
		rpctest.Do(t, "POLL", p.url+"/py", "", fmt.Sprint("Reference: ", n), "Wait: 300").Expect(t, 200, "Call-State: done")
	}
	t.Logf("4 s of work took %v", time.Since(began))
	rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("count"), "Wait: 60").Expect(t, 200, "[400,400]")
}
