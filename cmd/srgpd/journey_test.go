//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
	"github.com/srgpd/srgpd/internal/watch/compare"
)

// journeyCallers are a shop that makes orders, and two readers who expect what Tryton told
// them directly. They call until their input ends, and print the number of orders, or the first error.
const journeyCallers = `
import base64, os, sys, threading, traceback, xmlrpc.client
direct, gateway, password = sys.argv[1:]
company = {"company": 1}
stop = threading.Event()

def model(url, user):
    uid, key = xmlrpc.client.ServerProxy(url).common.db.login(user, {"password": password})
    session = base64.b64encode(f"{user}:{uid}:{key}".encode()).decode()
    return xmlrpc.client.ServerProxy(url, allow_none=True, headers=[("Authorization", "Session " + session)]).model

def order(reference):
    return [{"reference": reference, "party": 1, "company": 1, "currency": 1}]

admin = model(direct, "admin")
first = admin.sale.sale.create(order("FIRST"), company)
groups = admin.res.group.search([], 0, None, None, {})
admin.res.user.create([{"login": "books", "name": "Books", "password": password, "groups": [("add", groups)],
                        "companies": [("add", [1])], "company": 1}], {})

def reads(m):
    try:
        fault = m.party.party.read([4711], ["name"], {})
    except xmlrpc.client.Fault as error:
        fault = error.faultCode, error.faultString
    return [
        m.sale.sale.read(first, ["reference", "create_date", "sale_date", "total_amount", "party.name", "lines"], company),
        m.currency.currency.search_read([], 0, None, None, ["code", "symbol", "rounding", "active"], {}),
        fault,
    ]

expected = reads(admin)
def read(m):
    got = reads(m)
    assert got == expected, (got, expected)

made = []
def sell(m):
    made.extend(m.sale.sale.create(order(f"JOURNEY-{len(made)}"), company))

def keep(step, m):
    try:
        while not stop.is_set():
            step(m)
    except BaseException:
        traceback.print_exc()
        os._exit(1)

jobs = [(sell, "admin"), (read, "books"), (read, "admin")]
threads = [threading.Thread(target=keep, args=(step, model(gateway, user))) for step, user in jobs]
for thread in threads:
    thread.start()
sys.stdin.read()
stop.set()
for thread in threads:
    thread.join()
print(len(made))
`

// tap stands before Tryton, which takes both protocols at one path. It counts each method's
// calls by protocol, and while planted is set, changes one field of JSON-RPC's answers.
type tap struct {
	url     string
	planted atomic.Bool
	mu      sync.Mutex
	calls   map[string]int
}

var tappedMethod = regexp.MustCompile(`model\.[a-z_.]+`)

func startTap(t *testing.T, address string) *tap {
	p := &tap{calls: map[string]int{}}
	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: address})
			r.Out.Header.Del("Accept-Encoding")
		},
		ModifyResponse: func(r *http.Response) error {
			body, err := io.ReadAll(r.Body)
			r.Body.Close()
			if p.planted.Load() {
				body = bytes.ReplaceAll(body, []byte(`"EUR"`), []byte(`"XEU"`))
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
			return err
		},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		p.mu.Lock()
		p.calls[r.Header.Get("Content-Type")+" "+string(tappedMethod.Find(body))]++
		p.mu.Unlock()
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	p.url = server.URL + "/shop/"
	return p
}

func (p *tap) count(contentType, method string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls[contentType+" "+method]
}

// testJourney follows docs/migration.md, while callers that know nothing of it go on.
func (s shop) testJourney(t *testing.T) {
	const create, asXML, asJSON = "model.sale.sale.create", "text/xml", "application/json"
	methods := []string{"model.sale.sale.read", "model.currency.currency.search_read", "model.party.party.read", create}
	tryton := startTap(t, s.Address)
	old, next := "xmlrpc+"+tryton.url, "jsonrpc+"+tryton.url
	guarded := func(backend string) string {
		return fmt.Sprintf("[[endpoint]]\npath = '/shop'\nbackend = %q\ndialect = 'tryton'\ncredentials.pass_through = true\n", backend) +
			methodTable(create, "reference_from", "params[0][*].reference")
	}
	p := configured(t, guarded(old))

	var printed bytes.Buffer
	callers := exec.CommandContext(t.Context(), outside.Program(t, "python3"), "-c", journeyCallers,
		"http://"+s.Address+"/shop/", p.url+"/shop/", servertest.Password)
	callers.Stdout, callers.Stderr = &printed, &printed
	input, err := callers.StdinPipe()
	if err == nil {
		err = callers.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error, 1)
	go func() { ended <- callers.Wait() }()
	until := func(what string, happened func() bool) {
		t.Helper()
		rpctest.Eventually(t, what, func() bool {
			if len(ended) > 0 {
				t.Fatalf("a caller saw an error before %s:\n%s", what, printed.String())
			}
			return happened()
		})
	}
	awaitCalls := func(contentType, method string) {
		t.Helper()
		before := tryton.count(contentType, method)
		until(method+" comes as "+contentType, func() bool { return tryton.count(contentType, method) >= before+2 })
	}

	t.Log("Usage names the callers.")
	awaitCalls(asXML, create)
	until("both readers have called", func() bool {
		return strings.Count(rpctest.Do(t, "GET", p.url+"/_/usage", "").Body, "model.party.party.read") == 2
	})
	p.order(0, []string{"usage", "*.read"}, "books:", "admin:1", "XML-RPC", "Python-xmlrpc", "!missing")
	p.order(0, []string{"usage", create}, "admin:1", "!books")

	t.Log("Comparing finds the planted difference, and no other.")
	tryton.planted.Store(true)
	comparing := methodTable("model.*.read", "compare", next) + methodTable("model.*.search_read", "compare", next)
	p.reload(guarded(old) + comparing)
	var report compare.Report
	until("each read has been compared", func() bool {
		report = compare.Report{}
		err := json.Unmarshal([]byte(rpctest.Do(t, "GET", p.url+"/_/comparisons", "").Body), &report)
		enough := err == nil && len(report.Rows) == 3
		for _, row := range report.Rows {
			enough = enough && row.Same+row.Different+row.Failed >= 3
		}
		return enough
	})
	for _, row := range report.Rows {
		var found, want string
		for _, d := range row.Differences {
			found += d.Kind + " " + d.Path
		}
		if row.Method == "model.currency.currency.search_read" {
			want = "value response[*].code"
		}
		if found != want || row.Failed > 0 {
			t.Errorf("want the differences %q of %+v", want, row)
		}
		t.Logf("%s: %d same, %d different, %d skipped", row.Method, row.Same, row.Different, row.Skipped)
	}
	p.order(0, []string{"compare"}, "response[*].code", "!EUR", "!XEU")
	tryton.planted.Store(false)

	t.Log("Methods move one at a time, the last moves back and forth, and XML-RPC is retired.")
	var moved string
	for _, method := range methods {
		moved += methodTable(method, "backend", next)
		p.reload(guarded(old) + moved)
		awaitCalls(asJSON, method)
	}
	p.reload(guarded(old))
	awaitCalls(asXML, create)
	p.reload(guarded(old) + moved)
	awaitCalls(asJSON, create)
	p.reload(guarded(next))
	awaitCalls(asJSON, create)
	createdByXML := tryton.count(asXML, create)
	awaitCalls(asJSON, create)

	input.Close()
	var made int
	if err := <-ended; err != nil {
		t.Fatalf("%v\n%s", err, printed.String())
	}
	if _, err := fmt.Sscan(printed.String(), &made); err != nil || tryton.count(asXML, create) != createdByXML {
		t.Fatalf("XML-RPC is still used, or the callers printed %s", printed.String())
	}
	orders := s.OrderIDs(t)
	for n := range made + 1 {
		if got, want := len(orders[fmt.Sprint("JOURNEY-", n)]), min(made-n, 1); got != want {
			t.Errorf("the database has %d of order %d, and should have %d", got, n, want)
		}
	}
	t.Logf("%d orders, of which %d went by XML-RPC; in all %v", made, createdByXML, tryton.calls)
}
