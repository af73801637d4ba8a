package daemon_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func liveHeap() uint64 {
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// The heap is the whole process's, so this test is not parallel.
func TestWaitingCallersHoldNoRequestInMemory(t *testing.T) {
	const callers, size = 30, 8 << 20
	g := newGateway(t, "")
	g.serve("concurrency = 1")
	body := xmlrpcCall("block", "upload", strings.Repeat("x", size))
	before := liveHeap()
	var held sync.WaitGroup
	for range callers {
		held.Go(func() { g.post(body).is(200, "Call-State: done") })
	}
	<-g.backend.Blocked
	g.await("/_/health", `"/b":{"backend":"up","queued":29,"running":1}`)
	g.do("GET", "/_/metrics", "").is(200, `srgpd_queued_calls{endpoint="/b"} 29`)

	// The one that is running is held by the gateway, and twice by the backend.
	if grown := int64(liveHeap() - before); grown > 6*size {
		t.Errorf("%d calls of %d MiB take %d MiB", callers, size>>20, grown>>20)
	}
	g.backend.Release()
	held.Wait()
	g.expectRuns("upload", callers)
}

func TestAPausedBackendIsNotAskedToDescribeItself(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		_, _ = io.WriteString(w, xmlrpcReply("<array><data><value>only.this</value></data></array>"))
	}))
	t.Cleanup(backend.Close)
	g := newGateway(t, "")
	g.serve("[[endpoint]]\npath = '/p'\ncredentials.pass_through = true\nbackend = 'xmlrpc+" + backend.URL + "'")
	g.do("GET", "/p", "", "Authorization: Basic ann").is(200, "only.this")

	g.do("POST", "/_/endpoints/p", `{"action":"pause"}`).is(200)
	before := asked.Load()
	g.do("GET", "/p", "", "Authorization: Basic ann").is(200, "only.this")
	g.do("GET", "/p", "", "Authorization: Basic bob").is(503, "paused", "!only.this")
	if asked.Load() != before {
		t.Error("it was asked")
	}
	g.do("POST", "/_/endpoints/p", `{"action":"resume"}`).is(200)
	g.do("GET", "/p", "", "Authorization: Basic bob").is(200, "only.this")
}

func TestARemovedEndpointAnswersOnlyThoseWhoMadeItsCalls(t *testing.T) {
	g := start(t, "", "")
	g.restart(g.another("credentials.pass_through = true"))
	g.do("POST", "/p", call("run", "a"), "Reference: r", "Authorization: Basic ann").is(200)
	g.reload("")
	g.do("POLL", "/p", "", "Reference: r", "Authorization: Basic ann").is(200, g.backend.RunsOf("a")[0])
	g.do("POLL", "/p", "", "Reference: r", "Authorization: Basic bob").is(403)
	g.do("GET", "/p/calls/r", "").is(403)
	g.do("POST", "/p", call("run", "other"), "Reference: r", "Authorization: Basic ann").is(400, "this Reference was used")

	clients := "client = [{name = 'ann', keys = 'key-of-ann-0123456789', allow_endpoints = '%s'}, {name = 'bob', keys = 'key-of-bob-0123456789'}]"
	g.top = fmt.Sprintf(clients, "/p")
	g.reload(g.another(""))
	g.do("POST", "/p", call("run", "b"), "Reference: hers", keyOf("ann")).is(200)
	g.top = fmt.Sprintf(clients, "/b")
	g.reload("")
	g.do("POLL", "/p", "", "Reference: hers", keyOf("ann")).is(200, g.backend.RunsOf("b")[0])
	g.do("POLL", "/p", "", "Reference: hers", keyOf("bob")).is(404)
	g.do("GET", "/p/calls/hers?client=ann", "", keyOf("bob")).is(404)
}
