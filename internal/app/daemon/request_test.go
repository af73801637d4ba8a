package daemon_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/schema"
)

func zipped(text string) string {
	var body bytes.Buffer
	w := gzip.NewWriter(&body)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return body.String()
}

func TestRefusalsNameTheirCauseAndRunNothing(t *testing.T) {
	g := start(t, "limits = { request = '4 KiB', depth = 3, digits = 20 }", "")
	good := call("run", "a")
	for _, c := range []struct {
		verb, path, body, header string
		status                   int
		want                     string
	}{
		{"POST", "/b", "", "", 400, "the body is empty"},
		{"POST", "/b", "<call method='run'>\n <int>x</int></call>", "", 400, `not valid XPC: line 2, column 7, at params[0]: "x" is not an integer`},
		{"POST", "/b", `{"method":"run",}`, "", 400, "not valid JSON: line 1, column 17"},
		{"POST", "/b", xmlrpcCall("run", "<int>1</i4>"), "", 400, "not valid XML-RPC: line 1"},
		{"POST", "/b", "<response/>", "", 400, "not a call"},
		{"POST", "/b", `{"method":"run","params":[[[[[]]]]]}`, "", 400, "the limit is 3 levels (limits.depth)"},
		{"POST", "/b", `{"method":"run","params":[123456789012345678901]}`, "", 400, "the limit is 20 (limits.digits)"},
		{"POST", "/b", call("run", map[string]int{"\x00": 1}), "", 400, `backend's format: at params[0]["\x00"]`},
		{"POST", "/b", `{"method":"run","params":[` + strings.Repeat("1e308,", 600) + `0]}`, "", 400, "at params[11]: the message is too large: the limit is 4 KiB (limits.request)"},
		{"POST", "/b", "// a call\n" + good, "", 400, "not valid JSON: line 1, column 1"},
		{"POST", "/b", call(strings.Repeat("m", 256)), "", 400, "the limit is 255"},
		{"POST", "/b", good + strings.Repeat(" ", 5000), "", 400, "the request is 5 KiB; the limit is 4 KiB (limits.request)"},
		{"POST", "/b", zipped(good + strings.Repeat(" ", 5000)), "Content-Encoding: gzip", 400, "decompressed, is over the limit"},
		{"POST", "/b", zipped(good)[:30], "Content-Encoding: gzip", 400, "cannot be read as gzip"},
		{"POST", "/b", zipped(good), "", 400, "say so with Content-Encoding"},
		{"POST", "/b", good, "Content-Encoding: br", 400, `"br" is not known`},
		{"POST", "/b", good, "Idempotency-Key: other", 400, "two different References"},
		{"POST", "/b", good, "Wait: -1", 400, "number of seconds"},
		{"POST", "/b", good, "Not-Before: 1900000000", 400, "over a year away"},
		{"POST", "/b", good, "Not-Before: tomorrow", 400, "an HTTP date"},
		{"POST", "/b", good, "Host: evil.example", 403, `the name "evil.example"`},
		{"POST", "/b", good, "Origin: https://evil.example", 403, "another site"},
		{"POST", "/b", good, "Sec-Fetch-Site: cross-site", 403, "another site"},
		{"POLL", "/b", good, "", 400, "a POLL has no body"},
		{"POLL", "/b", "", "", 400, "knows no call with this Reference"},
		{"POST", "/c", good, "", 404, "try /b, /demo"},
		{"GET", "/b/calls/r", "", "", 404, "knows no call"},
		{"PUT", "/b", good, "", 405, "Allow: GET, HEAD, POST, POLL\n"},
	} {
		headers := []string{"Reference: r"}
		if c.header != "" {
			headers = append(headers, c.header)
		}
		g.do(c.verb, c.path, c.body, headers...).is(c.status, c.want, "Content-Type: text/plain", "!Call-State")
	}
	for reference, want := range map[string]string{"": "0 characters", "a b": "character 2", "é": "character 1", strings.Repeat("r", 256): "1 to 255"} {
		g.post(good, "Reference: "+reference).is(400, want)
	}
	g.do("POLL", "/b", "").is(400, "needs a Reference")
	g.post(good, "Notify: http://127.0.0.1:1/").is(400, "Notify needs a Reference")
	g.expectRuns("a", 0)
	g.do("POST", "/b/", good, "Reference: r", "Host: LOCALHOST:1", "Content-Type: application/x-www-form-urlencoded").is(200, "Call-State: done")
}

func TestGzipBothWays(t *testing.T) {
	g := start(t, "", "")
	long := strings.Repeat("long ", 100_000)
	answer := g.do("POST", "/demo", zipped(call("demo.echo", long)), "Content-Encoding: gzip", "Accept-Encoding: deflate, gzip").is(200, "Content-Encoding: gzip")
	unzipped, err := gzip.NewReader(strings.NewReader(answer.Body))
	if err != nil {
		t.Fatal(err)
	}
	if body, err := io.ReadAll(unzipped); err != nil || string(body) != `{"response":"`+long+"\"}\n" {
		t.Errorf("got %.50s, %v", body, err)
	}
	g.do("POST", "/demo", call("demo.echo", long), "Accept-Encoding: gzip;q=0, *").is(200, "!Content-Encoding")
}

func TestProtocolVersions(t *testing.T) {
	g := start(t, "", "")
	for version, want := range map[string]string{"HTTP/1.0": "HTTP/1.0 200 ", "HTTP/1.2": "HTTP/1.1 505 ", "HTTP/3.0": "HTTP/1.1 505 "} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, "POST /demo "+version+"\r\nHost: localhost\r\nConnection: close\r\nContent-Length: 22\r\n\r\n"+`{"method":"demo.fail"}`)
		if answer, _ := io.ReadAll(conn); !strings.HasPrefix(string(answer), want) {
			t.Errorf("%s: got %s", version, answer)
		}
		_ = conn.Close()
	}

	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	for _, c := range [][2]string{{"POST", call("demo.echo", 1)}, {"POLL", ""}} {
		request, _ := http.NewRequestWithContext(t.Context(), c[0], g.url+"/demo", strings.NewReader(c[1]))
		request.Header.Set("Reference", "h2")
		response, err := transport.RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		if _ = response.Body.Close(); response.Proto != "HTTP/2.0" || response.StatusCode != http.StatusOK {
			t.Errorf("%s: %s %s", c[0], response.Proto, response.Status)
		}
	}
}

func TestDescription(t *testing.T) {
	g := start(t, "", "[[endpoint]]\npath = '/aliased'\nbackend = 'demo:'\naliases = { '<b>' = 'demo.echo' }")
	for _, path := range []string{"/demo", "/b", "/aliased"} {
		answer := g.do("GET", path, "").is(200, "Content-Type: application/xml\n", `endpoint="`+path+`"`)
		if err := schema.Validate([]byte(answer.Body)); err != nil {
			t.Errorf("%s: %v", path, err)
		}
		g.do("HEAD", path, "").is(200, "Content-Length: "+answer.Header.Get("Content-Length"), "!<service")
	}
	g.do("GET", "/b", "", "Accept: application/json").is(200, "does not list its methods", `"methods": []`)
	g.do("GET", "/aliased", "", "Accept: text/html").is(200, "demo.sleep", "&lt;b&gt;", "!<b>", "Content-Security-Policy")
	g.do("POST", "/aliased", call("<b>", 5)).is(200, `{"response":5}`)

	g.backend.Stop()
	g.do("GET", "/b", "").is(200)
	g.restart("")
	g.do("GET", "/b", "").is(503, "Retry-After", "cannot be reached")
}
