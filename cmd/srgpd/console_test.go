//go:build unix

package main

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestTheConsole(t *testing.T) {
	t.Parallel()
	b, backend := newBrowser(t), rpctest.NewBackend(t)
	const key, markup = "key-of-ops-0123456789", `<img/src=x/onerror=alert(1)>"'&amp;`
	p := configured(t, fmt.Sprintf("demo = true\nclient = [{name = 'ops', keys = %q, admin = true}]\nendpoint = [{path = '/b', backend = %q}]", key, backend.URL()))
	p.env = []string{"SRGPD_LISTEN=" + strings.TrimPrefix(p.url, "http://")}
	post := func(body string, headers ...string) rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+"/b", body, append(headers, "Authorization: Bearer "+key, "Wait: 60")...)
	}

	t.Log("It asks for a key.")
	b.do(chromedp.Navigate(p.url + "/_/console"))
	b.sees("#sign-in", "An admin's key")
	b.keys("#sign-in input", key+"\r")
	b.sees("#endpoints", "/b", "/demo", "0 of 64 running")
	b.sees("#attention", "No unknown outcomes")

	t.Log("A call from the form is watched to its end, and the curl line is the same call.")
	b.keys("#try [name=endpoint]", "/b")
	b.keys("#try [name=method]", `block`+"\t"+`["it's", 12345678901234567890]`+"\tfrom-the-form")
	curl := b.text("#curl")
	b.keys("#try .primary", "\r")
	b.sees("#outcome", "running")
	b.sees("#calls li", "running", "from-the-form")
	backend.Release()
	b.sees("#outcome", "done", backend.RunsOf(<-backend.Blocked)[0])
	b.sees("#calls li", "!running")
	repeat := exec.CommandContext(t.Context(), "sh", "-c", outside.Program(t, "curl")+strings.TrimPrefix(curl, "curl")+" --noproxy '*'")
	repeat.Env = []string{"SRGP_KEY=" + key}
	if got, err := repeat.Output(); err != nil || !strings.Contains(string(got), backend.RunsOf("it's")[0]) || strings.Contains(curl, key) {
		t.Errorf("%s\ngave %s, %v", curl, got, err)
	}

	t.Log("An unknown call is settled.")
	post(rpctest.Call("drop", "lost"), "Reference: invoice-7").Expect(t, 200, "Call-State: unknown")
	b.sees("#attention", "invoice-7")
	b.keys("#attention a", "\r")
	b.sees("#call", "Ended as unknown", "Run again")
	b.keys("#actions [name=value]", "no JSON\r\t\t\r")
	b.sees("#actions .trouble", "not JSON")
	b.keys("#actions [name=value]", "4711\tfound in the ledger\t\r")
	b.confirm("Settle: invoice-7?")
	b.sees("#call", "Settled by ops: found in the ledger", "4711", "!Run again")
	b.sees("#attention", "!invoice-7")
	post(rpctest.Call("drop", "lost"), "Reference: invoice-7").Expect(t, 200, `{"response":4711}`)

	t.Log("The console carries on after kill -9, and shows calls that are not stored.")
	p.kill()
	b.sees("#connection", "reconnecting")
	p.start()
	b.sees("#connection", "live")
	post(rpctest.Call("echo", "x")).Expect(t, 200)
	b.sees("#calls li", "echo", "no Reference")

	t.Log("Markup stays text.")
	fault := `<methodResponse><fault><value><struct><member><name>faultCode</name><value><int>1</int></value></member>` +
		`<member><name>faultString</name><value><![CDATA[` + markup + `]]></value></member></struct></value></fault></methodResponse>`
	post(rpctest.Call("raw", "fault", 200, map[string][]byte{"$binary": []byte(fault)}), "Reference: "+markup).Expect(t, 200, `"fault"`)
	post(rpctest.Call(markup, "method"), "Reference: method").Expect(t, 200)
	b.sees("#calls .method", markup)
	b.keys("#filters [name=reference]", "onerror")
	b.sees("#calls .reference", markup, "!method", markup) // the list is empty while it loads
	b.keys("#calls a", "\r")
	b.sees("#call pre", "Fault 1: "+markup)
	if images := b.eval("document.images.length"); images != "0" {
		t.Errorf("the page has %s images", images)
	}

	t.Log("It fits a phone.")
	b.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile))
	if width := b.eval("document.documentElement.scrollWidth"); width != "360" {
		t.Errorf("the page is %s wide", width)
	}
	light := b.eval("getComputedStyle(document.body).backgroundColor")
	b.prefer("dark")
	if dark := b.eval("getComputedStyle(document.body).backgroundColor"); dark == light {
		t.Errorf("both schemes are %s", dark)
	}
	b.screenshot("phone")
}

func (b browser) prefer(scheme string) {
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
		b.Fatal(err)
	}
}

func TestAViewOfSupervisordInChromium(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	address, _ := startSupervisor(t)
	network := rpctest.NewRelay(t, address)
	p := configured(t, `[[endpoint]]
path = "/supervisor"
backend = "xmlrpc+http://`+network.Address+`/RPC2"
[[endpoint.view]]
name = "processes"
method = "supervisor.getAllProcessInfo"
every = "100ms"
id = ["group", "name"]
ignore = ["now", "description"]`)
	control := func(method string) {
		rpctest.Do(t, "POST", p.url+"/supervisor", rpctest.Call(method, "colour"), "Wait: 60").Expect(t, 200, "true")
	}
	control("supervisor.startProcess")

	b.do(chromedp.Navigate(p.url + "/_/health"))
	b.eval(`import("/_/live.js").then(({LiveResource}) => {
		const processes = new LiveResource("/supervisor/views/processes/"), log = document.querySelector("pre");
		for (const event of ["child-added", "child-changed", "child-removed", "stale", "fresh"])
			processes.on(event, (item) => log.append(["\n" + event, item?.id, item?.statename].join(" ")));
	})`)
	b.sees("pre", "child-added colour:colour RUNNING", "child-added slow:slow STOPPED")
	control("supervisor.stopProcess")
	b.sees("pre", "child-changed colour:colour STOPPED")
	network.Switch("")
	b.sees("pre", "stale")
	network.Switch(address)
	b.sees("pre", "fresh")
	if log := b.text("pre"); strings.Contains(log, "child-removed") || strings.Contains(log, "child-changed slow") {
		t.Error(log)
	}
}
