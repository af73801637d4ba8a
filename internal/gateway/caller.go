package gateway

import (
	"net/http"
	"net/netip"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// identify sets the caller. One that is refused stays the zero Caller, which has no rights.
func (x *exchange) identify() error {
	if x.anonymous() {
		x.Caller.Admin = !x.Anywhere && (x.AnonymousAdmin || x.isLocal())
		return nil
	}
	caller, err := x.Identify(x.R)
	if err != nil {
		return httpio.Refusef(http.StatusForbidden, "%v", err)
	}
	x.Caller = caller
	return nil
}

// isLocal reports whether the caller is on this machine, and not behind a proxy that is.
func (x *exchange) isLocal() bool {
	for _, name := range [...]string{"Forwarded", "X-Forwarded-For", "X-Real-Ip", "Via"} {
		if len(x.R.Header[name]) > 0 {
			return false
		}
	}
	from, _ := netip.ParseAddrPort(x.R.RemoteAddr)
	return from.Addr().IsLoopback()
}

// key names one of the caller's calls.
func (x *exchange) key(e *endpoint.Endpoint, reference string) call.Key {
	return call.Key{Client: x.Caller.Name, Endpoint: e.Path, Reference: reference}
}
