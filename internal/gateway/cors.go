package gateway

import (
	"net/http"
	"slices"

	"github.com/srgpd/srgpd/internal/gateway/proxy"
)

// A page whose origin is listed may do what any caller may. It is never an operator, though its
// browser is on this machine or it has an admin's key, and it is not sent the browser's credentials.

// admitPage gives the headers of CORS to a request from a page elsewhere, if its origin is listed and
// the route is one for callers. It reports whether it did.
func (x *exchange) admitPage(at target) bool {
	if len(x.Origins) == 0 {
		return false
	}
	header := x.W.Header()
	header.Add("Vary", "Origin")
	origin := x.R.Header.Get("Origin")
	if !slices.Contains(x.Origins, origin) || !x.isCrossOrigin() || !x.isForCallers(at) {
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "*")
	return true
}

// isCrossOrigin is true of any request that a page elsewhere has made, a GET too.
func (x *exchange) isCrossOrigin() bool {
	asPost := &http.Request{Method: http.MethodPost, Host: x.R.Host, URL: x.R.URL, Header: x.R.Header}
	return new(http.CrossOriginProtection).Check(asPost) != nil
}

// isForCallers lists what is open below /_/, so that a new route there is closed. A batch
// is not among them, since its parts do not say where they came from.
func (x *exchange) isForCallers(at target) bool {
	switch {
	case at.own != "":
		return at.own == "live.js" || at.own == "multi" && at.rest == ""
	case at.Endpoint != nil:
		return true
	}
	return proxy.Find(x.Proxies, x.R.URL.EscapedPath()) == nil // it may be an endpoint that has been removed
}

func (x *exchange) isPreflight() bool {
	return x.R.Method == http.MethodOptions && x.R.Header.Get("Access-Control-Request-Method") != ""
}

// answerPreflight allows any header, since an endpoint may pass any on. The request that follows is checked again.
func (x *exchange) answerPreflight() error {
	header := x.W.Header()
	header.Set("Access-Control-Allow-Methods", "GET, HEAD, POST, POLL, DELETE")
	header["Access-Control-Allow-Headers"] = x.R.Header["Access-Control-Request-Headers"]
	header.Set("Access-Control-Max-Age", "7200")
	x.W.WriteHeader(http.StatusNoContent)
	return nil
}
