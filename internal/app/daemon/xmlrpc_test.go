package daemon_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func entry(method string, params ...any) map[string]any {
	return map[string]any{"methodName": method, "params": append([]any{}, params...)}
}

func multicall(entries ...any) string { return call("system.multicall", append([]any{}, entries...)) }

func xmlrpcEntry(members string) string {
	return "<array><data><value><struct>" + members +
		"<member><name>params</name><value><array><data><value>x</value></data></array></value></member></struct></value></data></array>"
}

func named(method string) string {
	return "<member><name>methodName</name><value>" + method + "</value></member>"
}

func TestSystemMethodsAreSupplied(t *testing.T) {
	g := start(t, "", "")
	for body, want := range map[string]string{
		call("system.listMethods"):                     `["demo.counter","demo.echo","demo.fail","demo.findOrder","demo.order","demo.sleep","system.listMethods","system.methodHelp","system.methodSignature","system.multicall"]`,
		call("system.methodHelp", "demo.fail"):         `"Always gives a fault."`,
		call("system.methodSignature", "demo.counter"): `[["int"]]`,
		call("system.methodSignature", "demo.echo"):    `"undef"`,
		call("system.methodHelp", "none"):              "-32601",
		call("system.methodHelp"):                      "-32602",
		call("system.multicall", 1):                    "-32602",
		multicall():                                    `{"response":[]}`,
		multicall(entry("demo.counter"), entry("demo.fail"), 7, entry("system.multicall"), entry("system.methodHelp", "demo.echo"), entry("demo.counter")): `[[1],{"faultCode":1,`,
	} {
		g.do("POST", "/demo", body).is(200, "Call-State: done", want)
	}
	g.do("POST", "/demo", call("demo.counter")).is(200, `{"response":3}`)
	g.post(call("system.listMethods")).is(200, `["system.listMethods",`)
}

func TestASuppliedMulticallSaysWhichOfItsCallsRan(t *testing.T) {
	g := start(t, "", "")
	g.backend.Stop()
	body := multicall(entry("run", "first"), entry("drop", "second"), entry("run", "third"))
	g.post(body, "Reference: r", "Wait: 0").is(202)
	g.backend.Start()
	answer := g.poll("r", "Wait: 60").is(200, `{"faultCode":-32001,`, `{"faultCode":-32003,"faultString":"the call did not run: an earlier call`)
	g.post(body, "Reference: r").is(200, answer.Body, `[["`+g.backend.RunsOf("first")[0]+`"],`)
	rpctest.Eventually(t, "the log warns of the lost one", func() bool {
		return regexp.MustCompile(`level=WARN .*reference=r .*call 2 of its 3 gave no answer`).MatchString(g.log.String())
	})
	for name, want := range map[string]int{"first": 1, "second": 1, "third": 0} {
		g.expectRuns(name, want)
	}
}

func TestNoDocumentPassesARuleAsAnotherMethod(t *testing.T) {
	g := start(t, "", "deny = ['drop']")
	g.post(multicall(entry("run", "x"), entry("system.multicall", []any{entry("system.multicall", []any{entry("drop", "x")})}))).
		is(403, `do not allow the method "drop"`)
	const params = "<params><param><value>x</value></param></params></methodCall>"
	for body, status := range map[string]int{
		"<methodCall><methodName>run</methodName><methodName>drop</methodName>" + params:                                 400,
		"<methodCall><methodName>drop<!-- -->ped</methodName>" + params:                                                  400,
		"<methodCall><methodName>drop<![CDATA[ped]]></methodName>" + params:                                              400,
		"<methodCall><methodName>drop<?x?>ped</methodName>" + params:                                                     400,
		xmlrpcCall("run", "x") + xmlrpcCall("drop", "x"):                                                                 400,
		xmlrpcCall("&#100;rop", "x"):                                                                                     403,
		xmlrpcCall("\n drop\n", "x"):                                                                                     403,
		xmlrpcCall("system.multicall", xmlrpcEntry(named(" drop"))):                                                      403,
		xmlrpcCall("system.multicall", xmlrpcEntry(named("<base64>ZHJvcA==</base64>"))):                                  403,
		xmlrpcCall("system.multicall", xmlrpcEntry(named("run")+strings.Replace(named("drop"), "<name>", "<name> ", 1))): 403,
		xmlrpcCall("SYSTEM.multicall", xmlrpcEntry(named("drop"))):                                                       403,
	} {
		g.post(body).is(status)
	}
	g.expectRuns("x", 0)

	// What passes is sent as it was read, unless it is too plain to be read otherwise.
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, xmlrpcReply("<array><data><value>system.multicall</value></data></array>"))
	})
	g.restart("[[endpoint]]\npath = '/tap'\nbackend = 'xmlrpc+" + tap.URL + "'\ndeny = ['drop']")
	plain := xmlrpcCall("run", "<i4> 1 </i4><!-- c -->")
	for _, body := range []string{
		"<!-- <methodName>drop</methodName> -->" + xmlrpcCall("run"),
		xmlrpcCall("run", "<!-- <methodName>drop</methodName> -->"),
		xmlrpcCall("system.multicall", xmlrpcEntry(named("drop")+named("run"))),
		xmlrpcCall("system.multicall", xmlrpcEntry(named("drop<!-- -->ped"))),
		plain,
	} {
		g.do("POST", "/tap", body).is(200)
		var sent string
		for len(tap.Got) > 0 {
			sent = (<-tap.Got).Body
		}
		if strings.Contains(sent, ">drop<") || (sent == body) != (body == plain) {
			t.Errorf("%s was sent as %s", body, sent)
		}
	}
}

func TestWhatCameInPlaceOfAnAnswer(t *testing.T) {
	g := start(t, "", "repair = true")
	const page = "<html><head><title>hunter2 is down</title>"
	for _, c := range []struct {
		status       int
		body         string
		state, wants string
	}{
		{502, page, "unknown", "HTTP 502 Bad Gateway, with an HTML page titled "},
		{500, "Traceback: hunter2", "unknown", "with the text "},
		{500, "<methodResponse><fault><value>hunter2</value></fault></methodResponse>", "done", "hunter2"},
		{200, page, "unknown", "no complete response or fault, with an HTML page titled "},
		{200, "<b>Warning</b>: x in a.php\n" + xmlrpcReply("right"), "done", "right"},
		{200, xmlrpcReply("cut short")[:45], "unknown", "no complete response or fault"},
		{200, "", "unknown", "HTTP 200 OK, and nothing more"},
		{200, xmlrpcCall("m"), "unknown", "no complete response or fault"},
		{301, "", "undelivered", "HTTP 301 Moved Permanently, pointing to "},
	} {
		g.post(call("raw", "a", c.status, c.body)).is(200, "Call-State: "+c.state, c.wants)
		status, location := c.status, "Location: https://"
		if c.state == "unknown" || c.status == 200 {
			status, location = 200, "!Location"
		}
		g.post(xmlrpcCall("raw", "a", fmt.Sprint("<int>", c.status, "</int>"), "<![CDATA["+c.body+"]]>")).is(status, c.wants, "!Warning", location)
	}
	if strings.Contains(g.log.String(), "hunter2") {
		t.Errorf("the log:\n%s", g.log.String())
	}
}

func TestRepairIsPartOfTheCall(t *testing.T) {
	g := start(t, "", "repair = true")
	body := xmlrpcCall("raw", "a", "<int>200</int>", "<base64>"+base64.StdEncoding.EncodeToString([]byte(xmlrpcReply("\x1b")))+"</base64>")
	first := g.post(body, "Reference: r").is(200, "<value>\uFFFD</value>")
	g.restart("")
	g.post(body, "Reference: r").is(200, first.Body)
	g.poll("r", "Accept: application/json").is(200, `"\u001b"`)
	g.post(body).is(200, "<value>\x1b</value>")
}

func TestAnXMLRPCCallerKeepsItsCookiesAndItsChallenge(t *testing.T) {
	g := start(t, "", "")
	backend := rpctest.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{"a=1; Domain=public.example; path=/RPC2; Secure; HttpOnly", "b=2"}
		if r.Header.Get("Authorization") == "" {
			w.Header().Set("WWW-Authenticate", `Basic realm="x"`)
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = io.WriteString(w, xmlrpcReply("["+r.Header.Get("Cookie")+"]"))
	})
	endpoint := "[[endpoint]]\npath = '/p'\nbackend = 'xmlrpc+" + backend.URL + "'\n"
	mine := "Authorization: " + basic("u:p")
	g.restart(endpoint)
	g.do("POST", "/p", xmlrpcCall("m"), mine).is(401, "credentials.pass_through", "!Www-Authenticate")
	g.restart(endpoint + "credentials.pass_through = true")
	g.do("POST", "/p", xmlrpcCall("m")).is(401, `Www-Authenticate: Basic realm="x"`)
	g.do("POST", "/p", zipped(xmlrpcCall("m")), mine, "Content-Encoding: gzip", "Cookie: a=0").is(200, "[a=0]", "Set-Cookie: a=1; HttpOnly; Path=/p\nSet-Cookie: b=2; Path=/p\n")
	g.do("POST", "/p", xmlrpcCall("m"), mine, "Cookie: a=0", "Token: new").is(200, "[]", "!Set-Cookie")
	g.do("POST", "/p", call("m"), mine, "Cookie: a=0").is(200, "[]", "!Set-Cookie")
}

func TestADialectIsOfTheSideThatSpeaksXMLRPC(t *testing.T) {
	const demo = "[[endpoint]]\npath = '/old'\nbackend = 'demo:'\n"
	g := start(t, "", "dialect = 'wordpress'\nwrite = { date = 'zone' }\n"+demo+"write = { nil = 'false', int64 = 'refuse' }")
	g.post(call("echo", "a", 1<<40, map[string]string{"$date": "2024-03-01T08:00:00Z"})).is(200, "<int>1099511627776</int>", ">20240301T08:00:00Z<")
	g.post(call("run", "never", map[string]any{"title": nil}), "Reference: r").is(400, "at params[1].title: this dialect of XML-RPC cannot carry nil")
	g.post(xmlrpcCall("run", "as it is", "<nil/>"), "Reference: r").is(200)
	g.expectRuns("never", 0)

	g.do("POST", "/old", xmlrpcCall("demo.echo", "<i8>4294967296</i8>")).is(200, "-32004", "at response: this dialect")
	first := g.do("POST", "/old", xmlrpcCall("demo.echo", "<nil/>"), "Reference: r").is(200, "<boolean>0</boolean>")
	g.restart(demo)
	g.do("POST", "/old", xmlrpcCall("demo.echo", "<nil/>"), "Reference: r").is(200, first.Body)
}

func TestARewriteKeepsValuesAsTheyWereWritten(t *testing.T) {
	g := start(t, "", "")
	values := "<array><data>"
	for _, value := range []string{
		"<dateTime.iso8601>20240301T08:00:00.123+02:00</dateTime.iso8601>", "<dateTime.iso8601>00000000T00:00:00</dateTime.iso8601>",
		"<bigdecimal>1.10</bigdecimal>", "<i8>1</i8>", "<nil/>",
	} {
		values += "<value>" + value + "</value>"
	}
	values += "</data></array>"
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, xmlrpcReply(values)) })
	g.restart("[[endpoint]]\npath = '/tap'\nbackend = 'xmlrpc+" + tap.URL + "'\ndialect = 'wordpress'\ndeny = ['drop']")
	for _, body := range []string{
		"<!-- -->" + xmlrpcCall("m", values),
		xmlrpcCall("system.multicall", strings.Replace(xmlrpcEntry(named("m")), ">x<", ">"+values+"<", 1)),
	} {
		g.do("POST", "/tap", body).is(200, values)
		var sent string
		for len(tap.Got) > 0 {
			sent = (<-tap.Got).Body
		}
		if !strings.Contains(sent, values) {
			t.Errorf("%s was sent as %s", body, sent)
		}
	}
}
