package daemon_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// startOddTap serves /tap from a backend that takes any call. sent returns the bodies
// that it has had since it was last asked, apart from the gateway's own questions.
func startOddTap(t *testing.T, settings string) (g *gateway, sent func() string) {
	tap := rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, xmlrpcReply("<array/>"))
	})
	g = start(t, "", "[[endpoint]]\npath = '/tap'\nbackend = 'xmlrpc+"+tap.URL+"'\n"+settings)
	return g, func() (bodies string) {
		for len(tap.Got) > 0 {
			if body := (<-tap.Got).Body; !strings.Contains(body, "system.listMethods") {
				bodies += body
			}
		}
		return bodies
	}
}

func TestACallWithAnOddScalarIsRelayed(t *testing.T) {
	g, sent := startOddTap(t, "deny = ['drop']\naliases = {old = 'new'}")
	for _, odd := range []string{
		"<boolean></boolean>",
		`<price currency="EUR">3.20</price>`,
		"<dateTime.iso8601>soon</dateTime.iso8601>",
	} {
		plain := xmlrpcCall("run", "<i4> 1 </i4>", odd)
		g.do("POST", "/tap", plain).is(200, "Call-State: done")
		if got := sent(); got != plain {
			t.Errorf("%s was sent as %s", plain, got)
		}

		batch := strings.Replace(xmlrpcEntry(named("inner")), "<value>x<", "<value>"+odd+"<", 1)
		for body, method := range map[string]string{
			xmlrpcCall("old", odd):                "new",
			"<!-- c -->" + xmlrpcCall("run", odd): "run",
			xmlrpcCall("system.multicall", batch): "inner",
		} {
			g.do("POST", "/tap", body).is(200, "Call-State: done", "!faultCode")
			if got := sent(); !strings.Contains(got, xmlrpcCall(method, odd)) {
				t.Errorf("%s was sent as %s", body, got)
			}
		}

		g.do("POST", "/tap", xmlrpcCall("drop", odd)).is(403)
		g.do("POST", "/demo", xmlrpcCall("demo.echo", "a", odd)).is(400, "line 1, column ", "at params[1]")
	}
	g.do("POST", "/tap", xmlrpcCall("run", "<methodName>drop</methodName>")).is(400, "at params[0]")
	g.do("POST", "/tap", xmlrpcCall("system.multicall", xmlrpcEntry(named("<text>drop</text>")))).is(403)
	if got := sent(); got != "" {
		t.Errorf("a refused call was sent: %s", got)
	}
}

func TestAnOddScalarIsPartOfItsCall(t *testing.T) {
	g, sent := startOddTap(t, "dialect = 'odoo'\n[[endpoint.method]]\nname = 'sale.order.create'\nreference_from = 5")
	order := func(name, odd string) string {
		return xmlrpcCall("execute", "db", "<int>2</int>", "password", "sale.order", "create", name, odd)
	}
	first := order("SO1", "<price>3.20</price>")
	for range 2 {
		g.do("POST", "/tap", first).is(200, "Reference: sale.order.create:SO1\n")
	}
	for _, other := range []string{
		"<price>3.2</price>", "<cost>3.20</cost>", `<price currency="EUR">3.20</price>`, "<price3>.20</price3>", "3.20", "<nil/>",
	} {
		g.do("POST", "/tap", order("SO1", other)).is(400, "other parameters")
	}
	g.do("POST", "/tap", order("<code>SO2</code>", "x")).is(400, "takes its Reference from params[5]")
	if got := sent(); got != first {
		t.Errorf("the backend got %s", got)
	}
}
