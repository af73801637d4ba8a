package daemon_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// jsonServer is an HTTP server that keeps its requests, and answers as a test says.
type jsonServer struct {
	url string
	mu  sync.Mutex
	got []string
}

// newJSONServer gives answer each request and its body. An empty answer drops the connection.
func newJSONServer(t *testing.T, answer func(r *http.Request, body string) (status int, reply string)) *jsonServer {
	s := new(jsonServer)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		s.mu.Lock()
		s.got = append(s.got, strings.TrimSpace(string(body)))
		s.mu.Unlock()
		status, reply := answer(r, string(body))
		if status == 0 {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Www-Authenticate", `Basic realm="far"`)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, reply)
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *jsonServer) requests(holding string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.got), func(body string) bool { return !strings.Contains(body, holding) })
}

// answerJSONRPC has reply(status, body), drop, and find, which gives a list of one. Any other method gives its parameters.
func answerJSONRPC(_ *http.Request, body string) (status int, reply string) {
	var request struct {
		Method string
		Params json.RawMessage
	}
	_ = json.Unmarshal([]byte(body), &request)
	switch request.Method {
	case "reply":
		_ = json.Unmarshal(request.Params, &[]any{&status, &reply})
		return status, reply
	case "drop":
		return 0, ""
	case "find":
		request.Params = []byte("[41]")
	}
	return 200, `{"jsonrpc":"2.0","result":` + cmp.Or(string(request.Params), "null") + `,"id":1}`
}

// startWithJSONRPC adds the endpoint /j. end is for the inside of its table.
func startWithJSONRPC(t *testing.T, end string) (*gateway, *jsonServer) {
	s := newJSONServer(t, answerJSONRPC)
	return start(t, "", "[[endpoint]]\npath = '/j'\nbackend = 'jsonrpc+"+s.url+"'\n"+end), s
}

func request(id any, method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"method":%q,"params":%s}`, id, method, params)
}

func notification(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","method":%q,"params":%s}`, method, params)
}

func batchOf(members ...string) string { return "[" + strings.Join(members, ",\n") + "]" }

// outlineOf gives ID=RESULT or ID!CODE for an answer, or for each in a batch's.
func outlineOf(t *testing.T, body string) string {
	t.Helper()
	if strings.HasPrefix(body, "[") {
		var members []json.RawMessage
		if err := json.Unmarshal([]byte(body), &members); err != nil {
			t.Fatalf("%v: %s", err, body)
		}
		var outlines []string
		for _, member := range members {
			outlines = append(outlines, outlineOf(t, string(member)))
		}
		return "[" + strings.Join(outlines, " ") + "]"
	}
	if body == "" {
		return ""
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal([]byte(body), &members); err != nil || len(members) != 3 || string(members["jsonrpc"]) != `"2.0"` {
		t.Fatalf("not an answer of JSON-RPC 2.0 (%v): %s", err, body)
	}
	if members["error"] == nil {
		return fmt.Sprintf("%s=%s", members["id"], members["result"])
	}
	var fault struct {
		Code    int
		Message string
	}
	if err := json.Unmarshal(members["error"], &fault); err != nil || fault.Message == "" {
		t.Fatalf("not an error of JSON-RPC 2.0 (%v): %s", err, body)
	}
	return fmt.Sprintf("%s!%d", members["id"], fault.Code)
}

func (c checked) outlines(status int, want string, texts ...string) {
	c.t.Helper()
	if got := outlineOf(c.t, c.is(status, texts...).Body); got != want {
		c.t.Errorf("got %s, want %s, of %s", got, want, c.Body)
	}
}

func TestEveryKindOfExchangeInJSONRPC2(t *testing.T) {
	g := start(t, "", "")
	count := notification("demo.counter", "[]")
	for _, c := range []struct{ kind, body, want string }{
		{"by position", request(7, "demo.echo", "[12]"), "7=12"},
		{"by name", request(`"a"`, "demo.echo", `{"value":[1,"b"]}`), `"a"=[1,"b"]`},
		{"no parameters", `{"jsonrpc":"2.0","method":"demo.counter","id":8}`, "8=1"},
		{"an id of null", request("null", "demo.echo", "[true]"), "null=true"},
		{"an id that no float holds", request("12345678901234567890.50", "demo.echo", "[0]"), "12345678901234567890.50=0"},
		{"a notification", count, ""},
		{"a notification that fails", notification("demo.fail", "[]"), ""},
		{"a notification of no method", notification("absent", "[]"), ""},
		{"no such method", request(9, "absent", "[]"), "9!-32601"},
		{"too few parameters", request(10, "demo.echo", "[]"), "10!-32602"},
		{"an unknown name", request(11, "demo.echo", `{"valve":1}`), "11!-32602"},
		{"the method's own error", request(12, "demo.fail", "[]"), "12!1"},
		{"broken JSON", `{"jsonrpc":"2.0","method":"demo.echo,"params":[1],"id":3}`, "null!-32700"},
		{"broken before its version", `{"method":"demo.echo","params":[1,],"jsonrpc":"2.0"}`, "null!-32700"},
		{"a method that is a number", `{"jsonrpc":"2.0","method":5,"params":"x"}`, "null!-32600"},
		{"parameters that are a string", request(13, "demo.echo", `"x"`), "13!-32600"},
		{"an id that is a map", request("{}", "demo.echo", "[1]"), "null!-32600"},
		{"another version", `{"jsonrpc":"3.0","method":"demo.counter","id":14}`, "14!-32600"},
		{"two methods", `{"jsonrpc":"2.0","method":"demo.counter","method":"demo.echo","id":15}`, "15!-32600"},
		{"a misspelt member", `{"jsonrpc":"2.0","method":"demo.counter","parms":[],"id":16}`, "16!-32600"},
		{"an answer", `{"jsonrpc":"2.0","result":1,"id":17}`, "17!-32600"},
		{"a broken batch", "[" + count + `,{"jsonrpc"]`, "null!-32700"},
		{"an empty batch", " [ ] ", "null!-32600"},
		{"a batch of no request", "[0]", "[null!-32600]"},
		{"a batch of no requests", `[true,"x",[]]`, "[null!-32600 null!-32600 null!-32600]"},
		{"a batch of notifications", batchOf(count, count), ""},
		{
			"a mixed batch",
			batchOf(request(1, "demo.echo", `["x"]`), count, `{"colour":"red"}`, request(2, "absent", "{}"), request(3, "demo.counter", "[]")),
			`[1="x" null!-32600 2!-32601 3=6]`, // so each notification above has run, and no part of what was refused
		},
		{"a byte order mark", "\uFEFF\r\n" + batchOf(request(4, "demo.echo", "[null]")), "[4=null]"},
		{"too many requests", "[" + strings.Repeat("0,", 1000) + "0]", "null!-32600"},
	} {
		status := map[bool]int{true: 204, false: 200}[c.want == ""]
		answer := g.do("POST", "/demo", c.body, "Content-Type: application/json").is(status)
		if got := outlineOf(t, answer.Body); got != c.want {
			t.Errorf("%s: got %s, want %s, of %s", c.kind, got, c.want, answer.Body)
		}
	}
}

func TestJSONRPC1AndTheJSONFormKeepTheirShapes(t *testing.T) {
	g := start(t, "", "")
	for body, want := range map[string]string{
		`{"method":"demo.echo","params":[1],"id":[2]}`:                   `{"id":[2],"error":null,"result":1}`,
		`{"jsonrpc":"1.0","method":"demo.echo","params":[1],"id":"x"}`:   `{"id":"x","error":null,"result":1}`,
		`{"version":"1.1","method":"demo.fail","params":[],"id":2}`:      `{"id":2,"result":null,"error":{"code":1,"message":"demo.fail always fails"}}`,
		`{"method":"demo.echo","params":[1],"id":null}`:                  "",
		`{"method":"demo.echo","params":[{"jsonrpc":"2.0","id":1}]}`:     `{"response":{"jsonrpc":"2.0","id":1}}`,
		`{"params":[{"id":{"$int":"5"}}],"method":"demo.echo"}`:          `{"response":{"id":5}}`,
		`{"params":[{"id":{"$int":"5"}}],"method":"demo.echo","id":"a"}`: `{"id":"a","error":null,"result":{"id":{"$int":"5"}}}`,
	} {
		if got := g.do("POST", "/demo", body); strings.TrimSpace(got.Body) != want {
			t.Errorf("%s: %s", body, got)
		}
	}
}

func TestAJSONRPCCallerIsHeldAndItsIDIsNoPartOfItsCall(t *testing.T) {
	g := start(t, "", "[[endpoint.method]]\nname = 'run'\ndedupe = '1m'")
	first := g.post(request(1, "sleep", `["held",50]`), "Reference: r", "Wait: 0").is(200, `"id":1,"result":"`)
	g.post(request(`"two"`, "sleep", `["held",50]`), "Reference: r").is(200, strings.Replace(first.Body, `"id":1`, `"id":"two"`, 1))
	g.poll("r").is(200, strings.Replace(first.Body, `"id":1`, `"id":null`, 1))
	g.post(xmlrpcCall("sleep", "held", "<int>50</int>"), "Reference: r").is(200, g.backend.RunsOf("held")[0])
	g.post(request(3, "sleep", `["held",51]`), "Reference: r").outlines(400, "3!-32000", "nothing was run")
	g.expectRuns("held", 1)

	g.post(request(1, "run", `["guarded"]`)).is(200, `"id":1`)
	g.post(notification("run", `["guarded"]`)).is(204, "Call-State: done")
	g.post(batchOf(request(2, "run", `["guarded"]`), request(3, "run", `["guarded"]`))).is(200, `"id":2,"result"`, `"id":3,"result"`)
	g.expectRuns("guarded", 1)
	g.post(request(4, "drop", `["lost"]`)).outlines(200, "4!-32001", "Call-State: unknown")
}

func TestABatchsMembersAreSeparateCalls(t *testing.T) {
	const rules = "deny = ['echo']\n[[endpoint.method]]\nname = 'sleep'\nparams = ['name', 'ms']\nreference_from = 0\n"
	g := start(t, "", rules)
	batch := batchOf(request(1, "run", `["a"]`), request(2, "echo", `["b"]`), notification("run", `["c"]`), request(4, "drop", `["d"]`))
	first := g.post(batch, "Reference: lot")
	first.outlines(200, fmt.Sprintf(`[1=%q 2!-32601 4!-32001]`, g.backend.RunsOf("a")[0]), `"status":403`)
	g.restart(rules)
	g.post(batch, "Reference: lot").is(200, first.Body)
	g.poll("lot[2]").is(200, g.backend.RunsOf("c")[0])
	g.do("GET", "/b/calls/lot%5B3%5D", "").is(200, "unknown")
	g.post(batchOf(request(1, "run", `["other"]`)), "Reference: lot").outlines(400, "[1!-32000]")
	g.post(batch, "Reference: "+strings.Repeat("r", 255)).outlines(400, "null!-32000", "position")

	g.post(batchOf(request(1, "sleep", `["e",1]`), request(2, "sleep", `{"ms":1,"name":"f"}`), request(3, "sleep", `[null,1]`))).
		is(200, `"id":1,"result"`, `"id":2,"result"`, `"id":3,"error":{"code":-32602`)
	g.post(request(5, "sleep", `{"name":"f","ms":1}`)).is(200, "Reference: sleep:f")
	g.post(batchOf(request(1, "run", `["g"]`), request(2, "run", `["h"]`)), "Token: new").is(200, "Token: v=")

	g.reload("moved_to = '/elsewhere'\n" + rules)
	g.post(batch, "Reference: lot").is(200, first.Body, "!Location")
	g.post(batch, "Reference: new").is(301, "Location: /elsewhere")
	for name, want := range map[string]int{"a": 1, "b": 0, "c": 1, "d": 1, "e": 1, "f": 1, "other": 0} {
		g.expectRuns(name, want)
	}
}

func TestABatchWithAnOrderKeyRunsInItsOrder(t *testing.T) {
	g, s := startWithJSONRPC(t, "")
	var members, want []string
	for i := range 20 {
		members = append(members, request(i, "same", fmt.Sprintf("[%d]", i)))
		want = append(want, request(1, "same", fmt.Sprintf("[%d]", i)))
	}
	g.do("POST", "/j", batchOf(members...), "Reference: lot", "Order-Key: k").is(200, "!error")
	if got := s.requests(""); !slices.Equal(got, want) {
		t.Errorf("the backend got %q", got)
	}
}

func TestABatchsAnswersAreBoundedTogether(t *testing.T) {
	g := start(t, "limits.reply = '3 KiB'\nlimits.values = 100", "")
	large := `["` + strings.Repeat("x", 2000) + `"]`
	g.do("POST", "/demo", batchOf(request(1, "demo.echo", large), request(2, "demo.echo", large), request(3, "demo.echo", "[3]"))).
		is(200, `"id":1,"result":"xx`, `"id":2,"error":{"code":-32004`, "limits.reply", `"id":3,"result":3`)
	g.do("POST", "/demo", batchOf(slices.Repeat([]string{request(1, "demo.echo", `["<methodResponse>"]`)}, 25)...)).is(400, "limits.values")
	g.do("POST", "/demo", request(1, "demo.echo", strings.Repeat("[", 20)+strings.Repeat("1", 1001)+strings.Repeat("]", 20))).
		outlines(200, "1!-32602", "limits.digits")
}

func TestValuesPassUntouchedBetweenJSONRPCEnds(t *testing.T) {
	g, s := startWithJSONRPC(t, "dialect = 'wordpress'\naliases = { other = 'same' }\ndeny = ['x']")
	for _, params := range []string{
		`[1.10,1e400,-0,0.1000000000000000000001,123456789012345678901234567890,"\ud83d",null,{"$date":"soon"}]`,
		`{"b":{"z":1.0,"a":2E+2},"a":[]}`,
		`{}`,
	} {
		g.do("POST", "/j", request(`"me"`, "other", params)).outlines(200, `"me"=`+params)
		if got := s.requests(params); len(got) != 1 || got[0] != request(1, "same", params) {
			t.Errorf("the backend got %q", got)
		}
	}
	g.do("POST", "/j", `{"jsonrpc":"2.0","method":"bare"}`).is(204)
	if got := s.requests("bare"); len(got) != 1 || got[0] != `{"jsonrpc":"2.0","id":1,"method":"bare"}` {
		t.Errorf("the backend got %q", got)
	}
	g.do("POST", "/j", request(1, "same", `[{"a":1,"a":2}]`)).outlines(200, "1!-32602", "at params[0]: the key")
}

func TestWhatAJSONRPCServersReplyProves(t *testing.T) {
	g, _ := startWithJSONRPC(t, "")
	const fault = `{"message":"no","code":7,"data":{"left":1.50}}`
	for _, c := range []struct {
		status      int
		reply       string
		state       string
		sameStatus  int
		same, inXML string
	}{
		{400, `{"jsonrpc":"2.0","id":1,"error":` + fault + `}`, "done", 400, `"id":5,"error":` + fault, "<int>7</int>"},
		{200, `{"jsonrpc":"2.0","id":null,"error":{"code":-32700,"message":"?"}}`, "done", 200, "-32700", "-32700"},
		{200, `{"id":1,"result":null,"error":"out of stock"}`, "done", 200, `{"code":-32500,"message":"out of stock","data":"out of stock"}`, "out of stock"},
		{200, "\uFEFF" + `{"id":"1","result":[NaN,{"a":1,"a":2}],"error":null,"took":3}`, "done", 200, `"result":[NaN,`, "<double>NaN</double>"},
		{200, `{"jsonrpc":"2.0","id":1}`, "done", 200, `"result":null`, "<boolean>1</boolean>"},
		{200, `{"id":1,"result":1e999}`, "done", 200, `"result":1e999`, "-32004"},
		{502, `{"error":"upstream timed out"}`, "unknown", 200, "-32001", "-32001"},
		{504, `{"id":"req-81","error":{"code":504,"message":"timeout"}}`, "unknown", 200, "-32001", "-32001"},
		{200, `{"jsonrpc":"2.0","id":1,"result":[1,2`, "unknown", 200, "-32001", "-32001"},
		{200, `[1]`, "unknown", 200, "-32001", "-32001"},
	} {
		params, _ := json.Marshal([]any{c.status, c.reply})
		g.do("POST", "/j", request(5, "reply", string(params))).is(c.sameStatus, "Call-State: "+c.state, c.same)
		g.do("POST", "/j", xmlrpcCall("reply", fmt.Sprint("<int>", c.status, "</int>"), c.reply)).is(200, "Call-State: "+c.state, c.inXML)
	}
}

func TestABackendsChallengeReachesABatchsCaller(t *testing.T) {
	g, _ := startWithJSONRPC(t, "credentials.pass_through = true")
	refused := request(1, "reply", `[401,"who?"]`)
	g.do("POST", "/j", refused).is(401, `realm="far"`, "who?")
	g.do("POST", "/j", batchOf(refused, refused)).outlines(401, "[1!-32003 1!-32003]", `realm="far"`)
	g.do("POST", "/j", batchOf(refused, request(2, "same", "[]"))).outlines(200, "[1!-32003 2=[]]", "!realm")

	const secret = `["for ann"]`
	g.do("POST", "/j", batchOf(request(1, "same", secret)), "Reference: r", "Authorization: Bearer ann").is(200, secret)
	g.do("POST", "/j", batchOf(request(1, "same", secret)), "Reference: r", "Authorization: Bearer bob").outlines(403, "[1!-32000]")
}

func TestNamedAndPositionalCallersMeet(t *testing.T) {
	const names = "[[endpoint.method]]\nname = 'pay'\nparams = ['from', 'to', 'note']\n"
	g, s := startWithJSONRPC(t, names)
	settings := "[[endpoint]]\npath = '/j'\nbackend = 'jsonrpc+" + s.url + "'\n"
	post := func(params string) checked { return g.do("POST", "/j", request(1, "pay", params)) }
	post(`{"note":1.0,"from":"ann"}`).outlines(200, `1={"note":1.0,"from":"ann"}`)
	post(`["ann"]`).outlines(200, `1=["ann"]`)
	post(`{"form":"ann"}`).outlines(200, "1!-32602", "(from, to, note)")

	g.reload(settings + "write.params = 'name'\n" + names)
	g.do("POST", "/j", call("pay", "ann", "bob")).is(200, `{"from":"ann","to":"bob"}`)
	post(`[1,2,3,4]`).outlines(200, "1!-32602", "takes 3")

	for _, byPosition := range []string{settings + "write.params = 'position'\n", strings.Replace(settings, "jsonrpc+", "jsonrpc1+", 1)} {
		g.reload(byPosition + names)
		post(`{"to":2.50,"from":"ann"}`).outlines(200, `1=["ann",2.50]`)
		post(`{"note":"x","from":"ann"}`).outlines(200, "1!-32602", "to is left out")
		g.do("POST", "/j", request(1, "other", `{"a":1}`)).outlines(200, "1!-32602", "are not known")
	}
	if len(s.requests(`{"id":1,"method":"pay","params":["ann",2.50]}`)) != 1 {
		t.Errorf("a server of 1.0 got %q", s.requests(""))
	}
}

func TestALostJSONRPCCallIsVerifiedAndShown(t *testing.T) {
	const table = "show_requests = true\n[[endpoint.method]]\nname = 'drop'\nreference_from = 1\nsecrets = 0\n"
	const verify = "verify = { method = 'find', params = '[params[1]]', ran = 'size(response) == 1', result = 'response[0]' }\n"
	g, s := startWithJSONRPC(t, table+"params = ['pin', 'order']\n"+verify)
	for id := range 2 {
		g.do("POST", "/j", request(id, "drop", `{"order":"A7","pin":"1234"}`)).outlines(200, fmt.Sprint(id, "=41"), "Call-Verified: ran")
	}
	if sent, lookups := s.requests("drop"), s.requests(`"find","params":["A7"]`); len(sent) != 1 || len(lookups) != 1 {
		t.Errorf("the backend got %q", s.requests(""))
	}

	settings := "[[endpoint]]\npath = '/j'\nbackend = 'jsonrpc+" + s.url + "'\n"
	g.reload(settings + table + "params = ['pin', 'order']\n")
	g.do("POST", "/j", request(1, "drop", `{"order":"B8","pin":"1234"}`)).outlines(200, "1!-32001")
	var listed []struct{ ID string }
	rpctest.Eventually(t, "it is listed", func() bool {
		_ = json.Unmarshal([]byte(g.do("GET", "/_/calls?state=unknown", "").Body), &listed)
		return len(listed) == 1
	})
	show := "/_/calls/" + listed[0].ID + "/request"
	g.do("GET", show, "").is(200, `["********","B8"]`)

	// With no names, a selector or a lookup could take the wrong parameter.
	g.reload(settings + table + verify)
	g.do("GET", show, "").is(200, `"pin":"********"`, "!1234")
	g.do("POST", "/j", request(1, "drop", `{"order":"C9","pin":"1234"}`), "Reference: c").outlines(200, "1!-32602", "list them as params")
}

func TestAQueuedCallFollowsItsBackendIntoJSONRPC(t *testing.T) {
	s := newJSONServer(t, answerJSONRPC)
	g := start(t, "", "[[endpoint]]\npath = '/j'\nbackend = 'xmlrpc+unix://"+filepath.Join(t.TempDir(), "absent")+"'")
	g.do("POST", "/j", call("same", map[string]any{"$binary": "AAE="}), "Reference: r", "Wait: 0").is(202)
	g.reload("[[endpoint]]\npath = '/j'\ndialect = 'tryton'\nbackend = 'jsonrpc+" + s.url + "'")
	g.do("POLL", "/j", "", "Reference: r", "Wait: 60").is(200, `{"response":[{"$binary":"AAE="}]}`)
	if len(s.requests(`{"id":1,"method":"same","params":[{"__class__":"bytes","base64":"AAE="}]}`)) != 1 {
		t.Errorf("the backend got %q", s.requests(""))
	}
}

func TestARepeatMayGiveItsParametersTheOtherWay(t *testing.T) {
	const names = "[[endpoint.method]]\nname = 'sleep'\nparams = ['name', 'ms']\n"
	g := start(t, "", names+"dedupe = '1h'")
	for i, headers := range [][2][]string{{}, {{"Reference: a"}, {"Reference: b"}}} {
		for j, header := range headers {
			name := fmt.Sprint("call", i, j)
			shapes := [2]string{`["` + name + `",1]`, `{"ms":1,"name":"` + name + `"}`}
			first := g.post(request(1, "sleep", shapes[j]), header...).is(200, `"result"`)
			g.post(request(1, "sleep", shapes[1-j]), header...).is(200, first.Body)
			g.do("POST", "/b/methods/sleep", shapes[1-j], header...).is(200, g.backend.RunsOf(name)[0])
			g.expectRuns(name, 1)
		}
	}
	g.post(request(1, "sleep", `{"ms":2,"name":"call10"}`), "Reference: a").is(400, "other parameters")
}

func TestDedupeOutlastsTheNamingOfParameters(t *testing.T) {
	const guard = "[[endpoint.method]]\nname = 'pay'\ndedupe = '1h'\n"
	g, s := startWithJSONRPC(t, guard)
	g.do("POST", "/j", request(1, "pay", `{"to":"ann"}`)).is(200, "result")
	g.reload("[[endpoint]]\npath = '/j'\nbackend = 'jsonrpc+" + s.url + "'\n" + guard + "params = ['to']")
	g.do("POST", "/j", request(1, "pay", `{"to":"ann"}`)).is(200, "result")
	if got := s.requests(""); len(got) != 1 {
		t.Errorf("the backend got %q", got)
	}
}

// Nothing could tell its caller that it had been taken back.
func TestANotificationInABatchOutlastsAnOutage(t *testing.T) {
	g := start(t, "", "")
	g.maintain("pause")
	g.post(batchOf(notification("run", `["a"]`), request(2, "run", `["b"]`)), "Wait: 0.01").outlines(200, "[2!-32000]")
	g.maintain("resume")
	rpctest.Eventually(t, "the notification runs", func() bool { return len(g.backend.RunsOf("a")) == 1 })
	g.expectRuns("b", 0)
}
