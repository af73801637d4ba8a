package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/answers"
)

// A caller that is held, such as an XML-RPC client, knows nothing of the gateway,
// and expects of it what it had from the backend.

// relayCookies passes on the backend's cookies, for the endpoint's path at this
// host. They then come back to no other backend.
func (x *exchange) relayCookies(at target, r call.Record) {
	secure := x.R.TLS != nil || x.R.Header.Get("X-Forwarded-Proto") == "https"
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
		x.W.Header().Add(name, strings.Join(parts[:1+len(attributes)], ";")+"; Path=/"+strings.TrimPrefix(at.base, "/"))
	}
}

// relayRefusal answers with the status that the backend turned a call away with.
func (x *exchange) relayRefusal(e *endpoint.Endpoint, r call.Record) error {
	setCallHeaders(x.W.Header(), r)
	hint := ""
	if challenge := r.Result.Header.Get("Www-Authenticate"); e.Credentials.PassThrough && challenge != "" {
		x.W.Header().Set("Www-Authenticate", challenge)
	} else if r.Status == http.StatusUnauthorized && !e.Credentials.PassThrough {
		hint = "; callers' credentials reach the backend only if the endpoint has credentials.pass_through"
	}
	return httpio.Refusef(r.Status, "the call did not run: %s%s", answers.Cause(r), hint)
}
