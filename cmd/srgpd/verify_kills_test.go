//go:build unix

package main

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

var records = flag.Int("records", 30, "how many orders or posts, at least, the tests of kills before Tryton and WordPress make")

// retryingClient follows a definition of make(key). It knows nothing of the gateway, and retries
// blindly, which alone would make duplicates. It reads keys and prints ids. A fault ends it.
const retryingClient = `
for line in sys.stdin:
    while True:
        try:
            print(make(line.strip()), flush=True)
            break
        except (OSError, http.client.HTTPException, xmlrpc.client.ProtocolError):
            time.sleep(0.1)
`

const orderClient = `
def make(key):
    server = xmlrpc.client.ServerProxy(sys.argv[1], headers=[sys.argv[2].split(": ")])
    [id] = server.model.sale.sale.create([{"reference": key, "party": 1, "company": 1, "currency": 1}], {"company": 1})
    return id
`

const postClient = `
def make(key):
    post = {"post_title": key, "post_content": f"<!-- post-key:{key}; -->Hello", "post_status": "publish"}
    return xmlrpc.client.ServerProxy(sys.argv[1]).wp.newPost(1, sys.argv[2], sys.argv[3], post)
`

func (s shop) testKills(t *testing.T) {
	session := s.login(t, servertest.User)
	k := newKillRun(t, s.Address, "/shop/")
	k.run(orderClient, []string{session}, func() {
		s.Crash(t)
		// Tryton loads its modules for its first call, which could outlast quiet.
		load := xmlrpcCall(t, "model.res.user.get_preferences", true, map[string]any{})
		rpctest.Do(t, "POST", "http://"+s.Address+"/shop/", load, session, "Content-Type: text/xml").Expect(t, 200)
	})
	k.audit(s.OrderIDs(t))
}

func (b blog) testKills(t *testing.T) {
	k := newKillRun(t, b.Address, "/xmlrpc.php")
	k.run(postClient, []string{servertest.User, servertest.Password}, func() { b.Crash(t) })
	k.audit(b.PostIDs(t))
}

// killRun is clients that make records in a real server, through a gateway and a relay, while all three fail.
type killRun struct {
	*testing.T
	gateway      *process
	relay        *rpctest.Relay
	server, path string
	// enough is set once each fault has been made, and lookups have come to both decisions.
	enough atomic.Bool

	mu sync.Mutex
	// begun counts the keys given out, and ids has what their callers were told.
	begun int
	ids   map[string]string
}

// newKillRun starts a gateway on what srgpd init prints, with the lines that it leaves to the user filled in.
func newKillRun(t *testing.T, server, path string) *killRun {
	k := &killRun{T: t, relay: rpctest.NewRelay(t, server), server: server, path: path, ids: map[string]string{}}
	written := initialised(t, "http://"+k.relay.Address+path)
	written.kill()
	// One call at a time suits SQLite, and leaves none waiting in the server. Each takes a fraction of a second.
	settings := strings.NewReplacer(
		"# concurrency = 64", "concurrency = 1\nattempts = 20",
		`# quiet = "3m"`, `quiet = "5s"`,
		`# then = "rerun"`, `then = "rerun"`,
	).Replace(written.settings())
	k.gateway = newProcess(t, "--config", rpctest.WriteFile(t, written.args[1], settings))
	k.gateway.env = []string{"SRGPD_LISTEN=" + rpctest.FreeAddress(t)}
	k.gateway.start()
	return k
}

func (k *killRun) run(client string, args []string, crashServer func()) {
	script := "import http.client, sys, time, xmlrpc.client\n" + client + retryingClient
	args = append([]string{"-c", script, k.gateway.url + k.path}, args...)
	python := outside.Program(k, "python3")
	var callers sync.WaitGroup
	k.Cleanup(callers.Wait) // the end of the test's context kills them
	for range 8 {
		callers.Go(func() { k.caller(exec.CommandContext(k.Context(), python, args...)) })
	}

	faults := []func(){
		k.gateway.restart,
		func() { k.relay.Switch(k.server) },
		func() {
			k.relay.Switch("") // as a proxy keeps calls from a server until it is ready
			crashServer()
			k.relay.Switch(k.server)
		},
	}
	made := make([]int, len(faults))
	random := rand.New(rand.NewPCG(14, 1))
	began := time.Now()
	for n := 0; k.awaitAnswer(); n++ {
		time.Sleep(time.Duration(random.IntN(600)) * time.Millisecond) // the random moment
		fault := n
		if n >= len(faults) {
			fault = random.IntN(len(faults))
		}
		faults[fault]()
		made[fault]++
		if n >= len(faults)-1 && k.verified("ran") > 0 && k.verified("rerun") > 0 {
			k.enough.Store(true)
		}
	}
	if k.Failed() {
		k.FailNow()
	}
	callers.Wait()
	k.Logf("%d kills of the gateway, %d cuts and %d kills of the server, in %v",
		made[0], made[1], made[2], time.Since(began).Round(time.Second))
}

// caller has one client make records, one after another.
func (k *killRun) caller(client *exec.Cmd) {
	var complaints bytes.Buffer
	client.Stderr = &complaints
	keys, _ := client.StdinPipe()
	printed, _ := client.StdoutPipe()
	if err := client.Start(); err != nil {
		k.Error(err)
		return
	}
	ids := bufio.NewScanner(printed)
	for key := k.nextKey(); key != ""; key = k.nextKey() {
		_, _ = fmt.Fprintln(keys, key) // if it has died, Wait says why
		if !ids.Scan() {
			break
		}
		k.mu.Lock()
		k.ids[key] = ids.Text()
		k.mu.Unlock()
	}
	_ = keys.Close()
	if err := client.Wait(); err != nil {
		k.Errorf("a client failed: %v\n%s", err, &complaints)
	}
}

// nextKey returns "" when there are no more to make.
func (k *killRun) nextKey() string {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.begun >= *records && k.enough.Load() {
		return ""
	}
	k.begun++
	return fmt.Sprint("kills-", k.begun)
}

// awaitAnswer keeps faults from coming faster than calls end. It reports whether there are calls still to come.
func (k *killRun) awaitAnswer() (more bool) {
	before := -1
	rpctest.Eventually(k, "a caller gets an answer", func() bool {
		k.mu.Lock()
		defer k.mu.Unlock()
		if before < 0 {
			before = len(k.ids)
		}
		allEnded := k.enough.Load() && len(k.ids) >= max(k.begun, *records)
		more = !allEnded && !k.Failed()
		return !more || len(k.ids) > before
	})
	return more
}

// verified counts the calls, of the last thousand, whose latest lookup led to a decision.
func (k *killRun) verified(decision string) int {
	list := rpctest.Do(k, "GET", k.gateway.url+"/_/calls/?max=1000", "").Expect(k, 200)
	return strings.Count(list.Body, `"verified":"`+decision+`"`)
}

// audit holds what callers were told against the ids in the server's own database.
func (k *killRun) audit(stored map[string][]string) {
	for key, id := range k.ids {
		if !slices.Equal(stored[key], []string{id}) {
			k.Errorf("the caller of %s got the id %s, and the database has %v", key, id, stored[key])
		}
	}
	if len(k.ids) != k.begun {
		k.Errorf("%d of %d callers got an id", len(k.ids), k.begun)
	}
	for _, filter := range []string{"attention", "state=queued,running,undelivered"} {
		if n := countCalls(k.T, k.gateway.url, filter); n > 0 {
			k.Errorf("%d calls are listed under %s", n, filter)
		}
	}
	k.Logf("%d records; %d lost calls were found to have run, and %d were sent again", len(k.ids), k.verified("ran"), k.verified("rerun"))
}
