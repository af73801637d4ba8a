package daemon_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const (
	shop      = "Origin: https://shop.example"
	crossSite = "Sec-Fetch-Site: cross-site"
	allowed   = "Access-Control-Allow-Origin: https://shop.example\n"
	unallowed = "!Access-Control-"
)

func TestAListedOriginMayCall(t *testing.T) {
	g := start(t, "origins = ['HTTPS://Shop.example:443/']", "")
	g.do("OPTIONS", "/b", "", shop, crossSite, "Access-Control-Request-Method: POLL", "Access-Control-Request-Headers: reference,wait").
		is(204, allowed, "POLL", "Allow-Headers: reference,wait", "!Allow-Credentials")
	g.post(call("run", "a"), shop, crossSite, "Reference: a").is(200, allowed, "Expose-Headers: *", "Vary: Origin", "!Allow-Credentials")
	g.poll("a", shop, crossSite).is(200, allowed)
	g.do("GET", "/b/calls/a", "", shop, crossSite).is(200, allowed)
	g.post("nonsense", shop, crossSite).is(400, allowed, "Srgp-Refusal: 400")
	g.post(call("run", "b"), shop, crossSite, "Host: rebound.example").is(403, "does not answer to the name")

	for _, origin := range []string{"http://shop.example", "https://shop.example:8443", "https://shop.example.org", "https://a.shop.example", "null"} {
		g.post(call("run", "b"), "Origin: "+origin, crossSite).is(403, unallowed)
		g.do("OPTIONS", "/b", "", "Origin: "+origin, crossSite, "Access-Control-Request-Method: POST").is(405, unallowed)
		g.do("GET", "/b/calls/a", "", "Origin: "+origin, crossSite).is(200, unallowed, "Vary: Origin")
	}
	g.top = ""
	g.reload("")
	g.post(call("run", "b"), shop, crossSite).is(403, unallowed)
	g.expectRuns("b", 0)
}

func TestAPageElsewhereIsNeverAnOperator(t *testing.T) {
	const adminKey = "key-of-the-admin-0123456789"
	for name, clients := range map[string]string{
		"on this machine":     "",
		"where all are":       "anonymous_admin = true",
		"with an admin's key": "client = [{name = 'ops', admin = true, keys = '" + adminKey + "'}]",
	} {
		t.Run(name, func(t *testing.T) {
			app := rpctest.NewReceiver(t, func(http.ResponseWriter, *http.Request) {})
			g := start(t, "origins = ['https://shop.example']\nproxy = [{path = '/app', url = '"+app.URL+"'}]\n"+clients, "")
			const key = "Authorization: Bearer " + adminKey
			g.do("OPTIONS", "/b", "", shop, crossSite, "Access-Control-Request-Method: POST").is(204, allowed) // which has no key
			for _, path := range []string{"/_/calls/", "/_/audit", "/_/metrics", "/_/health", "/_/notify-secret", "/_/console/", "/_/multi/subscriptions/"} {
				if answer := g.do("GET", path, "", key, shop, crossSite); strings.Contains(answer.String(), "Access-Control-") {
					t.Errorf("a page can read %s", path)
				}
			}
			for _, path := range []string{"/_/endpoints/b", "/_/calls/x", "/_/sartra", "/_/multi/subscriptions/x/", "/app/"} {
				g.do("POST", path, `{"action": "pause"}`, key, shop, crossSite).is(403, "another site", unallowed)
			}
			g.do("GET", "/_/multi?u=/_/endpoints/", "", key).is(200, `"code":200`)
			g.do("GET", "/_/multi?u=/_/endpoints/", "", key, shop, crossSite).is(200, allowed, `"code":403`)
			g.do("GET", "/b/calls/a?client=ann", "", key, shop, crossSite).is(403, "only an admin")

			// The console's own origin may be listed too.
			g.do("POST", "/_/endpoints/b", `{"action": "pause"}`, key, shop, "Sec-Fetch-Site: same-origin").is(200)
		})
	}
}
