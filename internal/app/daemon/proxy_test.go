package daemon_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp/rap"
)

func serveRAP(t *testing.T, handler http.Handler) (*rap.Server, string) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &rap.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return server, listener.Addr().String()
}

func upstream(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/base/socket":
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			kind, text, _ := conn.Read(r.Context())
			_ = conn.Write(r.Context(), kind, text)
			_ = conn.Close(websocket.StatusNormalClosure, "")
		}
	case "/base/early":
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		_, _ = io.WriteString(w, "go on\n")
		_ = control.Flush()
		_, _ = io.Copy(w, r.Body)
	case "/base/stream":
		_, _ = io.WriteString(w, "first\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	default:
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Cache-Control", "max-age=5")
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprintf(w, "%s %s %d bytes for %s, auth=%s.", r.Method, r.URL.RequestURI(), len(body), r.Header.Get("X-Forwarded-User")+r.Header.Get("X_Forwarded_User"), r.Header.Get("Authorization"))
	}
}

func TestAProxy(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(upstream))
	t.Cleanup(plain.Close)
	_, address := serveRAP(t, http.HandlerFunc(upstream))
	for name, target := range map[string]string{"http": plain.URL, "rap": "rap://" + address} {
		t.Run(name, func(t *testing.T) {
			g := start(t, strings.Replace(watchers, "deny = 'list'", "rate = '1/h'", 1)+fmt.Sprintf(`
limits.request = '1 KiB'
proxy = [{path = '/app', url = '%[1]s/base'}, {path = '/app/one', url = '%[1]s/base', concurrency = 1, credentials.bearer = 'own'},
  {path = '/down', url = '%[2]s://%[3]s'}]`, target, name, rpctest.FreeAddress(t)), "")
			ann := keyOf("ann")
			g.do("PUT", "/app/a%2Fb/?q=1", "abc", ann, "X-Forwarded-User: ops").is(418, "PUT /base/a%2Fb/?q=1 3 bytes for ann, auth=.", "max-age=5", "!no-store")
			g.do("GET", "/app", "", ann, "Backend-Authorization: Basic x").is(418, "GET /base 0", "auth=Basic x.")
			g.do("GET", "/app/one/", "", ann).is(418, "GET /base/ 0", "auth=Bearer own.")
			g.do("GET", "/apple", "", ann).is(404)
			g.do("GET", "/app/", "").is(403)
			g.do("GET", "/app/", "", keyOf("eve")).is(403, "may not use /app")
			g.do("GET", "/app/", "", keyOf("bob")).is(418)
			g.do("GET", "/app/", "", keyOf("bob")).is(503, "client.rate")
			for _, stray := range []string{"/app/%2e%2e/secret", "/app/%6fne", "/app//one/x", "/app/one%2Fx", "/app/one;a/x"} {
				g.do("GET", stray, "", ann).is(400, "another spelling")
			}
			g.do("GET", "/app/?a=1;b=%zz", "", ann, "X_Forwarded_User: ops").is(418, "GET /base/?a=1;b=%zz 0 bytes for ann,")
			g.do("GET", "/app/socket", "", ann, "Upgrade: websocket", "Origin: https://elsewhere.example").is(403)
			g.do("POST", "/app/", strings.Repeat("x", 2000), ann).is(413, "limits.request")
			if a, err := rpctest.Try(t.Context(), "POST", g.url+"/app/", io.MultiReader(strings.NewReader(strings.Repeat("x", 2000))), ann); err != nil || a.Status != 413 {
				t.Errorf("a chunked body over the limit: %v, %v", a, err)
			}
			g.do("GET", "/down", "", ann).is(502, "did not answer")

			header := http.Header{"Authorization": {strings.TrimPrefix(ann, "Authorization: ")}}
			conn, _, err := websocket.Dial(t.Context(), g.url+"/app/socket", &websocket.DialOptions{HTTPHeader: header}) //nolint:bodyclose // the library does
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = conn.CloseNow() }()
			_ = conn.Write(t.Context(), websocket.MessageText, []byte("hello"))
			if _, echo, err := conn.Read(t.Context()); string(echo) != "hello" {
				t.Errorf("%q, %v", echo, err)
			}

			request, _ := http.NewRequestWithContext(t.Context(), "GET", g.url+"/app/one/stream", nil)
			request.Header = header
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if line, err := bufio.NewReader(response.Body).ReadString('\n'); line != "first\n" {
				t.Errorf("%q, %v", line, err)
			}
			g.do("GET", "/app/one/", "", ann).is(503, "proxy.concurrency")
			g.reload("")
			g.do("GET", "/app/one/", "", ann).is(503, "proxy.concurrency")
		})
	}
}

func TestAProxiedUpload(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(upstream))
	t.Cleanup(plain.Close)
	g := start(t, "limits.stall = '1s'\nproxy = [{path = '/app', url = '"+plain.URL+"/base'}]", "")
	begin := func(path string) (net.Conn, *http.Response) {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.url, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n", path)
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		return conn, response
	}
	conn, early := begin("/app/early") //nolint:bodyclose // its connection is
	fmt.Fprint(conn, "3\r\ndef\r\n0\r\n\r\n")
	if body, err := io.ReadAll(early.Body); string(body) != "go on\nabcdef" {
		t.Errorf("after an early answer: %q, %v", body, err)
	}
	if _, stalled := begin("/app/"); stalled.StatusCode != http.StatusRequestTimeout { //nolint:bodyclose // as above
		t.Errorf("a stalled upload: %s", stalled.Status)
	}
}

func TestARAPBackendsPauseHoldsCallsInTheQueue(t *testing.T) {
	backend := rpctest.NewBackend(t)
	server, address := serveRAP(t, backend)
	g := start(t, "proxy = [{path = '/p', url = 'rap://"+address+"'}]", "[[endpoint]]\npath = '/r'\ncredentials.pass_through = true\nbackend = 'rap://"+address+"'")
	g.do("POST", "/r", call("echo", "a")).is(200, "methodName>echo<")
	g.do("POST", "/r", call("drop", "b"), "Reference: b").is(200, "Call-State: unknown")
	g.do("POST", "/r", call("run", "unfit"), "Authorization: "+strings.Repeat("x", 40_000)).is(200, "Call-State: undelivered", "cannot carry")

	server.Pause()
	g.await("/p", "has paused")
	// Each connection hears of the pause in its own time.
	var held string
	for i := 0; held == ""; i++ {
		if reference := fmt.Sprint("c", i); g.do("POST", "/r", call("run", reference), "Reference: "+reference, "Wait: 1").Status == 202 {
			held = reference
		}
	}
	g.await("/_/health", `"down"`)
	if runs := backend.RunsOf(held); runs != nil {
		t.Errorf("it ran during the pause: %v", runs)
	}
	server.Resume()
	if g.do("POLL", "/r", "", "Reference: "+held, "Wait: 60").is(200, "Call-State: done"); len(backend.RunsOf(held)) != 1 || len(backend.RunsOf("b")) != 1 {
		t.Errorf("runs: %v", backend.Runs())
	}
}
