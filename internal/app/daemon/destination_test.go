package daemon_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// neverFound releases a lost call as soon as a lookup can prove anything.
const neverFound = `[[endpoint.method]]
name = 'drop'
verify = {method = 'run', params = "['lookup']", ran = 'false', absent = 'true', quiet = '1ms', then = 'release'}`

func TestARerunThatIsNotSentLeavesACallWhereItWasLost(t *testing.T) {
	old, next := rpctest.NewBackend(t), rpctest.NewBackend(t)
	g := start(t, "", listOf("", old))
	g.do("POST", "/list", call("drop", "a"), "Reference: r").is(200, "Call-State: unknown")
	resource := g.newestUnknown()

	next.Stop()
	g.reload(listOf(neverFound, next))
	g.do("POST", resource, `{"action":"rerun"}`).is(200)
	g.await(resource, "cannot be reached")
	rpctest.Eventually(t, "it is cancelled between attempts", func() bool {
		return g.do("POST", resource, `{"action":"cancel"}`).Status == http.StatusOK
	})
	next.Start()
	g.restart(listOf(neverFound, next))
	g.do("GET", resource, "").is(200, `"address":"`+old.URL())
	g.do("POST", resource, `{"action":"verify"}`).is(200)
	g.do("POLL", "/list", "", "Reference: r", "Wait: 60").is(200, "Call-State: unknown", "no longer in the settings")
	if runs := next.Runs(); len(runs) > 0 {
		t.Errorf("the new backend ran %v", runs)
	}

	g.reload(listOf(neverFound, old))
	g.do("POST", resource, `{"action":"verify"}`).is(200)
	g.do("POLL", "/list", "", "Reference: r", "Wait: 60").is(200, "Call-Verified: released")
}

func TestACallThatWasLostAtTwoAddressesIsNotProvenAbsentByOne(t *testing.T) {
	a, b, c := rpctest.NewBackend(t), rpctest.NewBackend(t), rpctest.NewBackend(t)
	for name, settings := range map[string][2]string{
		"replaced":    {listOf("", a), listOf(neverFound, b)},
		"in a list":   {listOf("", a, b), listOf(neverFound, c)},
		"into a list": {listOf("", a), listOf(neverFound, b, c)},
	} {
		t.Run(name, func(t *testing.T) {
			g := start(t, "", settings[0])
			g.do("POST", "/list", call("drop", name), "Reference: r").is(200, "Call-State: unknown")
			resource := g.newestUnknown()
			g.restart(settings[1])
			// A call that was made before there was a table is verified only at an operator's wish.
			g.do("POST", resource, `{"action":"rerun"}`).is(200)
			g.do("POLL", "/list", "", "Reference: r", "Wait: 60").is(200, "Call-State: unknown")
			g.do("POST", resource, `{"action":"verify"}`).is(200)
			g.await(resource, "an earlier attempt went elsewhere").is(200, `"verifying":true`)
		})
	}
}

func TestALookupIsMadeOnlyAsTheUserThatSentTheCall(t *testing.T) {
	backend := rpctest.NewBackend(t)
	as := func(user, password, more string) string {
		return listOf("credentials = {user = '"+user+"', password = '"+password+"'}\n"+more, backend)
	}
	g := start(t, "", as("ann", "old", ""))
	g.do("POST", "/list", call("drop", "a"), "Reference: r").is(200, "Call-State: unknown")
	resource := g.newestUnknown()

	g.restart(as("bob", "old", neverFound))
	g.do("POST", resource, `{"action":"verify"}`).is(200)
	g.await(resource, "have changed since it was sent").is(200, `"verifying":true`)
	if lookups := backend.RunsOf("lookup"); len(lookups) > 0 {
		t.Errorf("another user made %d lookups", len(lookups))
	}

	g.reload(as("ann", "new", neverFound))
	g.do("POLL", "/list", "", "Reference: r", "Wait: 60").is(200, "Call-Verified: released")
}

func TestAQueuedCallIsVerifiedAsTheUserThatSendsIt(t *testing.T) {
	backend := rpctest.NewBackend(t)
	backend.Stop()
	g := start(t, "", listOf("credentials.user = 'ann'\n"+neverFound, backend))
	g.do("POST", "/list", call("drop", "a"), "Reference: r", "Wait: 0").is(202)
	g.restart(listOf("credentials.user = 'bob'\n"+neverFound, backend))
	backend.Start()
	g.do("POLL", "/list", "", "Reference: r", "Wait: 60").is(200, "Call-Verified: released")
}

// farGateway ends each of its requests in a state that a test sets, or drops it if that is "".
type farGateway struct {
	settings string
	mu       sync.Mutex
	state    string
	senders  []string
}

func newFarGateway(t *testing.T, state string) *farGateway {
	far := &farGateway{state: state}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		far.mu.Lock()
		defer far.mu.Unlock()
		far.senders = append(far.senders, r.Header.Get("Authorization"))
		if far.state == "" {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Call-State", far.state)
	}))
	t.Cleanup(server.Close)
	far.settings = "[[endpoint]]\npath = '/far'\nattempts = 20\nbackend = 'srgp+" + server.URL + "'\n"
	return far
}

func (far *farGateway) say(state string) {
	far.mu.Lock()
	defer far.mu.Unlock()
	far.state = state
}

func (far *farGateway) heardFrom(sender string) bool {
	far.mu.Lock()
	defer far.mu.Unlock()
	return strings.Contains(strings.Join(far.senders, " "), sender)
}

func TestAnUndeliveredRerunSaysNothingOfTheFirstAttempt(t *testing.T) {
	far := newFarGateway(t, "unknown")
	g := start(t, "", far.settings)
	g.do("POST", "/far", call("run", "a"), "Reference: r").is(200, "Call-State: unknown")
	far.say("undelivered")
	g.do("POST", g.newestUnknown(), `{"action":"rerun"}`).is(200)
	g.do("POLL", "/far", "", "Reference: r", "Wait: 60").is(200, "Call-State: unknown", "says that it is undelivered")
}

func TestALostCallIsNotAskedForAsAnotherClient(t *testing.T) {
	far := newFarGateway(t, "")
	g := start(t, "", far.settings+"credentials.bearer = 'first'")
	g.do("POST", "/far", call("run", "a"), "Reference: r", "Wait: 0").is(202)
	rpctest.Eventually(t, "it is lost", func() bool { return far.heardFrom("first") })
	g.restart(far.settings + "credentials.bearer = 'second'")
	g.do("POLL", "/far", "", "Reference: r", "Wait: 20").is(200, "Call-State: unknown")
	if far.heardFrom("second") {
		t.Error("it was sent as another client's")
	}

	far.say("expired")
	g.do("POST", g.newestUnknown(), `{"action":"rerun"}`).is(200)
	g.do("POLL", "/far", "", "Reference: r", "Wait: 60").is(200, "Call-State: done")
}

func TestARerunIsSentOnceToABackendThatReplacesAGateway(t *testing.T) {
	far, next := newFarGateway(t, "unknown"), rpctest.NewBackend(t)
	g := start(t, "", strings.Replace(far.settings, "attempts = 20", "attempts = 3", 1))
	g.do("POST", "/far", call("drop", "a"), "Reference: r").is(200, "Call-State: unknown")
	g.reload("[[endpoint]]\npath = '/far'\nbackend = '" + next.URL() + "'")
	g.do("POST", g.newestUnknown(), `{"action":"rerun"}`).is(200)
	g.do("POLL", "/far", "", "Reference: r", "Wait: 60").is(200, "Call-State: unknown")
	if runs := next.RunsOf("a"); len(runs) != 1 {
		t.Errorf("one rerun made %d runs", len(runs))
	}
}
