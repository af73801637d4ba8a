package gateway

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
)

// A synchronous caller, such as an XML-RPC client, knows nothing of the gateway,
// and expects of it what it had from the backend.

// answerSynchronous sends a final call under the status that the backend gave it.
func (x *exchange) answerSynchronous(at target, r *call.Record, accepted acceptedCall) error {
	x.relayCookies(at, r)
	switch {
	case r.Status != 0 && r.State == call.Undelivered:
		return x.relayRefusal(at.Endpoint, r)
	case x.asked != nil && x.asked.notification:
		setCallHeaders(x.W.Header(), r)
		x.W.WriteHeader(http.StatusNoContent)
		return nil
	case r.Status == 0 || r.State == call.Expired || !expectsStatus(accepted.format, r):
		return x.answer(at, r, accepted.format, accepted.id, http.StatusOK)
	}
	x.relayFields(r.Result.Header, "Location", "Retry-After", "Www-Authenticate")
	return x.answer(at, r, accepted.format, accepted.id, r.Status)
}

// expectsStatus is false between JSON-RPC and any other format. Its servers often send an error under
// a status such as 400, under which an XML-RPC client would not look for a fault.
func expectsStatus(caller call.Format, r *call.Record) bool {
	return r.State != call.Done || format.Of(caller).RequestIDs == format.Of(r.Result.Format).RequestIDs
}

// relayCookies passes on the backend's cookies, for the endpoint's path at this
// host. They then come back to no other backend.
func (x *exchange) relayCookies(at target, r *call.Record) {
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

// relayRefusal answers as the backend did when it turned a call away.
func (x *exchange) relayRefusal(e *endpoint.Endpoint, r *call.Record) error {
	setCallHeaders(x.W.Header(), r)
	cause := "the call did not run: " + answers.Cause(r)
	if r.Status == http.StatusUnauthorized && !e.Credentials.PassThrough {
		// The challenge is to the gateway. A caller that answered it would not be heard.
		const hint = "; callers' credentials reach the backend only if the endpoint has credentials.pass_through"
		return redacted{httpio.Refusef(r.Status, "%s%s", cause, hint), r.Cause + hint}
	}
	x.relayFields(r.Result.Header, "Location", "Retry-After", "Www-Authenticate")
	if x.Refused != nil {
		x.Refused(r.Status)
	}
	if r.RefusalBody == "" {
		x.SendText(r.Status, cause)
		return nil
	}
	x.W.Header().Set("Content-Security-Policy", "sandbox") // the page is the backend's, and the origin the console's
	x.Send(r.Status, cmp.Or(r.Result.Header.Get("Content-Type"), "text/plain"), []byte(r.RefusalBody))
	return nil
}

// relayFields passes on some of the backend's headers.
func (x *exchange) relayFields(from call.Header, names ...string) {
	for name, value := range from.All() {
		if slices.Contains(names, name) {
			x.W.Header().Add(name, value)
		}
	}
}
