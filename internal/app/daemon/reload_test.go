package daemon_test

import (
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestAReloadDisturbsNoCall(t *testing.T) {
	g := start(t, "", "concurrency = 1")
	g.do("POST", "/demo", call("demo.counter")).is(200, ":1}")
	g.post(call("block", "running"), "Reference: running", "Wait: 0").is(202)
	<-g.backend.Blocked
	g.post(call("run", "queued"), "Reference: queued", "Wait: 0").is(202, "Call-State: queued")

	g.reload("concurency = 2")
	g.top = "lease = '1m'"
	g.reload("concurrency = 2")
	g.poll("queued").is(202)
	g.do("GET", "/_/metrics", "").is(200, "srgpd_config_last_reload_successful 0")
	slip := fmt.Sprintf("srgpd.toml:%d: unknown key", 11+strings.Count(g.storage(), "\n"))
	if log := g.log.String(); !strings.Contains(log, slip) || !strings.Contains(log, "it takes a restart to change lease") {
		t.Error(log)
	}

	g.top = ""
	g.reload("concurrency = 2\n" + g.another(""))
	g.poll("queued", "Wait: 60").is(200, "Call-State: done")
	g.do("POST", "/p", call("run", "new")).is(200)
	g.do("POST", "/demo", call("demo.counter")).is(200, ":2}")
	g.reload("")
	g.do("POST", "/p", call("run", "gone")).is(404)
	g.backend.Release()
	g.poll("running", "Wait: 60").is(200, "Call-State: done")
	g.expectRuns("running", 1)
	g.do("GET", "/_/metrics", "").is(200, "srgpd_config_last_reload_successful 1")
}

func TestAReloadEndsARevokedClientsWatching(t *testing.T) {
	g := start(t, watchers, "")
	receiver := rpctest.NewReceiver(t, nil)
	g.do("POST", link("changes-callback", g.do("GET", "/b/calls/", "", keyOf("bob")).Header["Link"]...), "callback_uri="+receiver.URL, keyOf("bob")).is(201)
	request, _ := http.NewRequestWithContext(t.Context(), "GET", g.url+"/b/calls/", nil)
	request.Header = http.Header{"Accept": {"text/event-stream"}, "Authorization": {"Bearer key-of-ann-0123456789"}}
	stream, err := http.DefaultClient.Do(request)
	if err != nil || stream.StatusCode != http.StatusOK {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	g.top = strings.Replace(watchers, "key-of-ann", "key-of-new", 1)
	g.reload("")
	_, _ = io.Copy(io.Discard, stream.Body)
	g.do("GET", "/b/calls/", "", keyOf("ann")).is(403)
	g.do("GET", "/b/calls/", "", keyOf("new")).is(200)
	g.post(call("run", "a"), "Reference: after", keyOf("bob")).is(200)
	if got := <-receiver.Got; !strings.Contains(got.Body, "after") {
		t.Errorf("another client's webhook was sent %s", got.Body)
	}
}

func TestAReloadChangesTheCertificate(t *testing.T) {
	old, next := rpctest.NewAuthority(t), rpctest.NewAuthority(t)
	g := start(t, fmt.Sprintf("tls.cert = %q", old.Issue(pkix.Name{})), "")
	trusting, _ := certs.Dialing(next.File, "", "")
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: trusting, ForceAttemptHTTP2: true}}
	defer client.CloseIdleConnections()
	protocol := func() string {
		request, _ := http.NewRequestWithContext(t.Context(), "GET", g.url+"/_/ready", nil)
		response, err := client.Do(request)
		if err != nil {
			return ""
		}
		defer response.Body.Close()
		return response.Proto
	}
	before := protocol()
	g.top = fmt.Sprintf("tls.cert = %q", next.Issue(pkix.Name{}))
	if g.reload(""); before != "" || protocol() != "HTTP/2.0" {
		t.Errorf("%q before, and %q after", before, protocol())
	}
}

func TestOnlyTheFirstStartSaysThatTheStoreIsNew(t *testing.T) {
	test := func(g *gateway) {
		g.restart("")
		if n := strings.Count(g.log.String(), "making a new store"); n != 1 {
			g.Errorf("it said so %d times", n)
		}
	}
	t.Run("bbolt", func(t *testing.T) { test(start(t, "", "")) })
	t.Run("PostgreSQL", func(t *testing.T) { test(start(t, "store = '"+newDatabase(t)+"'", "")) })
}

func TestAReloadThatDropsAGuardSaysSo(t *testing.T) {
	g := start(t, "", "method = [{name = ['run', 'sleep'], dedupe = '1m'}]")
	g.reload("method = [{name = 's*', dedupe = '1m'}]")
	warning := `so its repeats will run again" endpoint=/b method=`
	if log := g.log.String(); !strings.Contains(log, warning+"run") || strings.Contains(log, warning+"sleep") {
		t.Error(log)
	}
}
