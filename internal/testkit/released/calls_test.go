//go:build promises && unix

package released

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// endpoints has two places for the backend's URL. /main runs one call at a time,
// so that a call which blocks keeps the later ones queued.
const endpoints = `
[[endpoint]]
path = "/main"
backend = %[1]q
concurrency = 1
timezone = "Europe/Paris"
write = { nil = "false" }
credentials = { pass_through = true }
method = [
  { name = "order", reference_from = "params[0]" },
  { name = "line", reference_from = ["params[1]", "params[2].order.number"] },
  { name = "mail", dedupe = "1h" },
]

[[endpoint]]
path = "/plain"
backend = %[1]q
repair = true
method = [
  { name = "order", reference_from = "params[0]" },
  { name = "mail", dedupe = "1h" },
  { name = "raw", reference_from = "params[0]", retry_faults = true },
]
`

// Two callers' credentials for the backend.
const (
	asAnn = "Backend-Authorization: Basic YW5uOnNlY3JldA=="
	asBob = "Backend-Authorization: Basic Ym9iOnNlY3JldA=="
)

const (
	trace  = "Traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	latin1 = "Content-Type: text/xml; charset=ISO-8859-1"
)

func inLatin1(method, name string) string {
	return strings.NewReplacer("ü", "\xFC", "ö", "\xF6").Replace(inXMLRPC(method, name))
}

// These are one list of values in the three formats, with every type that a
// fingerprint tells apart. XML-RPC's date is in the zone of /main.
const (
	jsonValues = `null, true, false, -7, {"$int": "9007199254740993"}, {"$int": "123456789012345678901234567890"},
		2.5, {"$float": "NaN"}, "Müller & Söhne", {"$date": "2024-03-01T07:00:00Z"}, {"$binary": "AAEC"},
		[1, []], {"b": 1, "a": {"c": ""}}`
	xpcValues = `<nil/><boolean>true</boolean><boolean>false</boolean><int>-7</int><int>9007199254740993</int>
		<int>123456789012345678901234567890</int><float>2.5</float><float>NaN</float><string>Müller &amp; Söhne</string>
		<date>2024-03-01T08:00:00+01:00</date><binary>AAEC</binary><array><int>1</int><array/></array>
		<map><map key="a"><string key="c"/></map><int key="b">1</int></map>`
	xmlrpcValues = `<value><nil/></value><value><boolean>1</boolean></value><value><boolean>0</boolean></value>
		<value><int>-7</int></value><value><i8>9007199254740993</i8></value>
		<value><biginteger>123456789012345678901234567890</biginteger></value>
		<value><double>2.5</double></value><value><double>NaN</double></value><value>Müller &amp; Söhne</value>
		<value><dateTime.iso8601>20240301T08:00:00</dateTime.iso8601></value><value><base64>AAEC</base64></value>
		<value><array><data><value><int>1</int></value><value><array><data/></array></value></data></array></value>
		<value><struct><member><name>b</name><value><int>1</int></value></member><member><name>a</name>
		<value><struct><member><name>c</name><value></value></member></struct></value></member></struct></value>`
)

// The next three write the same call: the name that the backend counts its runs by, and all the values.

func inJSON(method, name string) string {
	return fmt.Sprintf(`{"method": %q, "params": [%q, [%s]]}`, method, name, jsonValues)
}

func inXPC(method, name string) string {
	return fmt.Sprintf(`<call method="%s"><string>%s</string><array>%s</array></call>`, method, name, xpcValues)
}

func inXMLRPC(method, name string) string {
	return fmt.Sprintf(`<methodCall><methodName>%s</methodName><params><param><value>%s</value></param>
		<param><value><array><data>%s</data></array></value></param></params></methodCall>`, method, name, xmlrpcValues)
}

// Replies for the backend's method raw.
const (
	valuesReply = `<methodResponse><params><param><value><array><data>` + xmlrpcValues +
		`</data></array></value></param></params></methodResponse>`
	faultReply = `<methodResponse><fault><value><struct><member><name>faultCode</name><value><int>4</int></value></member>
		<member><name>faultString</name><value>no stock</value></member></struct></value></fault></methodResponse>`
)

// answeredWith writes a call, in XML-RPC, to which the backend gives this reply.
func answeredWith(name string, status int, reply string) string {
	return fmt.Sprintf(`<methodCall><methodName>raw</methodName><params><param><value>%s</value></param>
		<param><value><int>%d</int></value></param><param><value><base64>%s</base64></value></param></params></methodCall>`,
		name, status, base64.StdEncoding.EncodeToString([]byte(reply)))
}

// request is one HTTP request to a daemon.
type request struct {
	what             string
	verb, path, body string
	headers          []string
}

func post(what, path, body string, headers ...string) request {
	return request{what: what, verb: "POST", path: path, body: body, headers: headers}
}

// with returns the request with more headers.
func (r request) with(headers ...string) request {
	r.headers = slices.Concat(r.headers, headers)
	return r
}

// poll returns the POLL for a POST that has a Reference.
func (r request) poll(headers ...string) request {
	return request{what: "a POLL of " + r.what, verb: "POLL", path: r.path, headers: slices.Concat(r.headers, headers)}
}

func (r request) reference() string {
	for _, header := range r.headers {
		if reference, found := strings.CutPrefix(header, "Reference: "); found {
			return reference
		}
	}
	return ""
}

// doneCalls are answered by the backend. Those with one name are one call, unless their credentials differ.
func doneCalls(token string) []request {
	long := strings.Repeat("long/", 1000) // for a Reference, and for the chunks in which a fingerprint takes text
	nested := map[string]any{"order": map[string]any{"number": "S 1/ü"}}
	return []request{
		post("a call in JSON", "/main", inJSON("run", "values"), "Reference: values"),
		post("its repeat in XPC", "/main", inXPC("run", "values"), "Reference: values"),
		post("its repeat in XML-RPC", "/main", inXMLRPC("run", "values"), "Reference: values"),
		post("a call in XPC", "/plain", inXPC("run", "xpc"), "Reference: xpc"),
		post("a call with credentials", "/main", inXMLRPC("run", "ann"), "Reference: ann", asAnn),
		post("a long call", "/main", rpctest.Call("echo", "long", long, map[string]any{"$date": "2024-03-01T07:00:00.5Z"}), "Reference: long"),
		post("a reply of every type", "/main", answeredWith("reply", 200, valuesReply), "Reference: reply"),
		post("a repaired reply", "/plain", answeredWith("noisy", 200, "Warning: noise\n"+valuesReply), "Reference: noisy"),
		post("a fault", "/main", answeredWith("fault", 200, faultReply), "Reference: fault"),
		post("an unreadable reply", "/main", answeredWith("garbled", 200, "<html>"), "Reference: garbled"),
		post("a call in a session", "/main", rpctest.Call("run", "in-session"), "Reference: in-session", token),

		post("reference_from in JSON", "/main", inJSON("order", "S 1/ü")),
		post("reference_from in XML-RPC", "/main", inXMLRPC("order", "S 1/ü")),
		post("reference_from with credentials", "/main", inXMLRPC("order", "S2"), asAnn),
		post("reference_from with a cookie", "/plain", inXMLRPC("order", "S3"), "Cookie: user=ann"),
		post("reference_from of an integer", "/plain", rpctest.Call("order", 4711)),
		post("reference_from of a long string", "/plain", rpctest.Call("order", long)),
		post("reference_from of two parameters", "/main", rpctest.Call("line", "line", 3, nested)),

		post("dedupe in JSON", "/plain", inJSON("mail", "mail")),
		post("dedupe in XPC", "/plain", inXPC("mail", "mail")),
		post("dedupe in XML-RPC", "/main", inXMLRPC("mail", "letter")),
		post("dedupe with credentials", "/main", inXMLRPC("mail", "letter"), asAnn),
		post("dedupe with other credentials", "/main", inXMLRPC("mail", "letter"), asBob),
		post("dedupe with a cookie", "/main", inXMLRPC("mail", "letter"), "Cookie: user=ann"),
		post("dedupe in a session", "/main", inJSON("mail", "letter"), token),

		// A later release may make more of these requests, and must still find their calls.
		post("a quoted Idempotency-Key", "/main", inJSON("run", "quoted"), `Idempotency-Key: "quoted"`),
		post("the same without quotes", "/main", inJSON("run", "unquoted"), `Idempotency-Key: quoted`),
		post("dedupe with a trace", "/main", inXMLRPC("mail", "traced"), asAnn, "Cookie: user=ann", trace),
		post("dedupe with a query", "/main?for=shop", inXMLRPC("mail", "queried"), asAnn),
		post("reference_from with a query", "/main?for=shop", inXMLRPC("order", "S4"), asAnn),
		post("dedupe with a charset", "/main", inLatin1("mail", "latin"), latin1),
		post("a Reference with a charset", "/main", inLatin1("run", "latin-named"), "Reference: latin", latin1),
	}
}

// queuedCalls wait behind a call that blocks, by the names of their runs. Each
// echo answers with the request that the backend got.
func queuedCalls(token string) map[string]request {
	return map[string]request{
		"queued-json":    post("a queued call in JSON", "/main", inJSON("echo", "queued-json"), "Reference: queued-json", asAnn, token),
		"queued-xpc":     post("a queued call in XPC", "/main", inXPC("echo", "queued-xpc"), "Reference: queued-xpc", asAnn, token),
		"queued-order":   post("a queued reference_from", "/main", inJSON("order", "queued-order"), asAnn),
		"queued-mail":    post("a queued dedupe", "/main", inXPC("mail", "queued-mail"), asAnn),
		"queued-promise": post("a queued call with Notify", "/main", inJSON("run", "queued-promise"), "Reference: queued-promise"),
	}
}
