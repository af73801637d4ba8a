package gateway

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/format"
)

// identify sets the caller. Where nobody is identified, all callers are the one
// client that has no name.
func (x *exchange) identify() (err error) {
	if x.Identify == nil {
		x.caller.Admin = !x.Anywhere && (x.AnonymousAdmin || x.isLocal())
		return nil
	}
	x.caller, err = x.Identify(x.r)
	if err != nil {
		return refusef(http.StatusForbidden, "%v", err)
	}
	return nil
}

// isLocal reports whether the caller is on this machine, and not behind a proxy that is.
func (x *exchange) isLocal() bool {
	from, _ := netip.ParseAddrPort(x.r.RemoteAddr)
	h := x.r.Header
	return from.Addr().IsLoopback() && len(h["Forwarded"])+len(h["X-Forwarded-For"])+len(h["X-Real-Ip"])+len(h["Via"]) == 0
}

// key names one of the caller's calls.
func (x *exchange) key(e *endpoint.Endpoint, reference string) call.Key {
	return call.Key{Client: x.caller.Name, Endpoint: e.Path, Reference: reference}
}

// backendCredentials returns what the caller brings for the backend. A key of
// the gateway's is never that.
func (x *exchange) backendCredentials(e *endpoint.Endpoint) string {
	credentials := x.r.Header.Get("Backend-Authorization")
	switch {
	case !e.PassCredentials:
		return ""
	case credentials == "" && !x.caller.ByKey:
		return x.r.Header.Get("Authorization")
	}
	return credentials
}

// passed returns the headers that go on to the backend.
func (x *exchange) passed(e *endpoint.Endpoint) (header call.Header) {
	return header.With("Authorization", x.backendCredentials(e))
}

// postOnly starts the seal of a call that only a repeat of it may read: the
// gateway made its Reference from a parameter, and its caller never polls.
const postOnly = "post "

// seal guards a call that only the backend's credentials protect. Without it,
// whoever guessed the Reference could read the answer.
func (x *exchange) seal(e *endpoint.Endpoint, cookie string) string {
	if credentials := x.backendCredentials(e) + cookie; credentials != "" && x.Identify == nil {
		return e.Seal(credentials)
	}
	return ""
}

func (x *exchange) sealOf(e *endpoint.Endpoint, sent endpoint.Prepared) string {
	if sent.Supersedes != nil && x.Identify == nil && format.Of(sent.Format).Synchronous {
		return postOnly + x.seal(e, sent.Request.Header.Get("Cookie")+sent.Session)
	}
	return x.seal(e, "")
}

var errSealed = refusef(http.StatusForbidden, "the call with this Reference is answered only to the caller that made it, and this request has other credentials")

func checkRepeat(first, repeat call.Record) error {
	if first.CredentialsHash != "" && strings.TrimPrefix(first.CredentialsHash, postOnly) != strings.TrimPrefix(repeat.CredentialsHash, postOnly) {
		return errSealed
	}
	return nil
}

func (x *exchange) mayRead(e *endpoint.Endpoint, r call.Record) bool {
	return r.CredentialsHash == "" || x.Identify != nil || r.CredentialsHash == x.seal(e, "")
}

// lookUp returns one of the caller's calls, once it is final or the wait has passed.
func (x *exchange) lookUp(e *endpoint.Endpoint, reference string, wait time.Duration) (call.Record, error) {
	r, err := x.Engine.Await(x.r.Context(), x.key(e, reference), wait)
	if err == nil && !x.mayRead(e, r) {
		err = errSealed
	}
	return r, err
}
