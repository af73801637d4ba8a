package daemon_test

import (
	"bufio"
	"crypto/sha256"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"html"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// at adds an endpoint at /p for a server of the test's own.
func at(url, settings string) string {
	return "[[endpoint]]\npath = '/p'\nbackend = 'xmlrpc+" + url + "'\n" + settings + "\n"
}

func (g *gateway) expectLogged(text string) {
	g.Helper()
	rpctest.Eventually(g, "the log has "+text, func() bool { return strings.Contains(g.log.String(), text) })
}

const asXMLRPC = "Content-Type: text/xml"

func TestACharsetInContentTypeIsHeeded(t *testing.T) {
	g := start(t, "", "")
	const latin1 = "text/xml; charset=ISO-8859-1"
	reply := xmlrpcReply("Br\xFCcke")
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", latin1)
		_, _ = io.WriteString(w, reply)
	})
	settings := at(tap.URL, "repair = true\naliases.other = 'm'")
	g.restart(settings)
	sent := xmlrpcCall("m", "T\xFCr")
	g.do("POST", "/p", sent, "Content-Type: "+latin1, "Reference: r").is(200, "Content-Type: "+latin1, reply)
	if got := <-tap.Got; got.Body != sent || got.Header.Get("Content-Type") != latin1 {
		t.Errorf("the backend got %+v", got)
	}
	g.restart(settings)
	g.do("POST", "/p", call("m", "Tür"), "Reference: r").is(200, `{"response":"Brücke"}`)
	g.do("POST", "/p", xmlrpcCall("other", "T\xFCr"), "Content-Type: "+latin1).is(200)
	if got := <-tap.Got; !strings.Contains(got.Body, ">Tür<") || got.Header.Get("Content-Type") != "text/xml; charset=utf-8" {
		t.Errorf("rewritten, the backend got %+v", got)
	}
	reply = "Warning\n" + reply
	g.do("POST", "/p", sent, "Content-Type: "+latin1).is(200, "charset=utf-8", ">Brücke<", "!Warning")
}

func TestWhenAQueryIsPassedOn(t *testing.T) {
	g := start(t, "", "")
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, xmlrpcReply("")) })
	for _, c := range []struct{ address, settings, body, want string }{
		{"/x", "", xmlrpcCall("m"), "/x?key=hunter2&b=%20"},
		{"/x", "", call("m"), "/x"},
		{"/x", "pass_query = false", xmlrpcCall("m"), "/x"},
		{"/x", "deny = 'drop'", xmlrpcCall("m"), "/x"},
		{"/x", "credentials.bearer = 'own'", xmlrpcCall("m"), "/x"},
		{"/x", "headers.X-Key = 'own'", xmlrpcCall("m"), "/x"},
		{"/x?own=1", "", xmlrpcCall("m"), "/x?own=1"},
		{"/x?own=1", "pass_query = true\ndeny = 'drop'", xmlrpcCall("m"), "/x?own=1&key=hunter2&b=%20"},
	} {
		g.reload(at(tap.URL+c.address, c.settings))
		g.do("POST", "/p?key=hunter2&b=%20", c.body).is(200, "Call-State: done")
		if got := (<-tap.Got).Path; got != c.want {
			t.Errorf("%+v: the backend was asked for %s", c, got)
		}
	}
	if log := g.log.String(); strings.Count(log, "query string was not passed on") != 5 || strings.Contains(log, "hunter2") {
		t.Errorf("the log:\n%s", log)
	}
}

// Apache's redirects repeat the whole address in their page.
func TestARefusalDoesNotShowTheBackendsOwnQuery(t *testing.T) {
	g := start(t, "", "")
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "/new?"+r.URL.RawQuery)
		w.WriteHeader(http.StatusMovedPermanently)
		_, _ = fmt.Fprintf(w, `/old?%s has moved <a href="/new?%s">here</a>`, r.URL.RawQuery, html.EscapeString(r.URL.RawQuery))
	})
	g.reload(at(tap.URL+"/old?key=hunter2&db=shop", ""))
	g.do("POST", "/p", xmlrpcCall("m")).is(301, "Location: /new", "has moved", "!hunter2")
	g.do("POST", "/p", call("m")).is(200, "-32003", "has moved", "!hunter2")
}

func TestListedHeadersArePassedAndCountAsCredentials(t *testing.T) {
	g := start(t, "", "")
	rpctest.WriteFile(t, filepath.Join(g.dir, "key"), "own\n")
	g.restart(g.another("pass_headers = ['x-api-key']\nheaders = { user-agent = 'shop/2', X-Own = 'file:key' }\nmethod = { name = 'run', dedupe = '1h' }"))
	g.do("POST", "/p", call("echo", "a"), "Reference: r", "X-Api-Key: ann", "X-Own: mine", "X-Other: 1").
		is(200, "X-Api-Key:[ann]", "User-Agent:[shop/2]", "X-Own:[own]", "!X-Other")
	g.do("POLL", "/p", "", "Reference: r", "X-Api-Key: ann").is(200)
	g.do("POLL", "/p", "", "Reference: r", "X-Api-Key: bob").is(403)
	g.do("GET", "/p/calls/r", "").is(403)
	for _, key := range []string{"ann", "bob", "ann"} {
		g.do("POST", "/p", xmlrpcCall("run", "same"), "X-Api-Key: "+key).is(200)
	}
	g.expectRuns("same", 2)
}

// digestServer takes only Digest credentials for ann, and each nonce for three requests.
func digestServer(t *testing.T, inner http.Handler) (url string, challenges *atomic.Int32) {
	var mu sync.Mutex
	uses := map[string]int{}
	challenges = new(atomic.Int32)
	hash := func(parts ...string) string {
		return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(parts, ":"))))
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		given := map[string]string{}
		for _, pair := range regexp.MustCompile(`(\w+)="?([^",]*)`).FindAllStringSubmatch(r.Header.Get("Authorization"), -1) {
			given[pair[1]] = pair[2]
		}
		mu.Lock()
		uses[given["nonce"]]++
		fresh := uses[given["nonce"]] <= 3
		mu.Unlock()
		right := hash(hash("ann", "shop", "secret"), given["nonce"], given["nc"], given["cnonce"], "auth", hash(r.Method, r.RequestURI))
		if fresh && given["response"] == right {
			inner.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", fmt.Sprintf(`Digest realm="shop", qop="auth", algorithm=SHA-256, nonce="%d"`, challenges.Add(1)))
		w.WriteHeader(http.StatusUnauthorized)
	}))
	t.Cleanup(server.Close)
	return server.URL, challenges
}

func TestTheGatewayAnswersADigestChallenge(t *testing.T) {
	g := start(t, "", "")
	url, challenges := digestServer(t, g.backend)
	for i, c := range []struct{ settings, header string }{
		{"credentials = { user = 'ann', password = 'secret' }", "Accept: */*"},
		{"credentials.pass_through = true", "Authorization: " + basic("ann:secret")},
	} {
		g.reload(at(url+"/RPC2", "refusal_time = '1m'\n"+c.settings))
		challenges.Store(int32(100 * i))
		for range 6 {
			g.do("POST", "/p?db=1", xmlrpcCall("run", fmt.Sprint(i)), c.header).is(200, "Call-State: done")
		}
		if g.expectRuns(fmt.Sprint(i), 6); challenges.Load()%100 != 2 {
			t.Errorf("it was challenged %d times", challenges.Load()%100)
		}
	}
	g.do("POST", "/p", xmlrpcCall("run", "wrong"), "Authorization: "+basic("ann:wrong")).is(401, "Www-Authenticate: Digest")
	g.do("POST", "/p", xmlrpcCall("run", "wrong"), `Authorization: Digest username="ann", uri="/p", response="0"`).is(401)
	g.expectLogged("Digest credentials are for the gateway's path")

	// A challenge that is too slow to prove that nothing ran is not answered.
	g.reload(at(url, "refusal_time = 0\ncredentials = { user = 'ann', password = 'secret' }"))
	g.do("POST", "/p", call("run", "wrong")).is(200, "Call-State: unknown")
	g.expectRuns("wrong", 0)
}

func TestABackendIsReachedThroughAProxy(t *testing.T) {
	g, authority := start(t, "", ""), rpctest.NewAuthority(t)
	secure := httptest.NewUnstartedServer(g.backend)
	secure.TLS, _ = certs.Dialing("", authority.Issue(pkix.Name{}), "")
	secure.StartTLS()
	t.Cleanup(secure.Close)
	var tunnels atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect || r.Header.Get("Proxy-Authorization") != basic("u:p") {
			w.WriteHeader(http.StatusProxyAuthRequired)
			return
		}
		far, err := new(net.Dialer).DialContext(r.Context(), "tcp", r.Host)
		near, _, hijackErr := http.NewResponseController(w).Hijack()
		if err := errors.Join(err, hijackErr); err != nil {
			t.Error(err)
			return
		}
		defer near.Close()
		tunnels.Add(1)
		_, _ = io.WriteString(near, "HTTP/1.1 200 Connection established\r\n\r\n")
		go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
		_, _ = io.Copy(near, far)
	}))
	t.Cleanup(proxy.Close)

	via := func(user string) string { return fmt.Sprintf("via_proxy = '%s@%s'\n", user, proxy.Listener.Addr()) }
	trust := fmt.Sprintf("credentials.ca = %q", authority.File)
	g.reload(at(secure.URL, via("u:wrong")+trust))
	g.do("POST", "/p", call("run", "a"), "Reference: r", "Wait: 0").is(202)
	g.await("/p/calls/r", "its proxy answered CONNECT with HTTP 407")
	g.reload(at(secure.URL, via("u:p")+trust))
	g.do("POLL", "/p", "", "Reference: r", "Wait: 60").is(200, "Call-State: done")
	g.reload(at("http://"+g.backend.Address, via("u:p")))
	g.do("POST", "/p", call("run", "a")).is(200, "Call-State: done")
	if g.expectRuns("a", 2); tunnels.Load() != 2 {
		t.Errorf("%d tunnels were opened", tunnels.Load())
	}
}

func TestAnOldClientCanReadWhyItsUploadIsRefused(t *testing.T) {
	g := start(t, "limits.request = '8 MiB'", "max_request = '1 MiB'")
	for _, c := range []struct {
		path   string
		size   int
		status int
		want   string
	}{
		{"/b", 20 << 20, 413, "limits.request"},
		{"/b", 2 << 20, 413, "endpoint.max_request"},
		{"/none", 20 << 20, 404, "there is no endpoint"},
	} {
		// Like Python's, it reads nothing until it has written everything.
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		body := xmlrpcCall("run", "upload", strings.Repeat("x", c.size))
		_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\n%s\r\nContent-Length: %d\r\n\r\n%s", c.path, asXMLRPC, len(body), body)
		response, readErr := http.ReadResponse(bufio.NewReader(conn), nil)
		if err := errors.Join(err, readErr); err != nil {
			t.Fatalf("%s: %v", c.want, err)
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		rpctest.Answer{Status: response.StatusCode, Body: string(text)}.Expect(t, c.status, c.want)
		g.expectLogged(c.want)
	}
	g.post(call("run", "upload", strings.Repeat("x", 2<<20))).is(400, "endpoint.max_request")
	g.expectRuns("upload", 0)
}

func TestAnOldClientsRefusalsAreLoggedWithinARateAndWithoutParameters(t *testing.T) {
	g := start(t, "", "")
	const refusals = 300
	for range refusals {
		g.post("<methodCall><methodName>run</methodName><params>hunter2</params></methodCall>").is(400, "hunter2")
	}
	g.expectLogged(`status=400 cause="the body is not valid XML-RPC, at line 1, column`)
	if log := g.log.String(); strings.Count(log, "XML-RPC caller was refused") > refusals/2 || strings.Contains(log, "hunter2") {
		t.Errorf("the log:\n%s", log)
	}
}
