package daemon_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestDedupe(t *testing.T) {
	g := start(t, "", "[[endpoint.method]]\nname = ['run', 'sleep']\ndedupe = '1h'\n[[endpoint.method]]\nname = 'echo'\ndedupe = '1ms'"+clients)
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { g.post(xmlrpcCall("sleep", "same", "<int>50</int>"), as("a")).is(200, "Reference: dedupe:") })
	}
	callers.Wait()
	g.expectRuns("same", 1)
	for _, headers := range [][]string{{as("b")}, {as("a"), "Cookie: other=1"}, {as("a"), "Reference: mine"}} {
		g.post(xmlrpcCall("sleep", "same", "<int>50</int>"), headers...).is(200)
	}
	g.expectRuns("same", 4)
	for range 2 {
		g.post(multicall(entry("run", "batched")), as("a")).is(200)
		g.post(call("raw", "unguarded", 200, ""), as("a")).is(200)
	}
	g.expectRuns("batched", 1)
	g.expectRuns("unguarded", 2)
	rpctest.Eventually(t, "the window passes", func() bool {
		g.post(call("echo", "brief"), as("a")).is(200, "Call-State: done")
		return len(g.backend.RunsOf("brief")) == 3
	})
}

func TestReferenceFrom(t *testing.T) {
	const settings = "[[endpoint.method]]\nname = '*'\nreference_from = 0\n"
	g := start(t, "", settings)
	first := g.post(xmlrpcCall("run", "SO 1/é")).is(200, "Reference: run:SO+1%2F%C3%A9\n")
	g.restart(settings)
	g.post(xmlrpcCall("run", "SO 1/é")).is(200, first.Body)
	g.post(xmlrpcCall("run", "SO 1/é", "changed")).is(400, "other parameters")
	g.expectRuns("SO 1/é", 1)
	g.post(call("sleep", 7, 0)).is(200, "Reference: sleep:7\n")
	long := strings.Repeat("x", 300)
	g.post(call("run", long+"a")).is(200, "!"+g.post(call("run", long+"b")).is(200).Body)
	for _, body := range []string{call("run"), call("run", " "), call("run", false), call("run", []int{1})} {
		g.post(body).is(400, "run takes its Reference from params[0]")
	}

	// Such a caller cannot choose a new Reference, so one that ran nothing is free again.
	const fault = "<methodResponse><fault><value>no</value></fault></methodResponse>"
	g.post(call("raw", "order", 401, "")).is(200, "Call-State: undelivered")
	g.post(call("raw", "order", 200, fault)).is(200, "Call-State: done")
	g.post(call("raw", "order", 504, "")).is(400)
	g.top = "retention = '1ms'"
	g.restart(settings + "retry_faults = true")
	g.post(call("raw", "again", 200, fault)).is(200)
	rpctest.Eventually(t, "its result expires", func() bool { return g.poll("raw:again").Header.Get("Call-State") == "expired" })
	g.post(call("raw", "again", 504, "")).is(200, "Call-State: unknown")
	g.post(call("raw", "again", 504, "")).is(200, "Call-State: unknown")
	g.expectRuns("order", 2)
	g.expectRuns("again", 2)
}

// odooPage returns the manual's own settings, for a stand-in at a URL.
func odooPage(t *testing.T, url string) string {
	page, err := os.ReadFile("../../../docs/servers/odoo.md")
	if err != nil {
		t.Fatal(err)
	}
	settings := regexp.MustCompile("(?s)```toml\n(.*?)```").FindStringSubmatch(string(page))[1]
	return strings.ReplaceAll(settings, "http://127.0.0.1:8069", url)
}

// The stand-in answers as Odoo's source says.
func TestOdoosWorkedPage(t *testing.T) {
	g := start(t, "", "")
	odoo := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, xmlrpcReply("<int>42</int>")) })
	settings := odooPage(t, odoo.URL)
	g.restart(settings)
	execute := func(model, method string, args ...any) checked {
		return g.do("POST", "/xmlrpc/2/object", call("execute_kw", "db", 2, "password", model, method, args))
	}
	order := map[string]any{"client_order_ref": "WEB-1", "date_order": map[string]string{"$date": "2024-03-01T09:00:00+01:00"}, "signature": map[string]string{"$binary": "AAE="}}
	for range 2 {
		execute("sale.order", "create", order).is(200, `{"response":42}`, "Reference: sale.order.create:WEB-1\n")
		execute("sale.order", "action_confirm", []int{42}).is(200, "!Reference")
		execute("sale.order", "search_read", []any{}).is(200, "!Reference")
	}
	execute("sale.order", "unlink", []int{42}).is(403, `"sale.order.unlink"`)
	g.do("POST", "/xmlrpc/2/object", call("execute_kw", "db", 2, "password", "sale.order", []string{"unlink"})).is(403)
	if n, created := len(odoo.Got), (<-odoo.Got).Body; n != 5 || !strings.Contains(created, "<string>2024-03-01 08:00:00</string>") || !strings.Contains(created, "<string>AAE=</string>") {
		t.Errorf("%d requests, the first %s", n, created)
	}

	unnamed, inMulticall := map[string]any{"client_order_ref": false}, multicall(entry("execute_kw", "db", 2, "password", "sale.order", "create", []any{order}))
	execute("sale.order", "create", unnamed).is(200, "Reference: dedupe:")
	g.restart(strings.Replace(settings, "dedupe =", "# dedupe =", 1))
	execute("sale.order", "create", unnamed).is(400, "params[5][0].client_order_ref")
	g.do("POST", "/xmlrpc/2/object", inMulticall).is(400, "cannot be inside a multicall")
}

func TestOdoosGuardsByThePageAndByInit(t *testing.T) {
	for name, settingsFor := range map[string]func(*testing.T, string) string{
		"page": odooPage,
		"init": func(t *testing.T, url string) string {
			_, endpoint, _ := strings.Cut(initFile(t, url+"/xmlrpc/2/object"), "[[endpoint]]")
			return "[[endpoint]]" + endpoint
		},
	} {
		t.Run(name, func(t *testing.T) { testOdoosGuards(t, settingsFor) })
	}
}

func testOdoosGuards(t *testing.T, settingsFor func(t *testing.T, url string) string) {
	const fault = `<methodResponse><fault><value><struct><member><name>faultCode</name><value><int>%d</int></value></member>
		<member><name>faultString</name><value>no</value></member></struct></value></fault></methodResponse>`
	var faultCode, runs atomic.Int32
	odoo := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		runs.Add(1)
		if code := faultCode.Load(); code != 0 {
			_, _ = fmt.Fprintf(w, fault, code)
			return
		}
		_, _ = io.WriteString(w, xmlrpcReply("<int>42</int>"))
	})
	g := start(t, "", "")
	g.restart(settingsFor(t, odoo.URL))
	runs.Store(0)
	expectRuns := func(what string, want int32) {
		t.Helper()
		if got := runs.Swap(0); got != want {
			t.Errorf("%s: Odoo ran %d calls, and should have run %d", what, got, want)
		}
	}
	send := func(method string, rest ...any) checked {
		return g.do("POST", "/xmlrpc/2/object", call(method, append([]any{"db", 2, "password", "sale.order"}, rest...)...))
	}
	vals := func(reference string) map[string]any { return map[string]any{"client_order_ref": reference} }

	for _, action := range []string{"action_confirm", "action_cancel", "action_draft", "action_confirm"} {
		send("execute_kw", action, []any{[]int{42}}).is(200)
	}
	expectRuns("confirm, cancel, draft, confirm", 4)

	for reference, shape := range map[string][]any{
		"A":   {"execute_kw", []any{vals("A")}},
		"B":   {"execute_kw", []any{[]any{vals("B")}}},
		"C,D": {"execute_kw", []any{[]any{vals("C"), vals("D")}}},
		"E":   {"execute", vals("E")},
		"F":   {"execute", []any{vals("F"), vals("G")}},
		"H":   {"execute_kw", []any{}, map[string]any{"vals_list": []any{vals("H")}}},
	} {
		for range 2 {
			send(shape[0].(string), append([]any{"create"}, shape[1:]...)...).is(200, "Reference: sale.order.create:"+reference+"\n")
		}
		expectRuns(reference, 1)
	}

	for code, want := range map[int32]int32{1: 1, 2: 2, 3: 2, 4: 2} {
		faultCode.Store(code)
		for range 2 {
			send("execute_kw", "create", []any{vals(fmt.Sprint(code))}).is(200, `"fault"`)
		}
		expectRuns(fmt.Sprint("fault ", code), want)
	}
}

func TestADerivedReferenceIsNoWayIn(t *testing.T) {
	g := start(t, "", "aliases = { bill = 'run' }\n[[endpoint.method]]\nname = 'bill'\nreference_from = 0")
	for range 2 {
		g.post(xmlrpcCall("bill", "1001"), "Cookie: user=a").is(200)
	}
	g.post(xmlrpcCall("bill", "1001"), "Cookie: user=b").is(403)
	g.post(xmlrpcCall("bill", "1001")).is(403)
	g.poll("run:1001", "Cookie: user=a").is(403)
	g.post(multicall(map[string]any{"methodName": "echo", "params": nil}, entry("bill", "1001"))).is(400, "not plainly named")
	g.expectRuns("1001", 1)
}
