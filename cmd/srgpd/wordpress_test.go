//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

// blog is a real WordPress. Its tests run one at a time, since some take it down.
type blog struct{ *servertest.WordPress }

func TestWordPress(t *testing.T) {
	t.Parallel()
	b := blog{servertest.StartWordPress(t)}
	t.Run("init", b.testInit)
	t.Run("error pages", b.testErrorPages)
	t.Run("maintenance", b.testMaintenance)
	t.Run("no database", b.testNoDatabase)
	t.Run("tracing", b.testTracing)
	t.Run("Digest", b.testDigest)
	t.Run("429", b.testTooManyRequests)
	t.Run("Idempotency-Key", b.testIdempotencyKey)
	t.Run("large upload", b.testLargeUpload)
	t.Run("verify", b.testVerifyTable)
	t.Run("kills", b.testKills)
	t.Run("REST", b.testREST)
}

// blogGateway guards wp.newPost at HOST:PORT. more goes into the [[endpoint]] table.
func blogGateway(t *testing.T, backend, more string) *process {
	return configured(t, fmt.Sprintf(`[[endpoint]]
path = "/xmlrpc.php"
backend = "xmlrpc+http://%s/xmlrpc.php"
dialect = "wordpress"
%s
[[endpoint.method]]
name = "wp.newPost"
dedupe = "5m"`, backend, more))
}

func newPost(t *testing.T, title string) string {
	return xmlrpcCall(t, "wp.newPost", 1, servertest.User, servertest.Password, map[string]any{"post_title": title})
}

func sendPost(t *testing.T, p *process, title string, headers ...string) rpctest.Answer {
	return rpctest.Do(t, "POST", p.url+"/xmlrpc.php", newPost(t, title), headers...)
}

func (b blog) expectPosts(t *testing.T, title string, want int) {
	t.Helper()
	if got := b.Posts(t, title); got != want {
		t.Errorf("the database has %d posts called %q, and should have %d", got, title, want)
	}
}

func (b blog) testInit(t *testing.T) {
	p := initialised(t, "http://"+b.Address+"/xmlrpc.php", "dialect = 'wordpress'", "repair = true")
	first := sendPost(t, p, "init").Expect(t, 200, "Call-State: done", "!fault")
	sendPost(t, p, "init").Expect(t, 200, first.Body)
	b.expectPosts(t, "init", 1)
}

// Each of these statuses looks like a refusal, and comes after the post was saved.
func (b blog) testErrorPages(t *testing.T) {
	pages := filepath.Dir(rpctest.WriteFile(t, filepath.Join(t.TempDir(), "static.html"), "<html>Sorry</html>"))
	nginx := func(page string) func(*testing.T) string {
		return func(t *testing.T) string {
			return servertest.Nginx(t, fmt.Sprintf(`root %s; error_page 504 %s;
				location @static { try_files /static.html =500; }
				location = /xmlrpc.php { proxy_pass http://%s; proxy_read_timeout 1s; }`, pages, page, b.Address))
		}
	}
	haproxy := func(t *testing.T) string {
		return servertest.HAProxy(t, "timeout server 1s\nerrorloc303 504 /sorry\nserver blog "+b.Address)
	}
	for _, c := range []struct {
		title, status string
		start         func(*testing.T) string
	}{
		{"slow, behind nginx with a missing page", "404", nginx("/missing.html")},
		{"slow, behind nginx with a static page", "405", nginx("@static")},
		{"slow, behind haproxy", "303", haproxy},
		{"redirected by a plugin", "302", func(*testing.T) string { return b.Address }},
	} {
		t.Run(c.title, func(t *testing.T) {
			p := blogGateway(t, c.start(t), "")
			for range 2 {
				sendPost(t, p, c.title).Expect(t, 200, "Call-State: unknown", "-32001", "HTTP "+c.status)
			}
			b.expectPosts(t, c.title, 1)
		})
	}
}

func (b blog) testMaintenance(t *testing.T) {
	p := blogGateway(t, b.Address, "")
	url := p.url + "/xmlrpc.php"
	b.InMaintenance(t, func() {
		polled := rpctest.Call("wp.newPost", 1, servertest.User, servertest.Password, map[string]any{"post_title": "polled"})
		rpctest.Do(t, "POST", url, polled, "Reference: polled", "Wait: 0").Expect(t, 202)
		sendPost(t, p, "held").Expect(t, 503, "maintenance mode")
		b.expectPosts(t, "polled", 0)
	})
	rpctest.Do(t, "POLL", url, "", "Reference: polled", "Wait: 60").Expect(t, 200, "Call-State: done", `{"response":`)
	sendPost(t, p, "held").Expect(t, 200, "Call-State: done", "!fault")
	b.expectPosts(t, "polled", 1)
	b.expectPosts(t, "held", 1)
}

func (b blog) testNoDatabase(t *testing.T) {
	p := blogGateway(t, b.Address, "")
	b.WithoutDatabase(t, func() { sendPost(t, p, "no database").Expect(t, 200, "Call-State: unknown", "-32001") })
	sendPost(t, p, "no database").Expect(t, 200, "Call-State: unknown")
	rpctest.Do(t, "GET", p.url+"/_/calls/?attention=true", "").Expect(t, 200, "wp.newPost")
	b.expectPosts(t, "no database", 0)
}

func (b blog) testTracing(t *testing.T) {
	p := blogGateway(t, b.Address, "")
	for i := range 2 {
		parent := fmt.Sprintf("Traceparent: 00-%032x-%016x-01", i+1, i+1)
		sendPost(t, p, "traced", parent, fmt.Sprint("Tracestate: try=", i)).Expect(t, 200, "Call-State: done", "!fault")
	}
	b.expectPosts(t, "traced", 1)
}

// Each run of curl is challenged afresh, and so has a new nonce.
func (b blog) testDigest(t *testing.T) {
	apache := servertest.DigestProxy(t, b.Address)
	p := blogGateway(t, apache, "credentials = { pass_through = true, check = 'demo.sayHello' }")
	for _, scheme := range []string{"--anyauth", "--digest"} {
		first := curl(t, p.url+"/xmlrpc.php", newPost(t, scheme), scheme)
		if second := curl(t, p.url+"/xmlrpc.php", newPost(t, scheme), scheme); second != first || !strings.Contains(first, "<string>") {
			t.Errorf("%s: %s\nand then: %s", scheme, first, second)
		}
		b.expectPosts(t, scheme, 1)
	}
}

func (b blog) testTooManyRequests(t *testing.T) {
	busy := rpctest.WriteFile(t, filepath.Join(t.TempDir(), "busy"), "")
	nginx := servertest.Nginx(t, fmt.Sprintf(`location / {
		if (-f %s) { add_header Retry-After 7 always; return 429; }
		proxy_pass http://%s;
	}`, busy, b.Address))
	p := blogGateway(t, nginx, "")
	sendPost(t, p, "limited").Expect(t, 429, "Retry-After: 7\n")
	b.expectPosts(t, "limited", 0)
	if err := os.Remove(busy); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		sendPost(t, p, "limited").Expect(t, 200, "Call-State: done", "!fault")
	}
	b.expectPosts(t, "limited", 1)
}

func (b blog) testIdempotencyKey(t *testing.T) {
	p := blogGateway(t, b.Address, "")
	first := sendPost(t, p, "keyed", `Idempotency-Key: "k"`).Expect(t, 200, "!fault")
	sendPost(t, p, "keyed", "Idempotency-Key: k").Expect(t, 200, first.Body)
	b.expectPosts(t, "keyed", 1)
}

// Python writes all of a call before it reads, so it sees the status only if the gateway takes the rest.
func (b blog) testLargeUpload(t *testing.T) {
	const script = `
import sys, xmlrpc.client
file = {"name": "large.txt", "type": "text/plain", "bits": b"x" * (24 << 20)}
try:
    print("saved", xmlrpc.client.ServerProxy(sys.argv[1]).wp.uploadFile(1, *sys.argv[2:], file)["file"])
except xmlrpc.client.ProtocolError as error:
    print("refused", error.errcode)
`
	upload := func(p *process, want string) {
		if got, err := output(t, "python3", "-c", script, p.url+"/xmlrpc.php", servertest.User, servertest.Password); got != want {
			t.Errorf("%v\n%s", err, got)
		}
	}
	p := blogGateway(t, b.Address, "")
	upload(p, "refused 413\n")
	if log := p.log(); !strings.Contains(log, "an XML-RPC caller was refused") || !strings.Contains(log, "limits.request") {
		t.Errorf("the log has no cause:\n%s", log)
	}
	b.expectPosts(t, "large.txt", 0)

	upload(blogGateway(t, b.Address, "[limits]\nrequest = '64 MiB'"), "saved large.txt\n")
	b.expectPosts(t, "large.txt", 1)
}
