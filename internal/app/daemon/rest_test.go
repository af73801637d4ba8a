package daemon_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// answerAsTold gives the status and the body that the query names, or else an account of the request.
func answerAsTold(r *http.Request, body string) (int, string) {
	if status, err := strconv.Atoi(r.URL.Query().Get("status")); err == nil {
		return status, r.URL.Query().Get("body")
	}
	account, _ := json.Marshal(fmt.Sprint(r.Method, " ", r.RequestURI, " ", r.Header.Get("Authorization"), " ", body))
	return 200, strings.ReplaceAll(string(account), `\u0026`, "&")
}

const routes = `
[[endpoint.method]]
name = "get"
params = ["id", "tags"]
http = { verb = "get", path = "'/orders/' + params[0] + '/lines'", query = "{'tag': params[?1].orValue(null)}" }
[[endpoint.method]]
name = "put"
http = { verb = "PUT", path = "/orders", body = "params[0]" }
[[endpoint.method]]
name = "typed"
http = { verb = "GET", path = "/", query = "{'status': 200, 'body': params[0]}", result = "[timestamp(response.at), base64.decode(response.data)]" }
[[endpoint.method]]
name = "as"
http = { verb = "GET", path = "/", headers.authorization = "params[0]" }
[[endpoint.method]]
name = "reply"
http = { verb = "POST", path = "/", query = "{'status': params[0], 'body': params[1]}" }
[[endpoint.method]]
name = "listed"
http = { verb = "DELETE", path = "/", query = "{'status': params[0], 'body': params[1]}", fault_on = [403, 404], result = "response.id" }
`

func startWithAPI(t *testing.T) (*gateway, *jsonServer) {
	s := newJSONServer(t, answerAsTold)
	return start(t, "", "[[endpoint]]\npath = '/r'\nbackend = 'rest+"+s.url+"/v%202/?key=k'\ncredentials.bearer = 'secret'\n"+
		"refusal_time = '1m'\n"+routes), s
}

func TestValuesCannotChooseAnAPIsPathOrQuery(t *testing.T) {
	g, s := startWithAPI(t)
	g.do("POST", "/r", call("get", "../a b/?#%é", []any{"x&y=z", 1.5, true, nil})).
		is(200, "GET /v%202/orders/..%2Fa%20b%2F%3F%23%25%C3%A9/lines?key=k&tag=x%26y%3Dz&tag=1.5&tag=true Bearer secret ")
	g.do("POST", "/r?tag=mine", request(1, "get", `{"id":7}`)).is(200, "GET /v%202/orders/7/lines?key=k Bearer")
	g.do("POST", "/r", xmlrpcCall("put", "<struct><member><name>z</name><value><dateTime.iso8601>20300102T03:04:05</dateTime.iso8601></value></member>"+
		"<member><name>a</name><value><base64>AA==</base64></value></member></struct>")).is(200, `PUT /v%202/orders?key=k Bearer secret {"z":"2030-01-02T03:04:05Z","a":"AA=="}`)

	sent := len(s.requests(""))
	for _, params := range [][]any{{""}, {".."}, {nil}, {[]any{"hunter2"}}, {}, {1, []any{[]any{}}}} {
		g.do("POST", "/r", call("get", params...)).is(200, "Call-State: undelivered", "cannot be worked out")
	}
	g.do("POST", "/r", call("absent")).is(200, "-32601")
	if got := s.requests(""); len(got) != sent || strings.Contains(g.log.String(), "hunter2") {
		t.Errorf("the API got %q, and the log has %s", got[sent:], g.log.String())
	}
	g.do("GET", "/r", "").is(200, `<method name="put"`, `<param name="tags"`)
	g.do("POST", "/r", call("system.multicall", []any{map[string]any{"methodName": "get", "params": []any{1}}})).is(200, `[["GET /v%202/orders/1/`)
}

func TestAHeaderIsWorkedOutFromTheCall(t *testing.T) {
	g, s := startWithAPI(t)
	g.do("POST", "/r", call("as", "Bearer mine")).is(200, "?key=k Bearer mine ")
	g.do("POST", "/r", call("as", 7)).is(200, "?key=k 7 ")
	g.do("POST", "/r", call("as", nil)).is(200, "?key=k Bearer secret ")
	for _, value := range []any{"hunter2\r\nX-Admin: yes", "hunter2\nX-Admin: yes", []any{"hunter2"}} {
		g.do("POST", "/r", call("as", value)).is(200, "Call-State: undelivered", "http.headers.Authorization cannot be worked out")
	}
	if got := s.requests(""); len(got) != 3 || strings.Contains(g.log.String(), "hunter2") {
		t.Errorf("the API got %q, and the log has %s", got, g.log.String())
	}
}

func TestAResultMayHaveDatesAndBinary(t *testing.T) {
	g, _ := startWithAPI(t)
	const body = `{"at":"2030-01-02T03:04:05Z","data":"AAE="}`
	g.do("POST", "/r", xmlrpcCall("typed", body)).is(200, "<dateTime.iso8601>20300102T03:04:05<", "<base64>AAE=<")
	g.do("POST", "/r", request(1, "typed", "["+strconv.Quote(body)+"]")).outlines(200, `1=["2030-01-02T03:04:05Z","AAE="]`)
}

func TestWhatAnAPIsReplyProves(t *testing.T) {
	g, _ := startWithAPI(t)
	for _, c := range []struct {
		method      string
		status      int
		body        string
		state, want string
	}{
		{"reply", 201, `{"total": 1.50}`, "done", `"result":{"total": 1.50}`},
		{"reply", 204, "", "done", `"result":null`},
		{"reply", 422, `{"error":{"message":"no stock"}}`, "done", `{"code":422,"message":"no stock","data":{"error":`},
		{"reply", 404, `[1]`, "done", `{"code":404,"message":"[1]"`},
		{"reply", 404, "not found", "unknown", "-32001"},
		{"reply", 200, "", "unknown", "-32001"},
		{"reply", 200, `{"cut":`, "unknown", "-32001"},
		{"reply", 201, "<html><title>Saved</title>", "unknown", "-32001"},
		{"reply", 500, `{"message":"oops"}`, "unknown", "-32001"},
		{"reply", 303, "", "unknown", "-32001"},
		{"reply", 403, `{"message":"not you"}`, "undelivered", "not you"},
		{"reply", 429, `{"message":"slowly"}`, "undelivered", "slowly"},
		{"listed", 403, `{"message":"not you"}`, "done", `{"code":403,"message":"not you"`},
		{"listed", 404, "", "done", `{"code":404,"message":"Not Found"}`},
		{"listed", 404, "<html><title>Oops</title>", "unknown", "-32001"},
		{"listed", 400, "{}", "unknown", "-32001"},
		{"listed", 200, `{"id":7}`, "done", `"result":7`},
		{"listed", 200, `{}`, "done", "-32004"},
	} {
		params, _ := json.Marshal([]any{c.status, c.body})
		status := map[bool]int{true: c.status, false: 200}[c.state == "undelivered"]
		g.do("POST", "/r", request(1, c.method, string(params))).is(status, "Call-State: "+c.state, c.want)
	}
}

// The settings are those of the manual's page.
func TestALostRequestToAnAPIIsVerified(t *testing.T) {
	var orders sync.Map
	s := newJSONServer(t, func(r *http.Request, body string) (int, string) {
		if r.Method == http.MethodPost {
			orders.Store(body, true)
			return 0, ""
		}
		if _, found := orders.Load(`{"order":{"number":"` + r.URL.Query().Get("number") + `"}}`); found {
			return 200, `{"items":[{"id":41}]}`
		}
		return 200, `{"items":[]}`
	})
	page, err := os.ReadFile("../../../docs/rest.md")
	if err != nil {
		t.Fatal(err)
	}
	_, settings, _ := strings.Cut(string(page), "```toml\n")
	settings, _, _ = strings.Cut(settings, "```")
	g := start(t, "", strings.Replace(settings, "https://shop.example", s.url, 1))
	for range 2 {
		g.do("POST", "/RPC2", xmlrpcCall("orders.create", "<struct><member><name>number</name><value>A&amp;7</value></member></struct>")).
			is(200, "<int>41</int>", "Call-Verified: ran")
	}
	if posted := s.requests("order"); len(posted) != 1 {
		t.Errorf("the API got %q", posted)
	}
}

func TestOdoosWrappedCallsAreJudgedByWhatTheyRun(t *testing.T) {
	s := newJSONServer(t, func(*http.Request, string) (int, string) {
		return 200, `{"jsonrpc":"2.0","id":1,"error":{"code":200,"message":"Odoo Server Error",` +
			`"data":{"name":"odoo.exceptions.AccessError","message":"Not yours.","debug":"Traceback"}}}`
	})
	g := start(t, "", "[[endpoint]]\npath = '/j'\nbackend = 'jsonrpc+"+s.url+"'\ndialect = 'odoo'\ndeny = ['*.unlink']")
	wrapped := func(method string) string {
		return `{"service":"object","method":"execute","args":["db",2,"key","sale.order","` + method + `",[1]]}`
	}
	g.do("POST", "/j", request(5, "any", wrapped("unlink"))).outlines(403, "5!-32601", `"data":{"name":`)
	g.do("POST", "/j", request(5, "call", `{"model":"sale.order","method":"unlink"}`)).outlines(200, "5!-32602")
	g.do("POST", "/j", request(5, "call", wrapped("write"))).outlines(200, "5!200", "AccessError")
	g.do("POST", "/j", call("execute", "db", 2, "key", "sale.order", "write", []int{1})).is(200, `{"fault":{"code":4,"text":"Not yours."}}`)
	if got := s.requests(request(1, "call", wrapped("write"))); len(got) != 2 || len(s.requests("")) != 2 {
		t.Errorf("Odoo got %q", s.requests(""))
	}
}
