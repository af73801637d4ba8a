package gateway

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

var errCrossSite = httpio.Refusef(http.StatusForbidden,
	"a browser may not call this gateway from another site, apart from its endpoints, from a site in its origins")

// checkOrigin keeps web pages out, unless admitPage has let one in.
// Any page can make a browser connect: directly,
// with whatever credentials the browser holds for this site, or with none under
// the page's own name, after pointing that name here.
func (x *exchange) checkOrigin(admitted bool) error {
	if x.anonymous() && !x.knowsHost(x.R.Host) {
		return httpio.Refusef(http.StatusForbidden,
			"this gateway does not answer to the name %s: add it to its hosts (srgpd --host)", excerpt.Quote(x.R.Host))
	}
	var protection http.CrossOriginProtection
	if !admitted && protection.Check(x.R) != nil {
		return errCrossSite
	}
	return nil
}

var errForm = httpio.Refusef(http.StatusForbidden, "a web page's form may be sent only to a proxy")

// isStrayForm catches a proxied page's form that is aimed at the gateway itself. It is of the
// same origin, so checkOrigin passes it, and a form can be made to send JSON.
func (x *exchange) isStrayForm(at target) bool {
	isGateways := at.own != "" || at.Endpoint != nil
	return isGateways && len(x.Proxies) > 0 && x.R.Method == http.MethodPost && x.IsNavigation()
}

func (g *Gateway) knowsHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.ToLower(strings.TrimSuffix(host, "."))
	if host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return true
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	return slices.ContainsFunc(g.Hosts, func(known string) bool { return known == "*" || strings.EqualFold(known, host) })
}
