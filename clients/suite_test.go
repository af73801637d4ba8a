package clients

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// suite is what every client does. A case goes through a lossy proxy unless it is about
// refusals, since after a lost request nothing can prove that a call did not run.
var suite = map[string]func(*lab){
	"each call runs once":                  eachCallRunsOnce,
	"values keep their types":              valuesKeepTheirTypes,
	"errors say whether the call ran":      errorsSayWhetherTheCallRan,
	"a slow call shows its progress":       aSlowCallShowsItsProgress,
	"another client resumes a call":        anotherClientResumesACall,
	"a scheduled call can be cancelled":    aScheduledCallCanBeCancelled,
	"a session lasts":                      aSessionLasts,
	"a dead session is replaced":           aDeadSessionIsReplaced,
	"a proxy that knows no POLL":           func(l *lab) { getsPast(l, "GET", "POLL") },
	"a proxy that passes only POST":        func(l *lab) { getsPast(l, "POST", "POLL", "GET") },
	"a callback ends the wait":             aCallbackEndsTheWait,
	"a receiver checks signatures":         aReceiverChecksSignatures,
	"a reply that is cut is asked again":   aReplyThatIsCutIsAskedAgain,
	"refusals are proof":                   refusalsAreProof,
	"error pages are no proof":             errorPagesAreNoProof,
	"a refusal after a loss is no proof":   aRefusalAfterALossIsNoProof,
	"a redirect leaves credentials behind": aRedirectLeavesCredentialsBehind,
}

func TestEveryClientPassesOneSuite(t *testing.T) {
	t.Parallel()
	for language, start := range map[string]func(*testing.T) driver{"Go": startGo, "Python": startPython, "JavaScript": startJavaScript} {
		t.Run(language, func(t *testing.T) {
			t.Parallel()
			runCases(t, start(t), suite)
		})
	}
}

// runCases runs all at once, whatever the number of cores, since they mostly wait.
func runCases(t *testing.T, drive driver, cases map[string]func(*lab)) {
	var running sync.WaitGroup
	for name, run := range cases {
		running.Go(func() { t.Run(name, func(t *testing.T) { run(newLab(t, drive)) }) })
	}
	running.Wait()
}

func eachCallRunsOnce(l *lab) { runsEachOnce(l.throughLoss()) }

func runsEachOnce(c client) {
	const callers, each = 60, 2
	var names []string
	for i := range callers * each {
		names = append(names, fmt.Sprint("call ", i))
	}
	var calling sync.WaitGroup
	for share := range slices.Chunk(names, each) {
		calling.Go(func() {
			for _, name := range share {
				c.call("run", name).gives(name)
			}
		})
	}
	calling.Wait()
	c.ranOnce(names...)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Logf("%d calls took %d requests, and %d messages were dropped", len(names), len(c.requests), c.dropped)
	if c.dropped < len(names)/2 {
		c.Error("the proxy dropped too little to show anything")
	}
}

func valuesKeepTheirTypes(l *lab) {
	c := l.throughLoss()
	c.do(command{Op: "sample", Method: "sample"}).gives(true)
	c.call("nothing").gives(nil)
	c.call("size", strings.Repeat("é", 100_000)).gives(slices.Repeat([]string{"200000"}, 1000)) // the answer is compressed
}

func errorsSayWhetherTheCallRan(l *lab) {
	c := l.throughLoss()
	for _, code := range []int{7, -32001, -32003, -32004} { // a method may use the gateway's codes
		if fault := c.call("fail", code).is("fault", "as asked"); fault.Code != code {
			l.Errorf("want fault %d, and got %+v", code, fault.outcome)
		}
	}
	if lost := c.do(command{Method: "lose", Reference: "pay-1"}).is("unknown", "no word from the bank"); lost.Reference != "pay-1" {
		l.Errorf("the error lacks its Reference: %+v", lost.outcome)
	}
	c.do(command{Op: "resume", Reference: "never-made"}).is("unknown", "does not know the call")
	c.do(command{Method: "run", Params: []any{"a"}, Reference: "two words"}).is("not sent|not run", "visible ASCII")
	c.do(command{Method: "run", Params: []any{"a"}, OrderKey: "a\r\nb"}).is("not sent|not run", "one line")
	l.ranOnce()

	for state, fault := range map[string]string{
		"expired": `{"code":-32005,"text":"gone"}`,
		"done":    `{"code":-32004,"text":"` + wire.UnreadableText + `is gone"}`,
	} {
		l.open(command{URL: l.serve(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Call-State", state)
			_, _ = io.WriteString(w, `{"fault":`+fault+`}`)
		})}).call("run", "a").is("no result", "gone")
	}
}

func aSlowCallShowsItsProgress(l *lab) {
	// The first reply that has the progress is never dropped.
	var told atomic.Bool
	lossy := l.lossy(l.gateway.ServeHTTP)
	c := l.open(command{URL: l.serve(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != wire.Poll || told.Load() {
			lossy(w, r)
			return
		}
		reply := record(l.gateway.ServeHTTP, r)
		told.Store(reply.Header().Get("Progress") == "running: half way")
		relay(w, reply)
	})})
	slow := c.callAndRelease(command{Params: []any{"slow"}, Progress: true}, told.Load).gives("slow")
	if !slices.Contains(slow.Progress, "running: half way") {
		l.Errorf("its progress was %q", slow.Progress)
	}
	l.ranOnce("slow")
}

func anotherClientResumesACall(l *lab) {
	const reference = `a/b?c#d%2F"e`
	first := l.throughLoss()
	first.do(command{Op: "start", Method: "hold", Params: []any{"slow"}, Reference: reference}).is("result")
	impatient := l.open(command{URL: l.serve(l.gateway.ServeHTTP)}).do(command{Op: "resume", Reference: reference, Timeout: 0.2})
	if impatient.is("stopped waiting").Reference != reference || impatient.Unreachable {
		l.Errorf("at its timeout: %+v", impatient.outcome)
	}
	l.release()
	l.throughLoss().do(command{Op: "resume", Reference: reference}).gives("slow")
	l.throughLoss().do(command{Method: "hold", Params: []any{"slow"}, Reference: reference}).gives("slow")
	withoutPoll := l.open(command{URL: l.serve(l.lossy(refusing(l.gateway.ServeHTTP, 501, wire.Poll)))})
	withoutPoll.do(command{Op: "resume", Reference: reference}).gives("slow")
	withoutPoll.do(command{Op: "resume", Reference: "never-made"}).is("unknown", "does not know the call")
	l.ranOnce("slow")
}

func aScheduledCallCanBeCancelled(l *lab) {
	c := l.throughLoss()
	tomorrow := time.Now().Add(24 * time.Hour).Unix()
	started := c.do(command{Op: "start", Method: "run", Params: []any{"later"}, NotBefore: tomorrow, OrderKey: "Müller & 李"}).is("result")
	for _, post := range l.seen("POST") {
		if post.Header.Get("Order-Key") != "Müller & 李" {
			l.Errorf("a POST had %v", post.Header)
		}
	}
	direct := l.serve(l.gateway.ServeHTTP)
	rpctest.Do(l, wire.Poll, direct, "", "Reference: "+started.Reference).Expect(l, 202, time.Unix(tomorrow, 0).UTC().Format(time.RFC3339))
	rpctest.Do(l, "DELETE", direct+"/calls/"+started.Reference, "").Expect(l, 200)
	c.do(command{Op: "resume", Reference: started.Reference}).is("not run")
	l.ranOnce()
}

func aSessionLasts(l *lab) {
	url := l.serve(l.lossy(l.gateway.ServeHTTP))
	c := l.open(command{URL: url})
	c.call("swap", "a").gives("")
	token := c.call("swap", "b").gives("a").Token
	l.open(command{URL: url}).call("swap", "other").gives("")
	l.open(command{URL: url, Token: &token}).call("swap", "c").gives("b")
	if without := l.open(command{URL: url, Token: new("")}).call("run", "a").gives("a"); without.Token != "" {
		l.Errorf("a client without a session has %q", without.Token)
	}
}

func aDeadSessionIsReplaced(l *lab) {
	var dead atomic.Value
	url := l.serve(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Token") == dead.Load() {
			r.Header.Set("Token", `v="dead"`)
		}
		l.gateway.ServeHTTP(w, r)
	})
	c := l.open(command{URL: url})
	first := c.call("swap", "a").Token
	dead.Store(wire.FormatToken(first))
	if second := c.call("swap", "b").gives("").Token; second == first || second == "" {
		l.Errorf("the Token %q became %q", first, second)
	}
	l.open(command{URL: url, Token: &first}).call("run", "a").is("not run", "403")
	l.ranOnce()
}

// getsPast has a slow call waited for with a verb, where others are refused.
func getsPast(l *lab, verb string, refused ...string) {
	var asked atomic.Int32
	c := l.open(command{URL: l.serve(l.lossy(refusing(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == verb && len(l.seen(wire.Poll)) > 0 {
			asked.Add(1)
		}
		l.gateway.ServeHTTP(w, r)
	}, 405, refused...)))})
	c.callAndRelease(command{Params: []any{"slow"}, Progress: true}, func() bool { return asked.Load() > 1 }).gives("slow")
	l.ranOnce("slow")
}

func aCallbackEndsTheWait(l *lab) {
	var promised atomic.Bool
	url := l.serve(l.lossy(func(w http.ResponseWriter, r *http.Request) {
		reply := record(l.gateway.ServeHTTP, r)
		reply.Header().Set("Retry-After", "3600") // so the client will not poll by itself
		promised.Store(promised.Load() || reply.Header().Get("Notify") != "")
		relay(w, reply)
	}))
	c := l.open(command{URL: url, Secret: secret})
	c.callAndRelease(command{Params: []any{"slow"}, Reference: "r"}, promised.Load).gives("slow")
	rpctest.Eventually(l, "the callback is handled", func() bool { return c.do(command{Op: "handled"}).Value == "r=slow" })

	later := command{Op: "start", Method: "run", Params: []any{"later"}, NotBefore: time.Now().Add(time.Hour).Unix()}
	c.do(later).gives(nil)
	declining := l.serve(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Notify", "mailto:nobody")
		l.gateway.ServeHTTP(w, r)
	})
	if reason := l.open(command{URL: declining, Secret: secret}).do(later).Value; !strings.Contains(fmt.Sprint(reason), "No NOTIFY will be sent there") {
		l.Errorf("the reason for no callback is %v", reason)
	}
}

func aReceiverChecksSignatures(l *lab) {
	c := l.open(command{URL: l.serve(l.gateway.ServeHTTP), Secret: secret})
	type callback struct {
		verb, secret, reference, state, body string
		age                                  time.Duration
	}
	// send signs a genuine callback, but sends what change makes of it.
	send := func(unique, result string, change func(*callback)) rpctest.Answer {
		body := `{"response":"` + result + `"}`
		id := wire.MessageID(unique, "r", "done")
		sent := callback{verb: wire.Notify, secret: secret, reference: "r", state: "done", body: body}
		if change != nil {
			change(&sent)
		}
		at := time.Now().Add(-sent.age)
		signer, _ := webhooks.NewWebhook(sent.secret)
		signature, _ := signer.Sign(id, at, []byte(body))
		return rpctest.Do(l, sent.verb, c.receiver, sent.body, "Reference: "+sent.reference, "Call-State: "+sent.state, "Webhook-Id: "+id,
			fmt.Sprint("Webhook-Timestamp: ", at.Unix()), "Webhook-Signature: v1,bm90IGl0 "+signature)
	}
	for _, forge := range []func(*callback){
		func(c *callback) { c.secret = "whsec_YW5vdGhlciBzZWNyZXQsIGFzIGxvbmcgYXMgdGhhdA==" },
		func(c *callback) { c.body = `{"response":"forged"}` },
		func(c *callback) { c.reference = "other" },
		func(c *callback) { c.state = "undelivered" },
		func(c *callback) { c.age = time.Hour },
		func(c *callback) { c.age = -time.Hour },
	} {
		send("A", "a", forge).Expect(l, 403)
	}
	rpctest.Do(l, wire.Notify, c.receiver, "{}").Expect(l, 403)
	send("A", "a", func(c *callback) { c.verb = "POST" }).Expect(l, 405, "Allow: NOTIFY")
	send("A", strings.Repeat("a", 1000), nil).Expect(l, 400, "limit of 1000 bytes")
	send("A", "a", nil).Expect(l, 200)
	send("A", "a", nil).Expect(l, 200)
	for _, status := range []int{500, 200, 200} {
		send("B", "fail once", nil).Expect(l, status)
	}
	c.do(command{Op: "handled"}).gives("r=a r=fail once r=fail once")
}

func aReplyThatIsCutIsAskedAgain(l *lab) {
	const whole = "HTTP/1.1 200 OK\r\nCall-State: done\r\nContent-Length: 15\r\nConnection: close\r\n\r\n{\"response\":12}"
	var answered sync.Map
	c := l.open(command{Token: new(""), URL: l.serve(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		reply := whole + "\n"
		length, _ := strconv.Atoi(r.Header.Get("Reference"))
		if _, again := answered.LoadOrStore(length, true); !again {
			reply = reply[:length]
		}
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, reply)
			_ = conn.Close()
		}
	})})
	var calling sync.WaitGroup
	for length := range len(whole) {
		calling.Go(func() { c.do(command{Method: "run", Reference: strconv.Itoa(length)}).gives(12) })
	}
	calling.Wait()
}

func refuse(w http.ResponseWriter, status int) {
	wire.MarkRefusal(w.Header(), status)
	http.Error(w, "as asked", status)
}

func refusalsAreProof(l *lab) {
	for _, status := range []int{400, 403, 404, 503} {
		c := l.open(command{Patience: 0.05, URL: l.serve(func(w http.ResponseWriter, _ *http.Request) { refuse(w, status) })})
		if refused := c.call("run", "a").is("not run", "as asked"); refused.Status != status || refused.Unreachable != (status == 503) {
			l.Errorf("after %d: %+v", status, refused.outcome)
		}
		c.do(command{Method: "run", Reference: "mine"}).is("not sent")
	}

	direct := l.open(command{URL: l.serve(l.gateway.ServeHTTP)})
	direct.do(command{Method: "run", Params: []any{"a"}, Reference: "mine"}).gives("a")
	direct.do(command{Method: "run", Params: []any{"b"}, Reference: "mine"}).is("not sent", "a new call needs a new Reference")
	l.ranOnce("a")

	// A port that was just free could be another test's by now. The near end of a connection is taken, and not listening.
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
	conn, err := dialer.DialContext(l.Context(), "tcp", l.seen("POST")[0].Host)
	if err != nil {
		l.Fatal(err)
	}
	defer conn.Close()
	nobody := l.open(command{URL: "http://" + conn.LocalAddr().String(), Patience: 0.05})
	if down := nobody.call("run", "a").is("not run"); !down.Unreachable {
		l.Errorf("with no server: %+v", down.outcome)
	}
	untrusted := httptest.NewUnstartedServer(l.gateway)
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()
	l.open(command{URL: untrusted.URL}).call("run", "b").is("not run", "certificate")
}

func errorPagesAreNoProof(l *lab) {
	var names []string
	for _, status := range []int{200, 302, 400, 404, 405, 500, 502, 503, 504} {
		name := fmt.Sprint(status)
		names = append(names, name)
		c := l.open(command{Patience: 0.05, URL: l.serve(func(w http.ResponseWriter, r *http.Request) {
			r.Header.Set("Wait", "60")
			record(l.gateway.ServeHTTP, r)
			w.Header().Set("Srgp-Refusal", "403") // as if a proxy had changed the status
			errorPage(w, status)
		})})
		c.call("run", name).is("stopped waiting|unknown")
	}

	slow := l.open(command{Patience: 0.05, URL: l.serve(func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(600 * time.Millisecond) // past the time within which a 403 is believed from anyone
		errorPage(w, 403)
	})})
	slow.call("run", "slow").is("stopped waiting")
	l.ranOnce(names...)
}

func aRefusalAfterALossIsNoProof(l *lab) {
	var requests atomic.Int32
	c := l.open(command{URL: l.serve(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) > 1 {
			refuse(w, 403)
			return
		}
		r.Header.Set("Wait", "60")
		record(l.gateway.ServeHTTP, r)
		panic(http.ErrAbortHandler)
	})})
	c.call("run", "a").is("stopped waiting", "403")
	l.ranOnce("a")
}

func aRedirectLeavesCredentialsBehind(l *lab) {
	far := l.serve(l.lossy(l.gateway.ServeHTTP))
	near, _ := url.Parse(l.serve(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", far)
		if r.URL.Path == "/rpc" {
			w.Header().Set("Location", "/moved")
		}
		refuse(w, 301)
	}))
	c := l.open(command{URL: near.String(), Key: "k3y"})
	c.callAndRelease(command{Params: []any{"slow"}}, func() bool { return len(l.seen(wire.Poll)) > 0 }).gives("slow")
	for _, r := range append(l.seen("POST"), l.seen(wire.Poll)...) {
		if hasKey := r.Header.Get("Authorization") == "Bearer k3y"; hasKey != (r.Host == near.Host) {
			l.Errorf("%s%s got %v", r.Host, r.URL, r.Header)
		}
	}
	l.ranOnce("slow")
}
