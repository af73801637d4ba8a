package daemon_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
)

const visit = "Sec-Fetch-Mode: navigate"

func TestABrowserIsAskedToSignIn(t *testing.T) {
	g := start(t, watchers, "")
	g.do("GET", "/b", "", visit).is(401, `Basic realm="srgpd"`)
	g.do("GET", "/b", "", "Upgrade-Insecure-Requests: 1", "Authorization: Bearer wrong").is(401)
	g.do("GET", "/b", "").is(403, "!Basic realm")
	g.do("POST", "/b", "{}", visit).is(403, "!Basic realm")
	g.do("GET", "/", "", visit).is(302, "Location: _/console/")
	g.do("GET", "/", "", keyOf("ann")).is(404)
}

func TestAProxyFitsItsAnswersForABrowser(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", r.Header.Get("To"))
		w.WriteHeader(http.StatusSeeOther)
	}))
	t.Cleanup(site.Close)
	const proxies = `proxy = [{path = '/app', url = '%[1]s/base'}, {path = '/top', url = '%[1]s', scripts = true}]`
	g := start(t, fmt.Sprintf(proxies, site.URL), "")
	for sent, want := range map[string]string{
		site.URL + "/base/a%2Fb?q=1#f": "/app/a%2Fb?q=1#f",
		g.url + "/base/":               "/app/",
		"/base":                        "/app",
		"/app/known":                   "/app/known",
		"/basement":                    "/basement",
		"next?q=1":                     "next?q=1",
		"https://other.example/base/":  "https://other.example/base/",
	} {
		if got := g.do("GET", "/app/x", "", visit, "To: "+sent).is(303, "sandbox").Header.Get("Location"); got != want {
			t.Errorf("%s became %s, want %s", sent, got, want)
		}
	}
	g.do("GET", "/app/x", "", "To: /base/x").is(303, "Location: /base/x")
	g.do("GET", "/app", "", visit).is(303)
	g.do("GET", "/top?q=1", "", visit).is(302, "Location: ./top/?q=1")
	g.do("GET", "/top", "").is(303, "!sandbox")
	g.do("POST", "/app/x", "a=1", visit).is(303)
	for _, path := range []string{"/b", "/_/endpoints/b", "/_/sartra"} {
		g.do("POST", path, `{"action": "pause"}`, visit).is(403, "only to a proxy")
	}
}
