//go:build unix

package main

import (
	"cmp"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// orderService is a service whose orders are seen only with the credentials that made them.
// An order's number says what befalls its first attempt.
type orderService struct {
	*httptest.Server
	// hung is told of each order that is saved and never answered.
	hung chan struct{}

	mu       sync.Mutex
	orders   []string
	attempts map[string]int
	broken   bool
}

func newOrderService(t *testing.T) *orderService {
	s := &orderService{hung: make(chan struct{}, 1), attempts: map[string]int{}}
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *orderService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	message, _ := xmlrpc.Decode(body)
	c, ok := message.(*xpc.Call)
	if !ok || len(c.Params) == 0 {
		http.Error(w, "not a call", http.StatusBadRequest)
		return
	}
	number, _ := c.Params[0].(xpc.String)
	order := string(number) + r.Header.Get("Authorization")

	if c.Method == "search" && strings.HasPrefix(order, "logged-out") {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}

	var answer xpc.Message
	if c.Method == "search" {
		answer = s.search(order)
	} else {
		answer = s.create(order)
	}
	if answer == nil && strings.HasPrefix(order, "hang") {
		s.hung <- struct{}{}
		<-r.Context().Done()
	}
	if answer == nil && strings.HasPrefix(order, "error-page") {
		http.NotFound(w, r)
		return
	}
	if answer == nil {
		panic(http.ErrAbortHandler)
	}
	text, _ := xmlrpc.Encode(answer)
	_, _ = w.Write(text)
}

// create returns nil if the answer is to be lost.
func (s *orderService) create(order string) xpc.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.attempts[order]++
	isFirst := s.attempts[order] == 1
	if strings.HasPrefix(order, "never") || strings.HasPrefix(order, "unsaved") && isFirst {
		return nil
	}
	s.orders = append(s.orders, order)
	if isFirst {
		return nil
	}
	return &xpc.Response{Value: xpc.Int(len(s.orders))}
}

func (s *orderService) search(order string) xpc.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken {
		return &xpc.Fault{Code: 7, Text: "cannot search for " + order}
	}
	ids := xpc.Array{}
	for i, saved := range s.orders {
		if saved == order {
			ids = append(ids, xpc.Int(i+1))
		}
	}
	return &xpc.Response{Value: ids}
}

func (s *orderService) setBroken(broken bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken = broken
}

func (s *orderService) settings(guard, verify string) string {
	const table = `
[[endpoint.method]]
name = 'create'
GUARD
[endpoint.method.verify]
method = 'search'
params = '[params[0]]'
ran = 'size(response) == 1'
result = 'response[0]'
absent = 'size(response) == 0'
`
	endpoint := endpointFor("xmlrpc+"+s.URL, "attempts = 2\nrefusal_time = '1m'\ncredentials.pass_through = true")
	guard = cmp.Or(guard, "reference_from = 'params[0]'")
	return "lease = '2s'\n" + endpoint + strings.Replace(table, "GUARD", guard, 1) + verify
}

const thenRerun = "quiet = '300ms'\nthen = 'rerun'"

type verifyLab struct {
	*process
	*testing.T
	shop *orderService
}

func TestLostCallsSettleThemselves(t *testing.T) {
	t.Parallel()
	tests := map[string]func(verifyLab){
		"one that ran is done, in any format, for its own user": testVerifiedAsRun,
		"one that did not is run again, up to a point":          testVerifiedAndRerun,
		"or is released":                            testVerifiedAndReleased,
		"under dedupe, and with no guard":           testVerifiedWithOtherGuards,
		"after a kill":                              testVerifiedAfterAKill,
		"a callback hears only the end":             testVerifiedCallback,
		"lookups that fail leave it to an operator": testVerifiedByAnOperator,
		"a first call's 404 is not taken on trust":  testVerifiedAfterAnErrorPage,
		"but not with a blank key, or a dead login": testNotVerified,
		"nobody can release one too soon":           testNoReleaseWithinQuiet,
	}
	onEachStore(t, tests, func(t *testing.T, database string) verifyLab {
		s := newOrderService(t)
		return verifyLab{startCluster(t, database, 1, s.settings("", thenRerun))[0], t, s}
	})
}

func (l verifyLab) post(body string, headers ...string) rpctest.Answer {
	l.Helper()
	return rpctest.Do(l, "POST", l.url+"/b", body, append(headers, "Wait: 60")...)
}

func (l verifyLab) get(path string) rpctest.Answer {
	l.Helper()
	return rpctest.Do(l, "GET", l.url+path, "")
}

func (l verifyLab) expectOrders(want ...string) {
	l.Helper()
	l.shop.mu.Lock()
	defer l.shop.mu.Unlock()
	if !slices.Equal(l.shop.orders, want) {
		l.Errorf("the shop has %q, want %q", l.shop.orders, want)
	}
}

func testVerifiedAsRun(l verifyLab) {
	l.post(rpctest.Call("create", "saved-1")).Expect(l, 200, "Call-State: done", "Call-Verified: ran", `{"response":1}`)
	l.post(inXMLRPC("create", "saved-2")).Expect(l, 200, "Call-Verified: ran", ">2</i")
	l.post(`<call method="create"><string>saved-3</string></call>`).Expect(l, 200, "Call-Verified: ran", "<int>3</int>")
	l.post(rpctest.Call("create", "saved-4"), "Authorization: Basic YW5uOnB3").Expect(l, 200, `{"response":4}`)
	l.await("/_/metrics", `srgpd_verified_total{decision="ran",endpoint="/b"} 4`)
	l.restart()
	l.post(rpctest.Call("create", "saved-1")).Expect(l, 200, "Call-Verified: ran", `{"response":1}`)
	l.expectOrders("saved-1", "saved-2", "saved-3", "saved-4Basic YW5uOnB3")
	l.get("/_/metrics").Expect(l, 200, "srgpd_attention_calls 0")
}

func testVerifiedAndRerun(l verifyLab) {
	l.post(rpctest.Call("create", "unsaved"), "Reference: r").Expect(l, 200, "Call-Verified: rerun", `{"response":1}`)
	l.get("/b/calls/r").Expect(l, 200, `"event":"lost"`, `"detail":"it is not there"`, `"event":"verified","detail":"rerun"`)
	l.post(rpctest.Call("create", "never")).Expect(l, 200, "Call-State: undelivered", "Call-Verified: released", "endpoint.attempts")
	l.expectOrders("unsaved")
	l.shop.mu.Lock()
	defer l.shop.mu.Unlock()
	if got := l.shop.attempts["never"]; got != 2 {
		l.Errorf("it was sent %d times", got)
	}
}

func testVerifiedAndReleased(l verifyLab) {
	l.reload(l.shop.settings("", "quiet = '300ms'\nthen = 'release'"))
	l.post(rpctest.Call("create", "unsaved"), "Reference: r").Expect(l, 200, "Call-State: undelivered", "Call-Verified: released")
	l.expectOrders()
	l.post(rpctest.Call("create", "unsaved", "changed"), "Reference: r").Expect(l, 200, `{"response":1}`, "!Call-Verified")
	l.expectOrders("unsaved")
}

func testVerifiedWithOtherGuards(l verifyLab) {
	l.reload(l.shop.settings("dedupe = '1m'", thenRerun))
	for range 2 {
		l.post(inXMLRPC("create", "saved-1")).Expect(l, 200, "Call-Verified: ran", ">1</i")
	}
	l.reload(l.shop.settings("# no guard", thenRerun))
	l.post(inXMLRPC("create", "saved-2")).Expect(l, 200, "Call-Verified: ran", ">2</i")
	l.post(inXMLRPC("create", "unsaved")).Expect(l, 200, "Call-Verified: rerun", ">3</i")
	l.expectOrders("saved-1", "saved-2", "unsaved")
}

func testVerifiedAfterAKill(l verifyLab) {
	rpctest.Do(l, "POST", l.url+"/b", rpctest.Call("create", "hang"), "Wait: 0").Expect(l, 202)
	<-l.shop.hung
	l.restart()
	l.post(rpctest.Call("create", "hang")).Expect(l, 200, "Call-Verified: ran", `{"response":1}`)
	l.expectOrders("hang")
}

func testVerifiedCallback(l verifyLab) {
	heard := make(chan string, 2)
	receiver := rpctest.NewReceiver(l, func(_ http.ResponseWriter, r *http.Request) {
		heard <- r.Header.Get("Call-State") + " " + r.Header.Get("Call-Verified")
	})
	l.shop.setBroken(true)
	headers := []string{"Reference: r", "Wait: 0", "Notify: " + receiver.URL}
	rpctest.Do(l, "POST", l.url+"/b", rpctest.Call("create", "saved"), headers...).Expect(l, 202)
	l.await("/b/calls/r", "the lookup gave the fault 7")
	rpctest.Do(l, "POLL", l.url+"/b", "", "Reference: r").Expect(l, 202, "Call-State: running", "whether it ran")
	if answer := rpctest.Do(l, "DELETE", l.url+"/b/calls/r", ""); answer.Status != http.StatusConflict {
		l.Errorf("a call that may have run was cancelled: %v", answer)
	}
	l.shop.setBroken(false)
	if got := <-heard; got != "done ran" {
		l.Errorf("the callback first heard %q", got)
	}
}

func testVerifiedByAnOperator(l verifyLab) {
	l.reload(l.shop.settings("dedupe = '1m'", thenRerun+"\ngive_up = '700ms'"))
	l.shop.setBroken(true)
	l.post(rpctest.Call("create", "saved-secret"), "Reference: r").Expect(l, 200, "Call-State: unknown", "the fault 7", "!saved-secret")
	l.shop.setBroken(false)
	l.order(0, []string{"resolve", "r", "--verify"})
	l.post(rpctest.Call("create", "saved-secret"), "Reference: r").Expect(l, 200, "Call-Verified: ran", `{"response":1}`)
	l.expectOrders("saved-secret")
	if strings.Contains(l.log(), "saved-secret") {
		l.Errorf("the log has a parameter: %s", l.log())
	}
}

func testVerifiedAfterAnErrorPage(l verifyLab) {
	l.post(rpctest.Call("create", "error-page")).Expect(l, 200, "Call-Verified: ran", `{"response":1}`)
	l.expectOrders("error-page")
}

func testNotVerified(l verifyLab) {
	l.reload(l.shop.settings("reference_from = 'params[0]'\ndedupe = '1m'", thenRerun))
	l.post(rpctest.Call("create", " ")).Expect(l, 200, "Call-State: unknown", "no key of its own")
	l.post(rpctest.Call("create", "logged-out")).Expect(l, 200, "Call-State: unknown", "did not accept the call's credentials")
	l.post(rpctest.Call("create", "  "), "Reference: own").Expect(l, 200, "Call-State: unknown", "no key of its own")
	l.get("/_/metrics").Expect(l, 200, "srgpd_attention_calls 3")
}

func testNoReleaseWithinQuiet(l verifyLab) {
	l.reload(l.shop.settings("", "quiet = '1h'\nthen = 'rerun'"))
	rpctest.Do(l, "POST", l.url+"/b", rpctest.Call("create", "unsaved"), "Reference: r", "Wait: 0").Expect(l, 202)
	l.await("/b/calls/r", "it is not there yet")
	l.restart()
	l.order(80, []string{"resolve", "r"}, "say what to do", "--release")
	l.order(1, []string{"resolve", "r", "--release"}, "verify.quiet")
	l.order(1, []string{"resolve", "r", "--response", "[12"}, "starts like JSON")
	l.order(0, []string{"resolve", "r", "--response", "[12]"}, "is now done")
}

func TestCheckDoubtsALookupThatIsNotKnownToBeHarmless(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	for harmless, doubted := range map[string]bool{"get*": true, "search": false} {
		settings := strings.Replace(newOrderService(t).settings("", ""), "attempts", "idempotent = '"+harmless+"'\nattempts", 1)
		output, err := p.command("check", "--config", rpctest.WriteFile(t, p.dir+"/srgpd.toml", settings)).CombinedOutput()
		if err != nil || strings.Contains(string(output), "verify.method must only read") != doubted {
			t.Errorf("with %s: %v\n%s", harmless, err, output)
		}
	}
}

func TestTryingAVerifyTable(t *testing.T) {
	t.Parallel()
	s := newOrderService(t)
	s.create("saved")
	s.create("saved-hersBasic YW5uOnB3")
	p := newProcess(t)
	file := rpctest.WriteFile(t, p.dir+"/srgpd.toml", s.settings("", thenRerun))
	try := func(call string, more ...string) (string, error) {
		output, err := p.command(append([]string{"verify", "/b", call, "--config", file}, more...)...).CombinedOutput()
		return string(output), err
	}
	expect := func(call, want string, proves bool, more ...string) {
		t.Helper()
		output, err := try(call, more...)
		if !strings.Contains(output, want) || proves != (err == nil) {
			t.Errorf("%s gave %v and %s, want %q", call, err, output, want)
		}
	}
	expect(rpctest.Call("create", "saved"), `it ran, and its caller would get {"response":1}`, true)
	expect(inXMLRPC("create", "saved-hers"), `{"response":2}`, true, "--user", "ann:pw")
	expect(rpctest.Call("create", "new"), "it is absent. If it still were 300ms after it was lost, it would be sent again", true)
	expect(rpctest.Call("other", "new"), "its method has no verify table", false)
	expect(rpctest.Call("create"), "params[0]", false)
	s.setBroken(true)
	expect(rpctest.Call("create", "saved"), "the lookup gave the fault 7", false)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.attempts) != 2 {
		t.Errorf("a sample was sent: %v", s.attempts)
	}
}
