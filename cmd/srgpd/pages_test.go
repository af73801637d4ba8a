//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// TestPagesInChromium visits the pages other than the console's first.
func TestPagesInChromium(t *testing.T) {
	t.Parallel()
	shared := newBrowser(t)
	for name, visit := range map[string]func(browser){
		"supervisord":     visitSupervisord,
		"sandbox":         visitProxiedScript,
		"backend's login": visitDescriptionBehindLogin,
		"reports":         visitReports,
		"many items":      visitLongCollection,
	} {
		t.Run(name, func(t *testing.T) {
			b := browser{t, shared.ctx}
			visit(b)
			b.do(chromedp.Navigate("about:blank")) // before its daemon stops
		})
	}
}

// signedIn puts a login in an address. A browser gives it when it is challenged, in place of asking its user.
func signedIn(address, login string) string {
	return strings.Replace(address, "//", "//"+login+"@", 1)
}

func visitSupervisord(b browser) {
	address, _ := startSupervisor(b.T)
	const settings = "demo = true\nclient = [{name = 'ann', keys = 'key-of-ann-0123456789'}]\nproxy = [{path = '/ui', url = 'http://%s'}]"
	p := configured(b.T, fmt.Sprintf(settings, address))
	b.do(chromedp.Navigate(signedIn(p.url, "ann:key-of-ann-0123456789") + "/demo"))
	b.click(`nav a[href="#demo.sleep"]`)
	b.sees(":target", "Waits for a number of seconds")
	b.screenshot("description")

	b.do(chromedp.Navigate(p.url + "/ui"))
	b.until(`getComputedStyle(document.querySelector(".action-button")).textTransform === "uppercase"`) // so its stylesheet has come
	b.click(`a[href="index.html?processname=colour&action=start"]`)
	b.sees("body", "Process colour started")
	b.click(`a[href="index.html?processname=colour&action=stop"]`)
	b.sees("body", "Process colour stopped")
	b.until(`location.origin + location.pathname === %q`, p.url+"/ui/")

	b.do(chromedp.Navigate(p.url))
	b.until(`location.pathname === "/_/console/"`)
}

func visitProxiedScript(b browser) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><p>loaded</p>
			<form method="post" action="/_/endpoints/demo" enctype="text/plain">
				<button name='{"action": "pause", "note": "' value='"}'>Go</button>
			</form>
			<script>
				document.title = "ran";
				fetch("/_/endpoints/demo", {method: "POST", body: '{"action": "pause"}'}).then(() => document.title = "answered");
			</script>`)
	}))
	b.Cleanup(site.Close)
	const settings = "demo = true\nproxy = [{path = '/app', url = %[1]q}, {path = '/trusted', url = %[1]q, scripts = true}]"
	p := configured(b.T, fmt.Sprintf(settings, site.URL))
	b.do(chromedp.Navigate(p.url + "/app/"))
	if title := b.eval("document.title"); title != "" || b.text("p") != "loaded" {
		b.Errorf("the page's title is %q, and its text %q", title, b.text("p"))
	}
	b.click("button")
	b.sees("body", "may be sent only to a proxy")
	isPaused := func() bool { return strings.Contains(rpctest.Do(b, "GET", p.url+"/_/endpoints", "").Body, "paused") }
	if isPaused() {
		b.Error("the page has paused an endpoint")
	}
	b.do(chromedp.Navigate(p.url + "/trusted/"))
	b.until(`document.title === "answered"`) // or else its request would fail when the daemon stops
	if !isPaused() {
		b.Error("a page that may run scripts has not paused it")
	}
}

func visitDescriptionBehindLogin(b browser) {
	_, dir := startSupervisor(b.T)
	p := configured(b.T, fmt.Sprintf("endpoint = [{path = '/s', backend = 'xmlrpc+unix://%s/socket', credentials.pass_through = true}]", dir))
	b.do(chromedp.Navigate(signedIn(p.url, "me:hunter2") + "/s"))
	b.sees("nav", "supervisor.startProcess")
	b.until(`location.pathname === "/s/"`)
}

func visitLongCollection(b browser) {
	p := configured(b.T, "demo = true")
	for range 130 {
		rpctest.Do(b, "POST", p.url+"/demo", rpctest.Call("demo.echo", 1), "Wait: 60").Expect(b, 200)
	}
	b.do(chromedp.Navigate(p.url + "/_/health"))
	const read = `import("/_/live.js").then(({LiveResource}) => new Promise((resolve) => {
		const calls = new LiveResource("/_/recent/", {allPages: %t}).on("ready", ({more}) => resolve([calls.items.size, more]));
	}))`
	for allPages, want := range map[bool]string{false: "100,true", true: "130,false"} {
		if got := b.eval(read, allPages); got != want {
			b.Errorf("with allPages %t, the count and more are %s, want %s", allPages, got, want)
		}
	}
}
