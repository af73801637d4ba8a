package daemon_test

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// Each trial is made directly and through the gateway. Whatever either end sees
// otherwise must be in the manual's list, and all that is in the list must be seen.
func TestWhatStillDiffers(t *testing.T) {
	t.Parallel()
	trials := slices.Concat(requestTrials(), statusTrials(), encodingTrials(), oddTrials())
	backend := newWitness(t)
	g := newGateway(t, "limits = {request = '1 MiB', reply = '1 MiB'}")
	// The near end of a connection is a port on which nothing can be listening.
	held, err := dialRaw(t, backend.address)
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	g.serve(routeTrials(trials, backend.address, held.LocalAddr().String()))

	occurred := map[string]bool{}
	for _, tried := range trials {
		direct := backend.watch(t, tried, tried.backend)
		through := backend.watch(t, tried, strings.TrimPrefix(g.url, "http://"))
		for _, d := range compareSights(tried, direct, through) {
			i := slices.IndexFunc(listedDifferences, func(l listedDifference) bool { return l.explains(d) })
			if i < 0 {
				t.Errorf("%s: %s is %.200q directly, and %.200q through the gateway", tried.name, d.what, d.direct, d.through)
				continue
			}
			occurred[listedDifferences[i].phrase] = true
		}
	}

	items := whatStillDiffers(t)
	for _, listed := range listedDifferences {
		if !occurred[listed.phrase] {
			t.Errorf("no trial shows that %q", listed.phrase)
		}
		i := slices.IndexFunc(items, func(item string) bool { return strings.Contains(item, listed.phrase) })
		if i < 0 {
			t.Errorf("the manual has no item of its own that says %q", listed.phrase)
			continue
		}
		items = slices.Delete(items, i, i+1)
	}
	for _, item := range items {
		t.Errorf("the manual lists what this test does not know: %s", item)
	}
	t.Logf("%d trials", len(trials))
}

// whatStillDiffers returns the items of that section of the manual, each on one line.
func whatStillDiffers(t *testing.T) (items []string) {
	page, err := os.ReadFile("../../../docs/xmlrpc.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## What still differs\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, item := range strings.Split(section, "\n- ")[1:] {
		item, _, _ = strings.Cut(item, "\n\n")
		items = append(items, strings.Join(strings.Fields(item), " "))
	}
	return items
}

// listedDifference is an item of the manual, known by a phrase in it.
type listedDifference struct {
	phrase   string
	explains func(difference) bool
}

var listedDifferences = []listedDifference{
	{"Only POST is passed on", func(d difference) bool { return d.verb != "" && d.notSent() }},
	{"cannot parse gets `400`", func(d difference) bool { return d.turnedAway(unparsed, "400") }},
	{"too large gets `413`", func(d difference) bool { return d.turnedAway(oversized, "413") }},
	{"from a web page on a site that is not in", func(d difference) bool { return d.turnedAway(foreign, "403") }},
	{"request headers](protocol.md#request-headers) are the gateway's", func(d difference) bool {
		return d.turnedAway(reservedHeader, "403") || d.what == "caller: Reference" && d.through == "order-1"
	}},
	{"is down gives `503`", func(d difference) bool { return d.turnedAway(backendDown, "503") }},
	{"supplies the `system.*` methods", func(d difference) bool {
		return d.oddity == introspection && d.gave("200") && strings.Contains(d.seen["caller: body"], "system.multicall")
	}},
	{"answers a Digest challenge itself", func(d difference) bool {
		answered := d.oddity == digestOnly && strings.HasPrefix(d.seen["backend: Authorization"], "Digest ")
		return answered && d.gave("200") && (d.isOfReply() || d.isAt("backend", "Authorization", "requests"))
	}},

	{"the gateway's address", func(d difference) bool { return d.isAt("backend", "peer") }},
	{"Credentials pass only with", func(d difference) bool {
		challenged := d.reply.status == http.StatusUnauthorized && d.gave("401") && d.isOfReply()
		return d.oddity == noPassThrough && (challenged || d.isAt("backend", "Authorization") && d.through == "")
	}},
	{"query string is dropped", func(d difference) bool {
		return d.oddity == methodRule && d.isAt("backend", "target") && d.through == d.path
	}},
	{"Cookies come on one line", func(d difference) bool {
		return d.isAt("backend", "Cookie") && d.through == strings.ReplaceAll(d.direct, "\n", "; ")
	}},
	{"HTTP/1.1, whole and not compressed", func(d difference) bool {
		return d.isAt("backend", "version") && d.through == "HTTP/1.1" ||
			d.isAt("backend", "chunked", "Content-Encoding", "Expect", "Connection") && d.through == "" ||
			d.isAt("backend", "Content-Length") && d.through == fmt.Sprint(len(d.seen["backend: body"]))
	}},
	{"own `User-Agent` and `Accept-Encoding`", func(d difference) bool {
		return d.isAt("backend", "User-Agent") && d.oddity != passHeaders && strings.HasPrefix(d.through, "srgpd/") ||
			d.isAt("backend", "Accept-Encoding") && d.through == "gzip"
	}},
	{"No other header of the caller's", func(d difference) bool {
		passes := d.isAt("backend", "Authorization", "Cookie", "Content-Type", "Traceparent", "Tracestate")
		return d.isHeaderAt("backend") && !passes && d.oddity != passHeaders && d.through == ""
	}},
	{"`Content-Type` is `text/xml`", func(d difference) bool {
		isOfMessage := d.isAt("backend", "Content-Type") || d.isAt("caller", "Content-Type") && d.verdict() == "done"
		return isOfMessage && d.through == "text/xml"+charsetParameter(d.direct)
	}},

	{"becomes fault -32001", func(d difference) bool { return d.verdict() == "unknown" && d.becameFault("-32001") }},
	{"becomes fault -32004", func(d difference) bool { return d.oddity == oversizedReply && d.becameFault("-32004") }},
	{"A response under another status", func(d difference) bool {
		return d.verdict() == "done" && !d.reply.isFault() && d.isAt("caller", "status") && d.through == "200"
	}},
	{"is empty, cut short or over 16 KiB", func(d difference) bool {
		isReplaced := d.reply.body == "" || len(d.reply.body) > 16<<10 || d.reply.framing == lengthTooLong
		return d.verdict() == "undelivered" && isReplaced && d.isAt("caller", "body", "Content-Type", "failure") &&
			strings.HasPrefix(d.seen["caller: body"], "the call did not run")
	}},
	{"for the endpoint's path", func(d difference) bool {
		want := "session=1; HttpOnly; Path=" + d.path + "\ntheme=dark; Max-Age=60; Path=" + d.path
		return d.isAt("caller", "Set-Cookie") && d.through == want
	}},
	{"framed and compressed afresh", func(d difference) bool {
		return d.isAt("caller", "version", "reason", "Content-Length", "Connection") ||
			d.isAt("caller", "chunked", "failure") && d.through == "" ||
			d.isAt("caller", "Content-Encoding") && (d.through == "" || slices.Contains(d.headers, "Accept-Encoding: "+d.through))
	}},
	{"The backend's other headers are dropped", func(d difference) bool {
		keepsStatus := d.verdict() == "undelivered" || d.verdict() == "done" && d.reply.isFault() && d.reply.status != http.StatusOK
		passes := d.isAt("caller", "Set-Cookie", "Content-Type") ||
			keepsStatus && d.isAt("caller", "Location", "Retry-After", "Www-Authenticate")
		return d.isHeaderAt("caller") && !passes && d.through == ""
	}},
	{"The gateway adds", func(d difference) bool {
		return d.isAt("caller", "Call-State") && d.through == d.verdict() ||
			d.isAt("caller", "Reference") && d.verdict() == "unknown" ||
			d.isAt("caller", "Content-Security-Policy") && d.verdict() == "undelivered" ||
			d.isAt("caller", "Server", "Date", "Cache-Control", "Vary", "X-Content-Type-Options")
	}},
}

func charsetParameter(contentType string) string {
	if _, charset, ok := strings.Cut(contentType, "charset="); ok {
		return "; charset=" + strings.Trim(charset, `"`)
	}
	return ""
}

// sight is all that both ends saw of a trial, under names such as "caller: status".
// A header's name starts with a capital.
type sight map[string]string

// difference is one thing that was seen otherwise through the gateway.
type difference struct {
	*trial
	what, direct, through string
	// seen is the whole sight through the gateway.
	seen sight
}

func compareSights(tried *trial, direct, through sight) (differences []difference) {
	either := maps.Clone(direct)
	maps.Copy(either, through)
	for _, what := range slices.Sorted(maps.Keys(either)) {
		if direct[what] != through[what] {
			differences = append(differences, difference{tried, what, direct[what], through[what], through})
		}
	}
	return differences
}

func (d difference) isAt(end string, names ...string) bool {
	name, ok := strings.CutPrefix(d.what, end+": ")
	return ok && slices.Contains(names, name)
}

func (d difference) isHeaderAt(end string) bool {
	name, ok := strings.CutPrefix(d.what, end+": ")
	return ok && name != strings.ToLower(name)
}

func (d difference) isOfReply() bool         { return strings.HasPrefix(d.what, "caller: ") }
func (d difference) gave(status string) bool { return d.seen["caller: status"] == status }
func (d difference) notSent() bool           { return d.seen["backend: requests"] == "" }

func (d difference) turnedAway(why oddity, status string) bool {
	return d.oddity == why && d.gave(status) && d.notSent()
}

func (d difference) becameFault(code string) bool {
	return d.isAt("caller", "status", "body", "Content-Type", "failure") && d.gave("200") &&
		strings.Contains(d.seen["caller: body"], ">"+code+"<")
}

// trial is a request, and what the backend replies to it.
type trial struct {
	name   string
	oddity oddity

	// These are POST, HTTP/1.1 and an ordinary call if they are empty.
	verb, version, body string
	query, encoding     string
	headers             []string
	chunked             bool

	reply rawReply
	// path is the same at the gateway and at the backend, which has this address.
	path, backend string
}

// oddity marks a trial for which the manual makes an exception.
type oddity int

const (
	ordinary oddity = iota
	unparsed
	oversized
	oversizedReply
	foreign
	reservedHeader
	introspection
	backendDown
	wrongAddress
	slowReply
	digestOnly
	noPassThrough
	passHeaders
	methodRule
)

// verdict is what the reply proves.
func (tried *trial) verdict() string {
	isQuick := tried.oddity != slowReply
	isAnswer := tried.reply.isAnswer() && tried.reply.framing != lengthTooShort && tried.reply.framing != noReply
	switch {
	case isQuick && provesRefusal(tried.reply.status, isAnswer, tried.oddity != wrongAddress):
		return "undelivered"
	case isAnswer:
		return "done"
	}
	return "unknown"
}

// provesRefusal is the table of docs/guarantee.md, for a quick reply.
func provesRefusal(status int, isAnswer, hasAnswered bool) bool {
	switch status {
	case 401, 407, 429:
		return true
	case 301, 307, 308, 403, 406, 411, 413, 414, 415, 431:
		return !isAnswer
	case 404, 405:
		return !isAnswer && !hasAnswered
	}
	return false
}

// routeTrials gives each oddity an endpoint, and returns their settings.
func routeTrials(trials []*trial, backend, nobody string) string {
	const usual = "refusal_time = '1m'\ncredentials.pass_through = true\n"
	special := map[oddity]string{
		backendDown:   "wait = '50ms'\n",
		slowReply:     "refusal_time = '10ms'\n",
		noPassThrough: "refusal_time = '1m'\n",
		passHeaders:   usual + "pass_headers = ['X-Api-Key', 'User-Agent']\n",
		methodRule:    usual + "deny = ['shutdown']\n",
	}
	tables := map[string]string{}
	for _, tried := range trials {
		tried.path = fmt.Sprint("/rpc", tried.oddity)
		tried.backend = backend
		if tried.oddity == backendDown {
			tried.backend = nobody
		}
		tables[tried.path] = fmt.Sprintf("[[endpoint]]\npath = '%s'\nbackend = 'xmlrpc+http://%s%[1]s'\n%[3]s",
			tried.path, tried.backend, cmp.Or(special[tried.oddity], usual))
	}
	return strings.Join(slices.Collect(maps.Values(tables)), "")
}

const latin1Declaration = `<?xml version="1.0" encoding="ISO-8859-1"?>`

var (
	plainResponse = rawReply{status: 200, headers: []string{"Content-Type: text/xml"}, body: xmlrpcReply("café")}
	errorPage     = "<html><head><title>Sorry</title></head><body><h1>Sorry</h1></body></html>"
	manyHeaders   = []string{
		"Content-Type: text/html; charset=utf-8", "Location: https://new.example/rpc?a=1", "Retry-After: 7",
		`WWW-Authenticate: Basic realm="shop"`, "WWW-Authenticate: Bearer", "Proxy-Authenticate: Basic",
		"Set-Cookie: session=1; Domain=shop.example; Path=/shop; Secure; HttpOnly", "Set-Cookie: theme=dark; Max-Age=60",
		"Server: Apache", "Cache-Control: private", "Access-Control-Allow-Origin: *", "X-Request-Id: 7",
	}
)

func faultReply(code int, text string) string {
	return fmt.Sprintf("<methodResponse><fault><value><struct><member><name>faultCode</name><value><int>%d</int></value></member>"+
		"<member><name>faultString</name><value>%s</value></member></struct></value></fault></methodResponse>", code, text)
}

func inUTF16(ascii string) string {
	return "\xff\xfe" + strings.Join(strings.Split(ascii, ""), "\x00") + "\x00"
}

// requestTrials has each request with a response, a fault, a refusal and an error.
func requestTrials() (trials []*trial) {
	const digest = `Authorization: Digest username="ann", realm="shop", nonce="n", uri="/rpc0", response="0f"`
	const trace = "Traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	latin1 := xmlrpcCall("save", "caf\xe9")
	requests := []trial{
		{name: "a plain call"},
		{name: "a query", query: "?db=shop&key=a%20b+c;d&e"},
		{name: "Latin-1 in the header", body: latin1, headers: []string{"Content-Type: text/xml; charset=ISO-8859-1"}},
		{name: "a quoted charset", body: latin1, headers: []string{`Content-Type: application/xml;charset="windows-1252"`}},
		{name: "Latin-1 in the declaration", body: latin1Declaration + latin1},
		{name: "two charsets", body: latin1Declaration + latin1, headers: []string{"Content-Type: text/xml; charset=utf-8"}},
		{name: "Latin-1 with no label", body: latin1},
		{name: "Shift JIS", body: xmlrpcCall("save", "\x93\xfa"), headers: []string{"Content-Type: text/xml; charset=Shift_JIS"}},
		{name: "UTF-16", body: inUTF16(xmlrpcCall("save", "tea"))},
		{name: "a form's label", headers: []string{"Content-Type: application/x-www-form-urlencoded"}},
		{name: "odd scalars", body: xmlrpcCall("save", "<int>seven</int>", "<dateTime.iso8601>0</dateTime.iso8601>", "<nil/>")},
		{name: "a layout of its own", body: "\n<!-- hi -->\r\n" + xmlrpcCall("save", "<string><![CDATA[<a>]]>&#233;</string>") + "\n"},
		{name: "a large call", body: xmlrpcCall("save", strings.Repeat("long ", 40_000))},
		{name: "cookies", headers: []string{"Cookie: session=1; theme=dark"}},
		{name: "cookies on two lines", headers: []string{"Cookie: session=1", "Cookie: theme=dark"}},
		{name: "Basic", headers: []string{"Authorization: Basic YW5uOnB3"}},
		{name: "Digest", headers: []string{digest}},
		{name: "Bearer", headers: []string{"Authorization: Bearer abc"}},
		{name: "gzip", encoding: "gzip"},
		{name: "deflate", encoding: "deflate"},
		{name: "chunks", chunked: true},
		{name: "HTTP/1.0", version: "HTTP/1.0"},
		{name: "a last request", headers: []string{"Connection: close"}},
		{name: "Expect", headers: []string{"Expect: 100-continue"}},
		{name: "a trace", headers: []string{trace, "Tracestate: shop=1"}},
		{name: "a Reference", headers: []string{"Idempotency-Key: order-1", "Authorization: Basic YW5uOnB3"}},
		{name: "other headers", headers: []string{"User-Agent: shop/2", "X-Api-Key: k", "Accept: */*", "X-Forwarded-For: 192.0.2.1"}},
		{name: "listed headers", oddity: passHeaders, headers: []string{"User-Agent: shop/2", "X-Api-Key: k"}},
		{name: "Basic, not passed", oddity: noPassThrough, headers: []string{"Authorization: Basic YW5uOnB3"}},
		{name: "a query under a rule", oddity: methodRule, query: "?db=shop"},
	}
	replies := []rawReply{
		{status: 401, headers: manyHeaders, body: errorPage},
		plainResponse,
		{status: 500, headers: manyHeaders, body: faultReply(4, "no")},
		{status: 502, body: errorPage},
	}
	for _, request := range requests {
		for _, reply := range replies {
			tried := request
			tried.name += fmt.Sprint(", answered with ", reply.status)
			tried.reply = reply
			trials = append(trials, &tried)
			if request.name == "a Reference" && reply.isAnswer() {
				break // any more would be repeats
			}
		}
	}
	return trials
}

var everyStatus = []int{
	200, 201, 202, 204, 206, 300, 301, 302, 303, 304, 307, 308, 400, 401, 402, 403, 404, 405, 406, 407, 408, 409,
	410, 411, 412, 413, 414, 415, 417, 421, 422, 425, 429, 431, 451, 499, 500, 501, 502, 503, 504, 520, 999,
}

// statusTrials has each status with each kind of body.
func statusTrials() (trials []*trial) {
	bodies := [][2]string{
		{"a response", xmlrpcReply("ok")},
		{"a fault", faultReply(4, "no")},
		{"a noisy fault", "<b>Warning</b>: line 7\n" + faultReply(4, "\x1b[31mno") + "\n<!-- 0.2 s -->"},
		{"an odd value", xmlrpcReply("<double>1,234</double>")},
		{"a page", errorPage},
		{"a long page", strings.Repeat(errorPage, 300)},
		{"nothing", ""},
	}
	for _, status := range everyStatus {
		for _, body := range bodies {
			reply := rawReply{status: status, headers: manyHeaders, body: body[1]}
			trials = append(trials, &trial{name: fmt.Sprint(status, " with ", body[0]), reply: reply})
		}
	}
	return trials
}

// encodingTrials has each way to write a body with each way to compress and to frame it.
func encodingTrials() (trials []*trial) {
	latin1 := xmlrpcReply("caf\xe9")
	replies := []rawReply{
		plainResponse,
		{status: 200, body: xmlrpcReply(strings.Repeat("long ", 1000))},
		{status: 200, body: latin1, headers: []string{"Content-Type: text/xml; charset=ISO-8859-1"}},
		{status: 200, body: latin1Declaration + latin1, headers: []string{"Content-Type: application/xml"}},
		{status: 200, body: latin1Declaration + latin1, headers: []string{`Content-Type: text/xml;charset="UTF-8"`}},
		{status: 200, body: "\xef\xbb\xbf" + xmlrpcReply("café")},
		{status: 200, body: inUTF16(xmlrpcReply("tea")), headers: []string{"Content-Type: text/xml; charset=utf-16"}},
		{status: 400, body: faultReply(4, "caf\xe9"), headers: []string{"Content-Type: text/xml; charset=ISO-8859-1"}},
		{status: 403, body: "d\xe9fendu", headers: []string{"Content-Type: text/plain; charset=ISO-8859-1"}},
	}
	for i, reply := range replies {
		for _, reply.encoding = range []string{"", "gzip", "deflate", rawDeflate} {
			for _, reply.framing = range []framing{byLength, byChunks, byClosing, lengthTooLong, lengthTooShort} {
				if reply.framing == lengthTooShort && !reply.isAnswer() {
					continue // nobody can tell that a page is not all there
				}
				name := fmt.Sprintf("reply %d, encoded as %q, %s", i, reply.encoding, reply.framing)
				accepts := []string{"Accept-Encoding: " + cmp.Or(strings.TrimPrefix(reply.encoding, "raw "), "identity")}
				trials = append(trials, &trial{name: name, headers: accepts, reply: reply})
			}
		}
	}
	return trials
}

func oddTrials() []*trial {
	const challenge = `WWW-Authenticate: Digest realm="shop", nonce="n", qop="auth"`
	huge := strings.Repeat("x", 1<<20)
	return []*trial{
		{name: "a dropped connection", reply: rawReply{framing: noReply}},
		{name: "GET", verb: "GET", reply: rawReply{status: 200, body: errorPage}, query: "/index.html"},
		{name: "PUT", verb: "PUT", reply: plainResponse},
		{name: "a broken call", oddity: unparsed, body: "<methodCall><params>", reply: plainResponse},
		{name: "a huge call", oddity: oversized, body: xmlrpcCall("save", huge), reply: plainResponse},
		{name: "a huge response", oddity: oversizedReply, reply: rawReply{status: 200, body: xmlrpcReply(huge)}},
		{name: "another site", oddity: foreign, headers: []string{"Origin: https://other.example"}, reply: plainResponse},
		{name: "another host name", oddity: foreign, headers: []string{"Host: rpc.example"}, reply: plainResponse},
		{name: "a Token of its own", oddity: reservedHeader, headers: []string{"Token: abc"}, reply: plainResponse},
		{name: "no backend", oddity: backendDown},
		{name: "a wrong address", oddity: wrongAddress, reply: rawReply{status: 404, headers: manyHeaders, body: errorPage}},
		{name: "a slow refusal", oddity: slowReply, reply: rawReply{status: 403, body: errorPage}},
		{
			name: "no introspection", oddity: introspection, body: xmlrpcCall("system.listMethods"),
			reply: rawReply{status: 200, body: faultReply(-32601, "no such method")},
		},
		{
			name: "Basic for Digest", oddity: digestOnly, headers: []string{"Authorization: Basic YW5uOnB3"},
			reply: rawReply{status: 401, headers: []string{challenge}},
		},
	}
}

// witness is a backend that notes what it is sent.
type witness struct {
	address string

	mu       sync.Mutex
	trial    *trial
	seen     sight
	caller   string
	requests int
}

func newWitness(t *testing.T) *witness {
	w := new(witness)
	w.address = serveRaw(t, w.serve)
	return w
}

func (w *witness) serve(conn *net.TCPConn, r *http.Request, body string) (keepOpen bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.requests++
	w.seen["backend: requests"] = fmt.Sprint(w.requests)
	w.seen["backend: peer"] = fmt.Sprint("the caller: ", conn.RemoteAddr().String() == w.caller)
	w.seen["backend: verb"] = r.Method
	w.seen["backend: target"] = r.RequestURI
	w.seen["backend: Host"] = r.Host
	w.seen.note("backend", r.Proto, r.TransferEncoding, r.Header, body)

	reply := w.trial.reply
	if w.trial.oddity == digestOnly && strings.HasPrefix(r.Header.Get("Authorization"), "Digest ") {
		reply = plainResponse
	}
	if w.trial.oddity == slowReply {
		time.Sleep(20 * time.Millisecond)
	}
	go func() { // not under the lock, since the gateway may not read it all
		_, _ = io.WriteString(conn, reply.String())
		_ = conn.CloseWrite()
	}()
	return true
}

// watch makes a trial at an address.
func (w *witness) watch(t *testing.T, tried *trial, address string) sight {
	conn, err := dialRaw(t, address)
	if err != nil {
		return sight{"caller: failure": "no connection"}
	}
	defer conn.Close()
	seen := sight{}
	w.mu.Lock()
	w.trial = tried
	w.seen = seen
	w.caller = conn.LocalAddr().String()
	w.requests = 0
	w.mu.Unlock()

	response, body, err := askRaw(conn, tried.request(address)) //nolint:bodyclose // askRaw closes it
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		seen["caller: failure"] = err.Error()
	}
	if response != nil {
		seen["caller: status"], seen["caller: reason"], _ = strings.Cut(response.Status, " ")
		seen.note("caller", response.Proto, response.TransferEncoding, response.Header, body)
	}
	return seen
}

func (s sight) note(end, version string, transfer []string, header http.Header, body string) {
	s[end+": version"] = version
	s[end+": chunked"] = strings.Join(transfer, ", ")
	s[end+": body"] = decompressed(header.Get("Content-Encoding"), body)
	for name, values := range header {
		s[end+": "+name] = strings.Join(values, "\n")
	}
}

func (tried *trial) request(host string) string {
	lines := []string{cmp.Or(tried.verb, "POST") + " " + tried.path + tried.query + " " + cmp.Or(tried.version, "HTTP/1.1")}
	for name, usual := range map[string]string{"Host: ": host, "Content-Type: ": "text/xml"} {
		if !slices.ContainsFunc(tried.headers, func(header string) bool { return strings.HasPrefix(header, name) }) {
			lines = append(lines, name+usual)
		}
	}
	by := byLength
	if tried.chunked {
		by = byChunks
	}
	return httpMessage(append(lines, tried.headers...), cmp.Or(tried.body, xmlrpcCall("save", "café")), tried.encoding, by)
}

// What follows speaks HTTP by hand, since net/http would mend or refuse much of it.

// framing is how a message says where its body ends.
type framing string

const (
	byLength       framing = ""
	byChunks       framing = "in chunks"
	byClosing      framing = "as HTTP/1.0"
	lengthTooLong  framing = "with too long a length"
	lengthTooShort framing = "with too short a length"
	noReply        framing = "not at all"
)

// rawDeflate lacks zlib's wrapper, as some servers send it.
const rawDeflate = "raw deflate"

type rawReply struct {
	status         int
	headers        []string
	body, encoding string
	framing        framing
}

func (r rawReply) isFault() bool { return strings.Contains(r.body, "<fault>") }

func (r rawReply) isAnswer() bool {
	mayHaveBody := r.status != http.StatusNoContent && r.status != http.StatusNotModified
	return mayHaveBody && strings.Contains(strings.ReplaceAll(r.body, "\x00", ""), "</methodResponse>")
}

func (r rawReply) String() string {
	version := "HTTP/1.1"
	switch r.framing {
	case noReply:
		return ""
	case byClosing:
		version = "HTTP/1.0"
	}
	lines := []string{fmt.Sprint(version, " ", r.status, " Some Reason"), "Connection: close"}
	return httpMessage(append(lines, r.headers...), r.body, r.encoding, r.framing)
}

func httpMessage(lines []string, body, encoding string, by framing) string {
	if encoding != "" {
		lines = append(lines, "Content-Encoding: "+strings.TrimPrefix(encoding, "raw "))
		body = compressed(encoding, body)
	}
	switch by {
	case byLength:
		lines = append(lines, fmt.Sprint("Content-Length: ", len(body)))
	case lengthTooLong:
		lines = append(lines, fmt.Sprint("Content-Length: ", len(body)+9))
	case lengthTooShort:
		lines = append(lines, fmt.Sprint("Content-Length: ", len(body)/2))
	case byChunks:
		lines = append(lines, "Transfer-Encoding: chunked")
		chunks := ""
		for chunk := range slices.Chunk([]byte(body), len(body)/2+1) {
			chunks += fmt.Sprintf("%x\r\n%s\r\n", len(chunk), chunk)
		}
		body = chunks + "0\r\n\r\n"
	}
	return strings.Join(lines, "\r\n") + "\r\n\r\n" + body
}

func compressed(encoding, text string) string {
	var out bytes.Buffer
	var w io.WriteCloser
	switch encoding {
	case "gzip":
		w = gzip.NewWriter(&out)
	case "deflate":
		w = zlib.NewWriter(&out)
	default:
		w, _ = flate.NewWriter(&out, flate.BestSpeed)
	}
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

// decompressed returns as much as can be read.
func decompressed(encoding, body string) string {
	if encoding == "" {
		return body
	}
	var r io.Reader = flate.NewReader(strings.NewReader(body))
	if unzipper, err := gzip.NewReader(strings.NewReader(body)); err == nil && encoding == "gzip" {
		r = unzipper
	} else if inflater, err := zlib.NewReader(strings.NewReader(body)); err == nil {
		r = inflater
	}
	text, _ := io.ReadAll(r)
	return string(text)
}

// serveRaw listens on loopback until the test ends. handle writes each reply itself.
func serveRaw(t *testing.T, handle func(conn *net.TCPConn, r *http.Request, body string) (keepOpen bool)) (address string) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	serve := func(conn *net.TCPConn) {
		defer conn.Close()
		in := bufio.NewReader(conn)
		for {
			r, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			if r.Header.Get("Expect") != "" {
				_, _ = io.WriteString(conn, "HTTP/1.1 100 Continue\r\n\r\n")
			}
			if body, err := io.ReadAll(r.Body); err != nil || !handle(conn, r, string(body)) {
				return
			}
		}
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.AcceptTCP()
			if err != nil {
				return
			}
			serving.Go(func() { serve(conn) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
	return listener.Addr().String()
}

func dialRaw(t *testing.T, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(t.Context(), "tcp", address)
}

// askRaw returns a response even if its body is cut short. It sends a body only once any Expect has been met.
func askRaw(conn net.Conn, request string) (_ *http.Response, body string, _ error) {
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	in := bufio.NewReader(conn)
	if head, rest, _ := strings.Cut(request, "\r\n\r\n"); strings.Contains(head, "\r\nExpect: ") {
		_, _ = io.WriteString(conn, head+"\r\n\r\n")
		interim, err := http.ReadResponse(in, nil)
		if err != nil || interim.StatusCode != http.StatusContinue {
			return nil, "", cmp.Or(err, errors.New("no 100 Continue came"))
		}
		request = rest
	}
	if _, err := io.WriteString(conn, request); err != nil {
		return nil, "", err
	}
	response, err := http.ReadResponse(in, nil)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response, string(text), err
}
