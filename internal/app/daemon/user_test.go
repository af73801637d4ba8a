package daemon_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// loginServer takes any password that starts with "good", except for the method open.
func loginServer(t *testing.T, inner http.Handler) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		_, password, _ := r.BasicAuth()
		if strings.HasPrefix(password, "good") || r.Header.Get("Cookie") == "eve" || bytes.Contains(body, []byte(">open<")) {
			inner.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="shop"`)
		w.WriteHeader(http.StatusUnauthorized)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func login(text string) string { return "Authorization: " + basic(text) }

func TestARepeatAfterANewLogin(t *testing.T) {
	for name, guard := range map[string]string{"dedupe": "dedupe = '1h'", "reference_from": "reference_from = 0"} {
		t.Run(name, func(t *testing.T) {
			g := start(t, "", "")
			url := loginServer(t, g.backend)
			with := func(check string) string {
				return at(url, "refusal_time = '1m'\nmethod = { name = 'run', "+guard+" }\ncredentials = { pass_through = true"+check+" }")
			}
			const checked = ", check = 'echo', check_params = ['check']"
			order := xmlrpcCall("run", "order")
			g.reload(with(""))
			first := g.do("POST", "/p", order, login("ann:good1")).is(200)
			g.do("POST", "/p", order, login("ann:good2")).is(403, "no credentials.check")
			g.do("POST", "/p", order).is(401, `Www-Authenticate: Basic realm="shop"`)

			g.reload(with(", check = 'open', check_params = ['check']"))
			g.do("POST", "/p", order, login("ann:bad")).is(403, "proves nothing")

			g.restart(with(checked))
			g.do("POST", "/p", order, login("ann:good2"), "Cookie: new").is(200, first.Body)
			g.do("POST", "/p", order, login("ann:bad")).is(401, "Www-Authenticate", "!Call-State")
			g.do("POST", "/p", order, login("ann:bad"), "Cookie: eve").is(401)
			g.do("POST", "/_/endpoints/p", `{"action":"pause"}`).is(200)
			g.do("POST", "/p", order, login("ann:good3")).is(503, "paused")
			g.do("POST", "/p", order, login("ann:good1")).is(200, first.Body)
			g.expectRuns("order", 1)
			g.expectLogged("user=ann")
			g.do("GET", "/_/calls/?state=done", "").is(200, `"user":"ann"`)
		})
	}
}

func TestARepeatForAnotherDatabaseIsNeitherAnsweredNorRun(t *testing.T) {
	guards := map[string]string{"dedupe": "dedupe = '1h'", "reference_from": "reference_from = 0"}
	callers := map[string]string{"anonymous": "", "a client": "client = [{name = 'ann', keys = 'key-of-ann-0123456789'}]"}
	for guardName, guard := range guards {
		for caller, top := range callers {
			t.Run(guardName+", "+caller, func(t *testing.T) {
				g := start(t, top, "")
				g.reload(at(loginServer(t, g.backend), "pass_headers = ['X-Database']\nmethod = { name = 'run', "+guard+" }\n"+
					"credentials = { pass_through = true, check = 'echo', check_params = ['check'] }"))
				post := func(order, query string, headers ...string) checked {
					headers = append(headers, "Backend-"+login("admin:good"))
					if top != "" {
						headers = append(headers, keyOf("ann"))
					}
					return g.do("POST", "/p"+query, xmlrpcCall("run", order), headers...)
				}
				first := post("a", "?db=a").is(200)
				post("a", "?db=b").is(403, "another query")
				post("a", "").is(403, "another query")
				post("a", "?db=a", "X-Database: b").is(403, "other passed headers")
				post("a", "?db=a").is(200, first.Body)
				post("plain", "").is(200)
				post("plain", "?db=b").is(403, "another query")
				g.expectRuns("a", 1)
				g.expectRuns("plain", 1)
			})
		}
	}
}

func TestAPollAfterANewLogin(t *testing.T) {
	g := start(t, "", "")
	g.reload(at(loginServer(t, g.backend), "refusal_time = '1m'\ncredentials = { pass_through = true, check = 'echo', check_params = 'check' }"))
	g.do("POST", "/p", call("run", "a"), "Reference: r").is(200, "Call-State: undelivered", "401")
	g.do("POST", "/p", call("run", "a"), "Reference: r", login("ann:good1")).is(200, "Call-State: done")
	answer := g.backend.RunsOf("a")[0]
	for verb, path := range map[string]string{"POLL": "/p", "GET": "/p/calls/r"} {
		g.do(verb, path, "", "Reference: r", login("ann:good2")).is(200, answer)
		g.do(verb, path, "", "Reference: r", login("ann:bad")).is(401, "!"+answer)
		g.do(verb, path, "", "Reference: r", login("bob:good1")).is(403, "!"+answer)
	}
	g.expectRuns("a", 1)
}

func TestAnIdempotencyKeyIsOneWithOrWithoutItsQuotes(t *testing.T) {
	g := start(t, "", "")
	first := g.post(call("run", "a"), `Idempotency-Key: "k\"1"`).is(200, `Reference: k"1`)
	g.post(call("run", "a"), `Idempotency-Key: k"1`).is(200, first.Body)
	g.post(call("run", "a"), `Idempotency-Key: "k\"1"`, `Reference: k"1`).is(200, first.Body)
	g.post(call("run", "a"), `Idempotency-Key: "other"`, `Reference: k"1`).is(400, "two different References")
	g.expectRuns("a", 1)

	// This is how the first release stored a quoted key.
	old := g.post(call("run", "old"), `Reference: "old"`).is(200)
	for _, settings := range []string{"", "moved_to = '/demo'"} {
		g.reload(settings)
		for _, key := range []string{`Idempotency-Key: "old"`, "Idempotency-Key: old"} {
			g.post(call("run", "old"), key).is(200, old.Body)
			g.do("POLL", "/b", "", key).is(200, old.Body)
		}
	}
	g.expectRuns("old", 1)
}

func TestRetryFaultsListsCodes(t *testing.T) {
	g := start(t, "", "method = { name = 'raw', reference_from = 0, retry_faults = [2, -3] }")
	for code, runs := range map[int]int{1: 1, 2: 2, -3: 2} {
		fault := fmt.Sprintf("<methodResponse><fault><value><struct><member><name>faultCode</name><value><int>%d</int></value></member>"+
			"<member><name>faultString</name><value>no</value></member></struct></value></fault></methodResponse>", code)
		for range 2 {
			g.post(call("raw", code, 500, fault)).is(200, "Call-State: done", fmt.Sprintf(`"code":%d`, code))
		}
		g.expectRuns(fmt.Sprint(code), runs)
	}
}

func TestAReloadDoesNotMakeAKnownAddressNewAgain(t *testing.T) {
	g := start(t, "", "refusal_time = '1m'")
	g.post(call("raw", "a", 404, "")).is(200, "Call-State: undelivered")
	g.post(call("run", "a")).is(200, "Call-State: done")
	g.reload("refusal_time = '2m'")
	g.post(call("raw", "a", 404, "")).is(200, "Call-State: unknown", "may be a proxy's error page")
}
