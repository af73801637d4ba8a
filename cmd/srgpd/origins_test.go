//go:build unix

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// site serves an empty page, and the JavaScript client's source below /srgp/.
func site(t *testing.T) string {
	mux := http.NewServeMux()
	mux.Handle("/srgp/", http.StripPrefix("/srgp/", http.FileServer(http.Dir("../../clients/javascript/src"))))
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!DOCTYPE html><title>A site</title>")
	})
	s := httptest.NewServer(mux)
	t.Cleanup(s.Close)
	return s.URL
}

func TestOnlyAListedOriginsPagesCanCall(t *testing.T) {
	t.Parallel()
	listed := site(t)
	other := site(t)
	p := newProcess(t, "--demo", "--origin", listed).start()
	target, _ := url.Parse(p.url)
	withoutPoll := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "POLL" {
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
	}))
	t.Cleanup(withoutPoll.Close)
	b := newBrowser(t)
	// gives runs the body of a function, which has the client's module and the gateway's URL. An error gives its name.
	gives := func(want, script string) {
		t.Helper()
		got := b.eval(`(async (srgp, gateway) => { %s })(await import("/srgp/index.js"), %q).catch((error) => error.name)`, script, p.url)
		if got != want {
			t.Errorf("%s\ngave %q, want %q", script, got, want)
		}
	}
	const unreadablePost = `return (await fetch(gateway + %q, {method: "POST", mode: "no-cors", body: %q})).type`

	b.do(chromedp.Navigate(other))
	gives("StoppedWaiting", `return new srgp.Client(gateway + "/demo", {patience: 0}).call("demo.counter")`)
	gives("opaque", fmt.Sprintf(unreadablePost, "/demo", rpctest.Call("demo.counter")))
	gives("TypeError", `return fetch(gateway + "/demo")`)

	b.do(chromedp.Navigate(listed))
	gives("1", `return new srgp.Client(gateway + "/demo").call("demo.counter")`) // so the other page ran nothing
	gives("0,255,1709280000000", `
		const [bytes, date] = await new srgp.Client(gateway + "/demo").call("demo.echo", [[Uint8Array.of(0, 255), new Date("2024-03-01T08:00Z")]]);
		return [bytes, date.getTime()]`)
	gives("NotRun", `return new srgp.Client(gateway + "/nowhere").call("demo.counter")`)
	for _, via := range []string{p.url, withoutPoll.URL} {
		gives("0.3", `return (await new srgp.Client("`+via+`/demo").start("demo.sleep", [0.3])).wait()`)
	}
	gives("cancelled", `
		const { LiveResource } = await import(gateway + "/_/live.js");
		const { reference } = await new srgp.Client(gateway + "/demo").start("demo.counter", [], {notBefore: new Date(Date.now() + 3600e3)});
		const resource = new LiveResource(gateway + "/demo/calls/" + reference);
		await new Promise((resolve) => resource.on("ready", resolve));
		const changed = new Promise((resolve) => resource.on("value", resolve));
		await fetch(resource.uri, {method: "DELETE"});
		const { state } = await changed;
		resource.close();
		return state`)

	// The browser is on the gateway's machine, where a caller is an operator.
	gives("TypeError", `return fetch(gateway + "/_/calls/")`)
	gives("403", `return (await (await fetch(gateway + "/_/multi?u=/_/calls/")).json())["/_/calls/"].code`)
	gives("opaque", fmt.Sprintf(unreadablePost, "/_/endpoints/demo", `{"action": "pause"}`))
	rpctest.Do(t, "GET", p.url+"/_/health", "").Expect(t, 200, `"/demo"`, "!paused")
}
