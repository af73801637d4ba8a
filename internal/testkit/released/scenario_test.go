//go:build promises && unix

package released

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const (
	clientKey = "a-key-that-is-long-enough-for-a-client"
	cookie    = "user=from-the-login"
	waitLong  = "Wait: 30"
	noWait    = "Prefer: respond-async"
)

// scenario makes calls of every kind through a release's daemon, and then checks
// what a newer daemon knows of them. The backend and the receiver outlive both.
type scenario struct {
	t      *testing.T
	client string
	daemon *daemon

	backend    *rpctest.Backend
	backendURL string
	receiver   *rpctest.Receiver
	receiving  atomic.Bool

	// What the release answered, and what it left unfinished.
	answers      []exchange
	token        string
	notifySecret string
	callbacks    map[string]owedCallback // by Reference
	running      request
	scheduled    request
	// runs is how often the backend should have run each name.
	runs map[string]int

	broken []string
}

type exchange struct {
	request request
	answer  rpctest.Answer
}

type owedCallback struct {
	call request
	// id is the Notify-Id of the 202.
	id string
}

// newScenario takes the name of the one client, or "" for a daemon without clients.
func newScenario(t *testing.T, client string) *scenario {
	s := &scenario{t: t, client: client, backend: rpctest.NewBackend(t), callbacks: map[string]owedCallback{}}
	withLogin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte(">login<")) {
			w.Header().Set("Set-Cookie", cookie+"; Max-Age=3600")
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		s.backend.ServeHTTP(w, r)
	}))
	t.Cleanup(withLogin.Close)
	t.Cleanup(s.backend.Release)
	s.backendURL = "xmlrpc+" + withLogin.URL
	s.receiver = rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		if !s.receiving.Load() {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	return s
}

// settings writes a file for a store, and returns its path.
func (s *scenario) settings(store string) string {
	text := store + "\nlisten = '127.0.0.1:0'\ndrain = '100ms'\nlog.level = 'warn'\n" + fmt.Sprintf(endpoints, s.backendURL)
	if s.client != "" {
		text += fmt.Sprintf("[[client]]\nname = %q\nkeys = [%q]\nadmin = true\n", s.client, clientKey)
	}
	return rpctest.WriteFile(s.t, filepath.Join(s.t.TempDir(), "srgpd.toml"), text)
}

func (s *scenario) send(r request) rpctest.Answer {
	s.t.Helper()
	if s.client != "" {
		r = r.with("Authorization: Bearer " + clientKey)
	}
	return rpctest.Do(s.t, r.verb, s.daemon.url+r.path, r.body, r.headers...)
}

// mustSend is for the requests that set the scene.
func (s *scenario) mustSend(r request, status int, state string) rpctest.Answer {
	s.t.Helper()
	answer := s.send(r)
	if answer.Status != status || answer.Header.Get("Call-State") != state {
		s.t.Fatalf("%s: want %d and the state %q of:\n%.500s", r.what, status, state, answer)
	}
	return answer
}

// remember notes what a request gets now, as what it must always get.
func (s *scenario) remember(r request) { s.answers = append(s.answers, exchange{r, s.send(r)}) }

// finish makes a call, and remembers each way of asking for it again.
func (s *scenario) finish(r request, state string) {
	s.t.Helper()
	s.mustSend(r.with(waitLong), http.StatusOK, state)
	s.remember(r)
	if reference := r.reference(); reference != "" {
		s.remember(r.poll())
		s.remember(r.poll("Accept: application/json"))
		s.remember(request{what: "the resource of " + r.what, verb: "GET", path: r.path + "/calls/" + reference, headers: r.headers})
	}
}

func (s *scenario) finishCalls() {
	login := s.mustSend(post("the login", "/main", rpctest.Call("login", "ann"), "Token: new", waitLong), http.StatusOK, "done")
	s.token = "Token: " + login.Header.Get("Token")
	for _, r := range doneCalls(s.token) {
		s.finish(r, "done")
	}
	s.finish(post("a lost call", "/main", inJSON("drop", "lost"), "Reference: lost"), "unknown")
	s.finish(post("a lost guarded call", "/plain", answeredWith("lost-guarded", 502, "Bad Gateway")), "unknown")
	notFound := rpctest.Call("raw", "refused", http.StatusNotFound, map[string]string{"$binary": ""})
	s.finish(post("a refused call", "/main", notFound, "Reference: refused"), "undelivered")
	s.mustSend(post("a guarded fault", "/plain", answeredWith("retried", 200, faultReply)), http.StatusOK, "done")

	cancelled := post("a cancelled call", "/plain", inJSON("run", "cancelled"), "Reference: cancelled")
	s.mustSend(cancelled.with("Not-Before: 3600", noWait), http.StatusAccepted, "queued")
	s.send(request{verb: "DELETE", path: "/plain/calls/cancelled"})
	s.finish(cancelled, "cancelled")

	settled := post("a settled call", "/plain", inJSON("drop", "settled"), "Reference: settled")
	s.mustSend(settled.with(waitLong), http.StatusOK, "unknown")
	var listed []struct{ ID string }
	must(s.t, json.Unmarshal([]byte(s.send(request{verb: "GET", path: "/_/calls/?reference=settled"}).Body), &listed))
	if len(listed) != 1 {
		s.t.Fatalf("the release lists %d calls to settle", len(listed))
	}
	s.send(post("settling", "/_/calls/"+listed[0].ID, `{"action": "settle", "result": {"response": 4711}, "note": "in the ledger"}`))
	s.finish(settled, "done")

	// What is refused must stay refused.
	s.remember(post("another call with a used Reference", "/main", inJSON("run", "other"), "Reference: values"))
	s.remember(post("another call with a derived Reference", "/plain", rpctest.Call("order", 4711, "other")))
	s.remember(post("a repeat with other credentials", "/main", inXMLRPC("run", "ann"), "Reference: ann", asBob))
}

// oweCallback leaves a finished call whose callback the receiver has turned away.
func (s *scenario) oweCallback() {
	s.notifySecret = s.mustSend(request{what: "the secret", verb: "GET", path: "/_/notify-secret"}, http.StatusOK, "").Body
	r := post("a call with Notify", "/plain", inXPC("run", "owed"), "Reference: owed")
	s.askForCallback(r)
	rpctest.Eventually(s.t, "the release tries the callback", func() bool { return len(s.receiver.Got) > 0 })
	s.remember(r)
}

func (s *scenario) askForCallback(r request) {
	answer := s.send(r.with(noWait, "Notify: "+s.receiver.URL+"/done"))
	if answer.Header.Get("Notify-Id") == "" {
		s.t.Fatalf("%s: no callback was promised:\n%s", r.what, answer)
	}
	s.callbacks[r.reference()] = owedCallback{call: r, id: answer.Header.Get("Notify-Id")}
}

func (s *scenario) leaveCallsUnfinished() {
	s.running = post("the call that was running", "/main", inJSON("block", "running"), "Reference: running")
	s.send(s.running.with(noWait))
	rpctest.Eventually(s.t, "the backend has the call", func() bool { return len(s.backend.Blocked) > 0 })

	queued := queuedCalls(s.token)
	for _, r := range queued {
		s.mustSend(r.with(noWait), http.StatusAccepted, "queued")
	}
	s.askForCallback(queued["queued-promise"])

	s.scheduled = post("a call for tomorrow", "/plain", inJSON("run", "scheduled"), "Reference: scheduled")
	s.mustSend(s.scheduled.with("Not-Before: 86400", noWait), http.StatusAccepted, "queued")
}

// prepareForNewerDaemon is called once the release's daemon has stopped.
func (s *scenario) prepareForNewerDaemon() {
	s.runs = map[string]int{}
	for name, runs := range s.backend.Runs() {
		s.runs[name] = len(runs)
	}
	for name := range queuedCalls(s.token) {
		if s.runs[name] != 0 {
			s.t.Fatalf("the release ran %s", name)
		}
		s.runs[name] = 1
	}
	s.backend.Release()
	for len(s.receiver.Got) > 0 {
		<-s.receiver.Got
	}
	s.receiving.Store(true)
}

func (s *scenario) report(format string, args ...any) {
	s.broken = append(s.broken, fmt.Sprintf(format, args...))
}

// expect sends a request, and reports each text that its answer lacks.
func (s *scenario) expect(r request, texts ...string) {
	answer := s.send(r)
	for _, text := range texts {
		if !strings.Contains(answer.String(), text) {
			s.report("%s: want %q of %.1000q", r.what, text, answer)
		}
	}
}

func (s *scenario) checkUnfinishedCalls() {
	s.expect(s.running.poll(waitLong), "Call-State: unknown")
	s.remember(s.running)
	s.expect(s.scheduled.poll(), "Call-State: queued")
	deadline := time.Now().Add(30 * time.Second)
	for name, r := range queuedCalls(s.token) {
		// It must start unasked: a repeat would also run a call that the store had lost.
		for len(s.backend.RunsOf(name)) == 0 && time.Now().Before(deadline) {
			time.Sleep(10 * time.Millisecond)
		}
		if len(s.backend.RunsOf(name)) == 0 {
			s.report("%s never ran", r.what)
			continue
		}
		s.expect(r.with(waitLong), "Call-State: done")
		s.remember(r)
		if name == "queued-json" || name == "queued-xpc" {
			// The backend got its credentials, its session's cookie and its date in the endpoint's zone.
			s.expect(r, strings.TrimPrefix(asAnn, "Backend-Authorization: "), cookie, "20240301T08:00:00")
		}
	}
}

// checkAnswers repeats every remembered request, and checks that nothing ran for it.
func (s *scenario) checkAnswers() {
	for _, e := range s.answers {
		if difference := e.differenceFrom(s.send(e.request)); difference != "" {
			s.report("%s: %s", e.request.what, difference)
		}
	}
	for name, runs := range s.backend.Runs() {
		if len(runs) != s.runs[name] {
			s.report("the backend ran %.40q %d times, want %d", name, len(runs), s.runs[name])
		}
	}
}

// differenceFrom returns "" if an answer is as good as the remembered one. A refusal
// may be reworded, and a call's resource may gain members.
func (e exchange) differenceFrom(now rpctest.Answer) string {
	if now.Status != e.answer.Status {
		return fmt.Sprintf("the status was %d, and is %d: %.200q", e.answer.Status, now.Status, now.Body)
	}
	if now.Status != http.StatusOK {
		return ""
	}
	for _, name := range []string{"Call-State", "Reference", "Token", "Content-Type", "Set-Cookie"} {
		if now.Header.Get(name) != e.answer.Header.Get(name) {
			return fmt.Sprintf("%s was %.60q, and is %.60q", name, e.answer.Header.Get(name), now.Header.Get(name))
		}
	}
	if now.Body == e.answer.Body || e.request.verb == "GET" && hasMembersOf(now.Body, e.answer.Body) {
		return ""
	}
	return fmt.Sprintf("the body was %.500q, and is %.500q", e.answer.Body, now.Body)
}

func hasMembersOf(newer, older string) bool {
	var has, want map[string]any
	if json.Unmarshal([]byte(newer), &has) != nil || json.Unmarshal([]byte(older), &want) != nil {
		return false
	}
	for name, value := range want {
		if !reflect.DeepEqual(has[name], value) {
			return false
		}
	}
	return true
}

func (s *scenario) checkSession() {
	s.expect(post("a new call in the session", "/main", rpctest.Call("echo", "whoami"), s.token, waitLong), cookie)
	s.runs["whoami"]++
}

// checkRetriedFault checks that the store still knows a fault from a result, as retry_faults needs.
func (s *scenario) checkRetriedFault() {
	s.expect(post("a guarded fault", "/plain", answeredWith("retried", 200, faultReply)), "no stock")
	s.runs["retried"]++
}

func (s *scenario) checkCallbacks() {
	verifier, err := standardwebhooks.NewWebhook(strings.TrimSpace(s.notifySecret))
	must(s.t, err)
	timeout := time.After(30 * time.Second)
	for len(s.callbacks) > 0 {
		select {
		case got := <-s.receiver.Got:
			s.checkCallback(got, verifier)
		case <-timeout:
			for reference := range s.callbacks {
				s.report("the callback of %s never came", reference)
			}
			return
		}
	}
}

func (s *scenario) checkCallback(got rpctest.Callback, verifier *standardwebhooks.Webhook) {
	reference := got.Header.Get("Reference")
	owed, isOwed := s.callbacks[reference]
	if !isOwed {
		return // a callback may come twice
	}
	delete(s.callbacks, reference)
	if err := verifier.Verify([]byte(got.Body), got.Header); err != nil {
		s.report("the callback of %s, checked with the release's secret: %v", reference, err)
	}
	if id := got.Header.Get("Webhook-Id"); !strings.HasPrefix(id, "msg_"+owed.id+"_") {
		s.report("the callback of %s has the id %s, and its 202 had %s", reference, id, owed.id)
	}
	if want := s.send(owed.call.poll()).Body; got.Body != want || got.Path != "/done" {
		s.report("the callback of %s brought %q to %s, want %q at /done", reference, got.Body, got.Path, want)
	}
}
