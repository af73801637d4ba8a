package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
)

// An XML-RPC client knows nothing of the gateway, and expects of it what it had
// from the backend.

// relayCookies passes on the backend's cookies, for the endpoint's path at this
// host. They then come back to no other backend.
func (x *exchange) relayCookies(at place, r call.Record) {
	secure := x.r.TLS != nil || x.r.Header.Get("X-Forwarded-Proto") == "https"
	for name, cookie := range r.Result.Header.All() {
		if name != "Set-Cookie" {
			continue
		}
		parts := strings.Split(cookie, ";")
		attributes := slices.DeleteFunc(parts[1:], func(attribute string) bool {
			name, _, _ := strings.Cut(strings.ToLower(attribute), "=")
			name = strings.TrimSpace(name)
			return name == "domain" || name == "path" || name == "secure" && !secure
		})
		x.w.Header().Add(name, strings.Join(parts[:1+len(attributes)], ";")+"; Path=/"+strings.TrimPrefix(at.base, "/"))
	}
}

// relayRefusal answers with the status that the backend turned a call away with.
func (x *exchange) relayRefusal(e *endpoint.Endpoint, r call.Record) error {
	x.aboutCall(r)
	hint := ""
	if challenge := r.Result.Header.Get("Www-Authenticate"); e.PassCredentials && challenge != "" {
		x.w.Header().Set("Www-Authenticate", challenge)
	} else if r.Status == http.StatusUnauthorized && !e.PassCredentials {
		hint = "; callers' credentials reach the backend only if the endpoint has credentials.pass_through"
	}
	return refusef(r.Status, "the call did not run: %s%s", endpoint.Cause(r), hint)
}
