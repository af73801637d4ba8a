//go:build unix

package main

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// lateCommit is the longest that a lossyBackend works on a call. It is well past the first lookup.
const lateCommit = time.Second

// lossyBackend adds find(name), which lists the answers of that name's runs. It hangs up on a
// few calls. It never runs half of those, and runs the others only after lateCommit.
type lossyBackend struct {
	*rpctest.Backend

	mu     sync.Mutex
	random *rand.Rand
	// dropped and delayed are the names of those calls.
	dropped, delayed []string
}

func (b *lossyBackend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	message, _ := xmlrpc.Decode(body)
	c, ok := message.(*xpc.Call)
	if !ok {
		return // its sender was killed
	}
	name := fmt.Sprint(c.Params[0])
	if c.Method == "find" {
		runs, _ := xpc.Marshal(append([]string{}, b.RunsOf(name)...))
		answer, _ := xmlrpc.Encode(&xpc.Response{Value: runs})
		_, _ = w.Write(answer)
		return
	}

	drop, delay := b.chooseFate(name)
	if drop || delay {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_ = conn.Close()
	}
	switch {
	case delay:
		time.Sleep(lateCommit)
		b.Backend.ServeHTTP(httptest.NewRecorder(), r)
	case !drop:
		b.Backend.ServeHTTP(w, r)
	}
}

func (b *lossyBackend) chooseFate(name string) (drop, delay bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch b.random.IntN(40) {
	case 0:
		b.dropped = append(b.dropped, name)
		return true, false
	case 1:
		b.delayed = append(b.delayed, name)
		return false, true
	}
	return false, false
}

func TestThreeDaemonsInChaosWithVerify(t *testing.T) {
	backend := &lossyBackend{Backend: rpctest.NewBackend(t), random: rand.New(rand.NewPCG(14, 3))}
	server := httptest.NewServer(backend)
	t.Cleanup(server.Close)
	// A daemon may freeze between its last look at its lease and its write to the backend.
	const quiet = freeze + lateCommit
	c := runChaos(t, fmt.Sprintf(`backend = 'xmlrpc+%s'
attempts = 20
[[endpoint.method]]
name = 'sleep'
[endpoint.method.verify]
method = 'find'
params = '[params[0]]'
ran = 'size(response) == 1'
result = 'response[0]'
absent = 'size(response) == 0'
quiet = '%v'
then = 'rerun'`, server.URL, quiet))

	// These also cover the calls that were stored without their callers being told.
	rpctest.Eventually(t, "every call ends", func() bool { return countCalls(t, c.urls[0], "state=queued,running") == 0 })
	if n := countCalls(t, c.urls[0], "state=unknown"); n > 0 {
		t.Errorf("%d calls are left unknown", n)
	}
	if unknown, late := c.audit(backend.Backend); unknown+late > 0 {
		t.Errorf("callers were told that %d calls were unknown", unknown+late)
	}

	backend.mu.Lock()
	defer backend.mu.Unlock()
	for _, name := range append(backend.dropped, backend.delayed...) {
		if runs := backend.RunsOf(name); len(runs) != 1 {
			t.Errorf("%s was lost, and has run %d times", name, len(runs))
		}
	}
	t.Logf("the backend hung up on %d calls that it never ran, and %d that it ran late", len(backend.dropped), len(backend.delayed))
	if len(backend.dropped) == 0 || len(backend.delayed) == 0 {
		t.Error("the load showed nothing")
	}
}

// countCalls counts the stored calls that fit a filter, up to a page of them.
func countCalls(t *testing.T, url, filter string) int {
	t.Helper()
	var list rpctest.Answer
	rpctest.Eventually(t, "the calls can be listed", func() bool {
		list = rpctest.Do(t, "GET", url+"/_/calls/?"+filter, "")
		return list.Status != http.StatusServiceUnavailable
	})
	return strings.Count(list.Expect(t, 200).Body, `"reference":`)
}
