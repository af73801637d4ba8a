package gateway

import (
	"net/http"
	"strings"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
)

// serveProxy applies the gateway's rules to a request for a proxy, and then passes it on.
func (x *exchange) serveProxy(p *proxy.Proxy) error {
	switch {
	case !x.Caller.Endpoints.Permits(p.Path):
		return errNotPermitted(p.Path)
	case x.isCrossSiteUpgrade():
		return errCrossSite
	case x.escapes(p):
		return httpio.Refusef(http.StatusBadRequest,
			"a proxied path may not have . or .. as a part, or be another spelling of a path that is served here")
	case x.isVisit() && p.LacksSlash(x.R.URL.Path):
		return x.addLastSlash()
	}
	return p.Serve(&x.Exchange, func() error { return x.Engine.Spend(x.Caller.Name) })
}

// isCrossSiteUpgrade catches a WebSocket, which a browser lets any page open, and
// which passed checkOrigin because it is a GET.
func (x *exchange) isCrossSiteUpgrade() bool {
	return x.R.Header.Get("Upgrade") != "" && x.isCrossOrigin()
}

// escapes reports whether an upstream that tidies paths could be led outside a
// proxy's URL, or to a place that has rules of its own here.
func (x *exchange) escapes(p *proxy.Proxy) bool {
	var tidied strings.Builder
	for part := range strings.SplitSeq(strings.ReplaceAll(x.R.URL.Path, `\`, "/"), "/") {
		switch name, _, _ := strings.Cut(part, ";"); name {
		case ".", "..":
			return true
		case "":
		default:
			tidied.WriteString("/" + name)
		}
	}
	return proxy.Find(x.Proxies, tidied.String()) != p || x.byPath[tidied.String()] != nil
}
