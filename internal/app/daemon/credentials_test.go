package daemon_test

import (
	"crypto/tls"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// another adds an endpoint at /p, with the same backend and no credentials in its address.
func (g *gateway) another(settings string) string {
	return "[[endpoint]]\npath = '/p'\nbackend = '" + g.backend.URL() + "'\n" + settings + "\n"
}

func TestTheBackendsCredentialsComeFromTheSettings(t *testing.T) {
	g := start(t, "", "")
	rpctest.WriteFile(t, filepath.Join(g.dir, "password"), "p@ss word\r\n")
	for settings, want := range map[string]string{
		"credentials = { user = 'u', password = 'file:password' }": basic("u:p@ss word"),
		"credentials.bearer = 'plain:env:X'":                       "Bearer env:X",
	} {
		g.restart(g.another(settings))
		g.do("POST", "/p", call("echo", "a"), "Authorization: mine", "Backend-Authorization: mine").is(200, "Authorization:["+want+"]", "!mine")
	}
}

func TestCredentialsPassThrough(t *testing.T) {
	g := start(t, "", "")
	passing := g.another("credentials.pass_through = true")
	g.restart(passing)
	mine := "Authorization: " + basic("u:p")
	g.do("POST", "/p", call("run", "a"), "Reference: r", "Not-Before: 600", "Wait: 0", mine).is(202)
	for _, other := range []string{"Authorization: " + basic("u:wrong"), "Accept: */*"} {
		g.do("POST", "/p", call("run", "a"), "Reference: r", "Wait: 0", other).is(403, "other credentials")
		g.do("POST", "/p", call("sleep", "a"), "Reference: r", other).is(403, "!run")
		g.do("POLL", "/p", "", "Reference: r", other).is(403)
		g.do("DELETE", "/p/calls/r", "", other).is(403)
	}
	g.do("DELETE", "/p/calls/r", "", mine).is(200)

	g.backend.Stop()
	g.do("POST", "/p", call("echo", "a"), "Reference: queued", "Wait: 0", mine).is(202)
	g.restart(passing)
	g.backend.Start()
	g.do("POLL", "/p", "", "Reference: queued", "Wait: 60", mine).is(200, "Authorization:["+basic("u:p")+"]")

	g.restart(passing + clients)
	g.do("POST", "/p", call("echo", "a"), as("a")).is(200, "!Authorization")
	g.do("POST", "/p", call("echo", "a"), as("a"), "Backend-Authorization: Bearer theirs").is(200, "Authorization:[Bearer theirs]", "!key-a")
}

func TestMutualTLS(t *testing.T) {
	authority, stranger := rpctest.NewAuthority(t), rpctest.NewAuthority(t)
	g := start(t, fmt.Sprintf("tls = { cert = %q, client_ca = %q }", authority.Issue(pkix.Name{CommonName: "gateway"}), authority.File), clients+`
[[client]]
name = "whole"
subject = "O = Acme, CN = billing"
[[client]]
name = "common"
subject = "billing"`)
	ask := func(cert, verb, body string, headers ...string) string {
		settings, err := certs.Dialing(authority.File, cert, "")
		if err != nil {
			t.Fatal(err)
		}
		transport := &http.Transport{TLSClientConfig: settings, ForceAttemptHTTP2: true}
		defer transport.CloseIdleConnections()
		request, _ := http.NewRequestWithContext(t.Context(), verb, g.url+"/b", strings.NewReader(body))
		for _, header := range append(headers, "Reference: r") {
			name, value, _ := strings.Cut(header, ": ")
			request.Header.Set(name, value)
		}
		response, err := transport.RoundTrip(request)
		if err != nil {
			return "refused"
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return fmt.Sprint(response.Proto, " ", response.StatusCode, " ", string(text))
	}
	billing := pkix.Name{CommonName: "billing", Organization: []string{"Acme"}}
	answer := ask(authority.Issue(billing), "POST", call("run", "a"))
	for _, c := range []struct{ got, want string }{
		{answer, `HTTP/2.0 200 {"response"`},
		{ask(authority.Issue(billing), "POLL", ""), answer}, // a renewed certificate
		{ask(authority.Issue(pkix.Name{CommonName: "billing", Organization: []string{"Other"}}), "POLL", ""), "400 /b knows no call"},
		{ask(authority.Issue(pkix.Name{CommonName: "nobody"}), "POLL", ""), "403 no client has this certificate's subject, CN=nobody"},
		{ask(stranger.Issue(billing), "POLL", ""), "refused"},
		{ask("", "POLL", ""), "403 this gateway needs credentials"},
		{ask("", "POLL", "", as("a")), "400 /b knows no call"},
	} {
		if !strings.Contains(c.got, c.want) {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
	g.top = strings.Replace(g.top, "}", ", require_client_cert = true }", 1)
	g.restart(clients)
	if got := ask("", "POLL", "", as("a")); got != "refused" {
		t.Errorf("with a certificate required: %s", got)
	}
}

func TestABackendWithAPrivateAuthorityAndClientCertificates(t *testing.T) {
	g, authority := start(t, "", ""), rpctest.NewAuthority(t)
	server := httptest.NewUnstartedServer(g.backend)
	settings, err := certs.Dialing(authority.File, authority.Issue(pkix.Name{CommonName: "backend"}), "")
	if err != nil {
		t.Fatal(err)
	}
	server.TLS = &tls.Config{Certificates: settings.Certificates, ClientCAs: settings.RootCAs, ClientAuth: tls.RequireAndVerifyClientCert}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	endpoint := "[[endpoint]]\npath = '/p'\nbackend = 'xmlrpc+" + server.URL + "'\n"
	ca := fmt.Sprintf("credentials.ca = %q\n", authority.File)
	for i, settings := range []string{"", ca} {
		g.restart(endpoint + settings)
		rpctest.Eventually(t, "the handshake fails", func() bool {
			answer := g.do("POST", "/p", call("run", i), fmt.Sprint("Reference: ", i), "Wait: 0").is(202)
			return strings.Contains(answer.Body, []string{"unknown authority", "certificate required"}[i])
		})
	}
	g.restart(endpoint + ca + fmt.Sprintf("credentials.cert = %q", authority.Issue(pkix.Name{CommonName: "gateway"})))
	for i := range 2 {
		g.do("POLL", "/p", "", fmt.Sprint("Reference: ", i), "Wait: 60").is(200, "Call-State: done")
	}
}
