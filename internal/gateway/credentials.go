package gateway

import (
	"net/http"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
)

// backendCredentials returns what the caller brings for the backend. A key of
// the gateway's is never that.
func (x *exchange) backendCredentials(e *endpoint.Endpoint) string {
	if !e.Credentials.PassThrough {
		return ""
	}
	credentials := x.R.Header.Get("Backend-Authorization")
	if credentials == "" && !x.Caller.ByKey {
		return x.R.Header.Get("Authorization")
	}
	return credentials
}

// passedHeader returns the headers that go on to the backend.
func (x *exchange) passedHeader(e *endpoint.Endpoint) call.Header {
	return call.Header("").With("Authorization", x.backendCredentials(e))
}

// Where callers are anonymous, only the backend's credentials tell them apart. So a
// call keeps a hash of those: without it, whoever guessed the Reference could read the answer.

// repeatsOnly starts the hash of a call that only a repeat of it may read: a guard
// made its Reference from a parameter, and its caller never polls. It is stored.
const repeatsOnly = "post "

var errOtherCredentials = httpio.Refusef(http.StatusForbidden,
	"the call with this Reference is answered only to the caller that made it, and this request has other credentials")

// hashCredentials returns "" for a caller that is identified, or that brings none.
func (x *exchange) hashCredentials(e *endpoint.Endpoint, cookie string) string {
	credentials := x.backendCredentials(e) + cookie
	if credentials == "" || !x.anonymous() {
		return ""
	}
	return e.HashCredentials(credentials)
}

// credentialsHashOf returns the hash that a new call keeps.
func (x *exchange) credentialsHashOf(e *endpoint.Endpoint, sent endpoint.Prepared) string {
	guarded := sent.Supersedes != nil
	if guarded && x.anonymous() && format.Of(sent.Format).Synchronous {
		return repeatsOnly + x.hashCredentials(e, sent.Request.Header.Get("Cookie")+sent.Session)
	}
	return x.hashCredentials(e, "")
}

// checkRepeat refuses the answer of a call to a repeat whose credentials have another hash.
func checkRepeat(first call.Record, hash string) error {
	same := strings.TrimPrefix(first.CredentialsHash, repeatsOnly) == strings.TrimPrefix(hash, repeatsOnly)
	if first.CredentialsHash != "" && !same {
		return errOtherCredentials
	}
	return nil
}

// mayRead is for a request that names a call without repeating it.
func (x *exchange) mayRead(e *endpoint.Endpoint, r call.Record) bool {
	return r.CredentialsHash == "" || !x.anonymous() || r.CredentialsHash == x.hashCredentials(e, "")
}
