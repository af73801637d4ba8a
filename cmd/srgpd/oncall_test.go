//go:build unix

package main

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const onCallSettings = `demo = true
client = [{name = 'ops', keys = 'key-of-ops-0123456789', admin = true}, {name = 'shop', keys = 'key-of-shop-0123456789'}]
[[endpoint]]
path = '/orders'
backend = %q
show_requests = true
`

// shift is a console that is open on a daemon of its own.
type shift struct {
	browser
	daemon  *process
	backend *rpctest.Backend
}

// TestTheConsoleOnCall does what the person on call does. Its parts share a browser, which is slow to start.
func TestTheConsoleOnCall(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	for _, part := range []struct {
		name string
		run  func(shift)
	}{
		{"filters", shift.filters},
		{"search", shift.search},
		{"outages", shift.outages},
		{"settling", shift.settling},
		{"a line", shift.line},
		{"slow replies", shift.slowReplies},
		{"redelivering", shift.redelivering},
		{"the form", shift.form},
		{"the form in trouble", shift.formInTrouble},
		{"rows", shift.rows},
		{"history", shift.history},
		{"verifying", shift.verifying},
		{"requests", shift.requests},
		{"expiry", shift.expiry},
		{"a phone", shift.phone},
	} {
		t.Run(part.name, func(t *testing.T) { part.run(beginShift(browser{t, b.ctx})) })
	}
}

func beginShift(b browser) shift {
	backend := rpctest.NewBackend(b)
	p := configured(b.T, fmt.Sprintf(onCallSettings, backend.URL()))
	p.env = []string{"SRGPD_LISTEN=" + strings.TrimPrefix(p.url, "http://")}
	b.Cleanup(func() {
		if b.Failed() {
			b.Logf("the page shows:\n%.3000s", b.text("body"))
		}
	})
	b.do(chromedp.EmulateViewport(1280, 900), chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 0, 0))
	b.do(chromedp.Navigate(p.url + "/_/console/"))
	b.sees("#sign-in", "An admin's key", "!needs credentials")
	b.keys("#sign-in input", "key-of-ops-0123456789\r")
	b.sees("#attention", "No unknown outcomes")
	return shift{b, p, backend}
}

func (s shift) post(client, path, body string, headers ...string) rpctest.Answer {
	s.Helper()
	headers = append(headers, "Authorization: Bearer key-of-"+client+"-0123456789")
	return rpctest.Do(s, "POST", s.daemon.url+path, body, headers...)
}

// call waits for a call of the shop's to end.
func (s shift) call(path, reference, method string, params ...any) rpctest.Answer {
	s.Helper()
	return s.post("shop", path, rpctest.Call(method, params...), "Reference: "+reference, "Wait: 60").Expect(s, 200)
}

// lose makes a call whose outcome is unknown.
func (s shift) lose(reference string) { s.call("/orders", reference, "drop", reference) }

func callID(path, reference string) string {
	return base64.RawURLEncoding.EncodeToString([]byte("shop\n" + path + "\n" + reference))
}

func (s shift) open(path, reference string) {
	s.Helper()
	s.click(`a[href="#calls/` + callID(path, reference) + `"]`)
	s.sees("#call dl", reference)
}

// audited checks how many times an action has been taken.
func (s shift) audited(action string, want int) {
	s.Helper()
	trail := rpctest.Do(s, "GET", s.daemon.url+"/_/audit", "", "Authorization: Bearer key-of-ops-0123456789").Expect(s, 200).Body
	if got := strings.Count(trail, `"action":"`+action+`"`); got != want {
		s.Errorf("%s was done %d times, want %d: %s", action, got, want, trail)
	}
}

// countPosts has the page count its POSTs.
func (s shift) countPosts() {
	s.eval(`(real => { window.posts = 0; window.fetch = async (url, request) => {
		if (request?.method !== "POST") return real(url, request);
		posts++;
		await window.held;
		return real(url, request);
	}})(fetch)`)
}

// holdPosts also keeps them from the daemon, until the function that it returns is called.
func (s shift) holdPosts() (release func()) {
	s.countPosts()
	s.eval("void (window.held = new Promise(resolve => window.release = resolve))")
	return func() { s.eval("release()") }
}

func (s shift) filters() {
	s.call("/demo", "good", "demo.echo", 1)
	s.call("/demo", "bad", "demo.fail")
	s.call("/orders", "elsewhere", "nothing")
	s.post("ops", "/demo", rpctest.Call("demo.fail"), "Reference: by-ops", "Wait: 60").Expect(s, 200)
	s.post("shop", "/demo", rpctest.Call("demo.echo", 1), "Wait: 60").Expect(s, 200)
	s.sees("#calls .calls", "good", "by-ops", "no Reference")

	s.choose("#filters [name=endpoint]", "/demo")
	s.choose("#filters [name=client]", "shop")
	s.click("#filters [name=fault]")
	s.until(`location.search === "?endpoint=%%2Fdemo&client=shop&fault=true"`)
	s.do(chromedp.Reload())
	s.sees("#calls .calls", "bad", "!good", "!elsewhere", "!by-ops", "!no Reference")
	s.sees("#calls .badge.fault", "fault")
	s.call("/demo", "worse", "demo.fail")
	s.open("/demo", "worse")
	s.click("#close-call")
	s.until(`location.search.includes("client=shop") && !location.hash`)
}

func (s shift) search() {
	// These are more than the list keeps, and each has the Reference that is wanted within its own.
	const others, callers = 1200, 40
	s.call("/demo", "order-1", "demo.echo", 1)
	var calling sync.WaitGroup
	for caller := range callers {
		calling.Go(func() {
			for n := caller; n < others; n += callers {
				s.call("/demo", fmt.Sprint("order-1", n), "demo.echo", 1)
			}
		})
	}
	calling.Wait()
	s.choose("#filters [name=reference]", "order-1")
	s.until(`document.querySelector("#calls .reference").innerText === "order-1" && document.querySelectorAll("#calls li").length === 100`)
	s.click("#calls .more")
	s.until(`document.querySelector("#calls .reference").innerText === "order-1" && document.querySelectorAll("#calls li").length === 200`)
}

func (s shift) outages() {
	const card = `[...document.querySelectorAll("#endpoints article")].find(e => e.innerText.includes("/orders")).innerText`
	s.until(card + `.includes("no news yet")`)
	s.call("/orders", "early", "run", "early")
	s.until(`/up\s+\d+ s ago/.test(` + card + `)`)
	s.sees("#calls .calls", "early")

	s.Log("A daemon that is frozen keeps its connections open.")
	if err := s.daemon.cmd.Process.Signal(syscall.SIGSTOP); err != nil {
		s.Fatal(err)
	}
	s.sees("#outage", "Not live", "What you see is from")
	s.until(`getComputedStyle(document.querySelector("#calls .calls")).opacity < 0.5`)
	s.do(chromedp.EmulateViewport(1280, 400))
	s.eval("scrollTo(0, document.body.scrollHeight)")
	s.inView("#outage")
	s.do(chromedp.EmulateViewport(1280, 900))
	s.screenshot("frozen")
	s.choose("#filters [name=state]", "unknown")
	s.sees("#calls", "Loading", "!early", "!No calls to show")
	if err := s.daemon.cmd.Process.Signal(syscall.SIGCONT); err != nil {
		s.Fatal(err)
	}
	s.sees("#outage", "!Not live")
	s.sees("#calls", "No calls to show")
	s.until(`/up\s+([3-9]|\d\d+) s ago/.test(` + card + `)`)

	s.backend.Stop()
	s.post("shop", "/orders", rpctest.Call("run", "late"), "Reference: late", "Prefer: respond-async").Expect(s, 202)
	s.until(`/down\s+\d+ s ago/.test(` + card + `)`)
	s.backend.Start()
	s.until(`/up\s+\d+ s ago/.test(` + card + `)`)
}

func (s shift) line() {
	inLine := func(method, reference, wait string) rpctest.Answer {
		return s.post("shop", "/orders", rpctest.Call(method, reference), "Reference: "+reference, "Order-Key: <b>SO 7", "Wait: "+wait)
	}
	inLine("drop", "update-1", "60").Expect(s, 200)
	inLine("run", "update-2", "0").Expect(s, 202)
	s.open("/orders", "update-2")
	s.sees("#call dl", "<b>SO 7: number 2, behind update-1, which is unknown")
	s.screenshot("line")
	s.click("#call dl a")
	s.sees("#call dl", "first, with 1 behind it that cannot run until it is resolved")
	s.click("#actions [value=release]")
	s.confirm("update-1")
	inLine("run", "update-2", "60").Expect(s, 200, "Call-State: done")
}

func (s shift) settling() {
	s.lose("invoice-7")
	s.open("/orders", "invoice-7")
	s.click("#actions [value=settle]")
	s.sees("#actions .trouble", "Settle needs the answer")

	s.choose("#actions [name=value]", "1.0")
	s.click("#actions [value=settle]")
	s.sees("#confirm", "invoice-7", `{"response":1.0}`)
	s.screenshot("confirm")
	s.click("#confirm [value=no]")
	s.audited("settle", 0)

	s.countPosts()
	s.doubleClick("#actions [value=settle]", func() {
		s.confirm("invoice-7")
		s.sees("#actions .summary", "recorded")
	})
	s.sees("#actions", "recorded", "!Settle needs")
	s.sees("#call pre", "1.0")
	s.until("posts === 1")

	s.Log("A settlement is corrected, to a fault and then to a release.")
	s.choose("#actions [name=kind]", "fault")
	s.choose("#actions [name=code]", "42")
	s.choose("#actions [name=value]", "no stock")
	s.click("#actions [value=settle]")
	s.confirm("corrects", "no stock")
	s.sees("#call", "Fault 42: no stock", `Given the answer: {"response":1.0}`)
	s.sees("#actions .summary", "recorded")
	s.click("#actions [value=release]")
	s.confirm("it did not run")
	s.sees("#call", "undelivered", "Released by ops", "!Fault 42")
	s.call("/orders", "invoice-7", "run", "another").Expect(s, 200, "Call-State: done")
}

func (s shift) slowReplies() {
	s.lose("call-a")
	s.lose("call-b")
	release := s.holdPosts()
	s.open("/orders", "call-a")
	s.click("#actions [value=rerun]")
	s.confirm("call-a")
	s.sees("#actions", "Working")
	s.click("#actions [value=verify]") // which must wait its turn
	s.until("posts === 1")

	s.open("/orders", "call-b")
	s.choose("#actions [name=note]", "about b")
	s.post("ops", "/_/calls/"+callID("/orders", "call-a"), `{"action": "release"}`).Expect(s, 200)
	release()
	s.open("/orders", "call-a")
	s.sees("#actions .trouble", "rerun is for")
	s.open("/orders", "call-b")
	s.sees("#actions", "Settle", "!rerun is for")
	if note := s.value("#actions [name=note]"); note != "about b" {
		s.Errorf("the note is now %q", note)
	}
}

func (s shift) redelivering() {
	receiver := rpctest.NewReceiver(s, func(http.ResponseWriter, *http.Request) {})
	s.post("shop", "/orders", rpctest.Call("block", "told"), "Reference: told", "Prefer: respond-async", "Notify: "+receiver.URL).Expect(s, 202)
	s.backend.Release()
	s.open("/orders", "told")
	s.countPosts()
	s.doubleClick("#actions [value=redeliver]", func() { s.sees("#call", "recorded", "Callback sent again", "delivered") })
	s.until("posts === 1")
	s.audited("redeliver", 1)
}

func (s shift) fillForm(endpoint, method, params string) {
	s.Helper()
	s.choose("#try [name=endpoint]", endpoint)
	s.choose("#try [name=method]", method)
	s.choose("#try [name=params]", params)
}

func (s shift) pressCall() {
	s.Helper()
	s.until(`document.querySelector("#try-form").ariaBusy !== "true"`)
	s.click("#try .primary")
}

// pasteCurl runs the form's curl line.
func (s shift) pasteCurl() string {
	s.Helper()
	line := outside.Program(s.T, "curl") + strings.TrimPrefix(s.text("#curl"), "curl") + " --noproxy '*' -H 'Wait: 60'"
	cmd := exec.CommandContext(s.Context(), "sh", "-c", line)
	cmd.Env = []string{"SRGP_KEY=key-of-ops-0123456789"}
	got, err := cmd.Output()
	if err != nil {
		s.Fatal(line, err)
	}
	return strings.TrimSpace(string(got))
}

func (s shift) form() {
	s.countPosts()
	s.fillForm("/demo", "demo.counter", "")
	s.doubleClick("#try .primary", func() { s.sees("#outcome pre", "1") })
	s.sees("#outcome pre", "1")
	s.until("posts === 1")
	s.sees("#outcome", "!replay")
	if got := s.pasteCurl(); got != `{"response":1}` {
		s.Errorf("after Call, the curl line gave %s", got)
	}
	s.pressCall()
	s.sees("#outcome", "replay", "no new one was made")
	s.click("#new-reference")
	s.pressCall()
	s.sees("#outcome pre", "2")

	const long = `{"list":[1.0,[],{}],"text":"a \"quoted\", {bracketed} text that makes this value a long one"}`
	for _, value := range []string{"1.0", `{"a":1,"10":2,"2":3}`, `{"$int":"12345678901234567890"}`, long} {
		s.fillForm("/demo", "demo.echo", value)
		if got := s.pasteCurl(); got != `{"response":`+value+`}` {
			s.Errorf("curl shows %s", got)
		}
		s.pressCall()
		s.sees("#outcome", "replay")
		s.until(`document.querySelector("#outcome pre").innerText.replace(/\n */g, "").replaceAll('": ', '":') === %q`, value)
	}
}

func (s shift) formInTrouble() {
	s.do(chromedp.EmulateViewport(1280, 500))
	s.fillForm("/demo", "demo.fail", "")
	s.pressCall()
	s.sees("#outcome", "fault", "demo.fail always fails", "It ran")
	s.inView("#outcome pre")

	s.backend.Stop()
	s.fillForm("/orders", "run", `"once"`)
	s.pressCall()
	s.sees("#outcome", "queued", "refused", "safe to press Call again")

	s.daemon.kill()
	s.sees("#outcome", "stopped answering")
	s.pressCall()
	s.sees("#outcome", "the gateway did not answer", "safe to press Call again")
	s.backend.Start()
	s.daemon.start()
	s.pressCall()
	s.sees("#outcome", "replay")
	if runs := s.backend.RunsOf("once"); len(runs) > 1 {
		s.Errorf("it ran %d times", len(runs))
	}
}

func (s shift) rows() {
	const long = "model.sale.sale.create:a-long-prefix-that-every-order-of-the-shop-shares:"
	s.call("/demo", long+"1", "demo.echo", 1)
	s.post("ops", "/demo", rpctest.Call("demo.echo", 1), "Reference: "+long+"2", "Wait: 60").Expect(s, 200)
	s.sees("#calls .calls", "by shop", "by ops")
	s.until(`[...document.querySelectorAll("#calls :is(.reference, .method)")].every(e => e.scrollWidth <= e.clientWidth)`)

	x, y := s.middle("#calls li:last-child a")
	s.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x, y))
	s.until(`document.querySelector("#calls .calls").matches(":hover")`)
	s.lose("newer")
	s.sees("#calls .news", "1 more")
	s.sees("#attention h2", "(1)")
	s.until(`document.elementFromPoint(%v, %v).closest("a").innerText.includes(%q)`, x, y, long+"1")
	s.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, 0, 0))
	s.sees("#calls .calls", "newer")
	s.sees("#attention .calls", "newer")
}

func (s shift) history() {
	s.lose("order-41")
	s.lose("order-42")
	s.open("/orders", "order-41")
	s.click("#actions [value=rerun]")
	s.confirm("run twice")
	const story = `document.querySelector("#call .timeline").innerText`
	s.until(`/Sent.*lost.*Ended as unknown.*Run again by ops.*Sent.*lost.*Ended as unknown/s.test(` + story + `)`)
	s.screenshot("desktop")

	s.open("/orders", "order-42")
	took := `#calls a[aria-current] .took`
	s.sees("#calls a[aria-current]", "order-42")
	before := s.text(took)
	s.choose("#actions [name=value]", "7")
	s.click("#actions [value=settle]")
	s.confirm("order-42")
	s.until(`/Sent.*lost.*Ended as unknown.*Settled by ops.*Ended as done$/s.test(` + story + `)`)
	s.sees("#calls a[aria-current]", "done")
	if after := s.text(took); after != before || after == "" {
		s.Errorf("it took %q, and once it was settled %q", before, after)
	}
}

func (s shift) verifying() {
	s.call("/demo", "found", "demo.order", "lamp")
	s.open("/demo", "found")
	s.sees("#call", "Its answer was lost", "Looked for at the backend: it is there", "Verified: ran", "!Settle")

	s.Log("No lookup can tell which of two orders is this one.")
	s.post("shop", "/demo", rpctest.Call("demo.order", "lamp"), "Reference: twin", "Prefer: respond-async").Expect(s, 202)
	s.open("/demo", "twin")
	s.click("#actions [value=verify]")
	s.sees("#call", "Lookup asked for by ops")
	s.audited("verify", 1)

	s.lose("no-table")
	s.open("/orders", "no-table")
	s.click("#actions [value=verify]")
	s.sees("#actions .trouble", "has no verify table")
}

func (s shift) requests() {
	s.call("/orders", "secret", "drop", "<b>lamp</b>", map[string]string{"password": "hunter2"})
	s.open("/orders", "secret")
	s.sees("#call", "Show the request", "!lamp")
	s.audited("show", 0)
	s.click("#request button")
	s.sees("#request pre", "<b>lamp</b>", "password", "!hunter2")
	s.audited("show", 1)

	s.post("shop", "/demo", rpctest.Call("demo.echo", 1), "Reference: later", "Not-Before: 600", "Prefer: respond-async").Expect(s, 202)
	s.open("/demo", "later")
	s.sees("#call", "!lamp")
	s.click("#request button")
	s.sees("#request .trouble", "show_requests")
}

func (s shift) expiry() {
	settings := "retention = '1s'\n" + fmt.Sprintf(onCallSettings, s.backend.URL())
	rpctest.WriteFile(s, filepath.Join(s.daemon.dir, "srgpd.toml"), settings)
	s.daemon.restart()
	s.call("/orders", "forgotten", "run", "forgotten")
	s.open("/orders", "forgotten")
	s.sees("#call", "expired", "Ended as done, after", "no longer kept", "!Ended as expired")
}

func (s shift) phone() {
	s.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile))
	for n := range 50 {
		s.lose(fmt.Sprintf("order-%02d", n))
	}
	s.sees("#attention h2", "(50)")
	s.middle("#attention .calls")
	s.screenshot("phone-list")
	top := s.eval("scrollY")
	s.open("/orders", "order-49")
	s.inView("#call-title")
	s.screenshot("phone-call")
	s.inView("#actions [value=release]")
	s.click("#actions [value=release]")
	s.confirm("order-49")
	s.sees("#attention h2", "(49)")
	s.inView("#next-call")
	s.click("#next-call")
	s.sees("#call dl", "order-48")
	s.click("#close-call")
	if now := s.eval("scrollY"); now != top {
		s.Errorf("the page has moved from %s to %s", top, now)
	}

	s.click("#attention .all input")
	s.click("#attention li input")
	s.sees("#attention .all", "48 selected")
	release := s.holdPosts()
	s.middle("#attention [value=release]")
	s.screenshot("phone-selection")
	s.click("#attention [value=release]")
	s.confirm("Release: 48 calls?")
	s.post("ops", "/_/calls/"+callID("/orders", "order-07"), `{"action": "release"}`).Expect(s, 200)
	release()
	s.sees("#attention .bulk", "47 worked, 1 failed", "order-07: release is for")
	s.sees("#attention h2", "(1)")
	s.sees("#attention .calls", "order-48")
	s.until("document.documentElement.scrollWidth === 360")
}
