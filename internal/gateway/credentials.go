package gateway

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
)

// passed returns all that a request brings which might go on to the backend.
func (x *exchange) passed(e *endpoint.Endpoint) endpoint.Passed {
	passed := endpoint.Passed{
		Authorization: x.backendCredentials(e),
		Cookie:        strings.Join(x.R.Header["Cookie"], "; "),
		Query:         x.R.URL.RawQuery,
	}
	for _, name := range e.PassHeaders {
		passed.Fields = passed.Fields.With(name, strings.Join(x.R.Header[name], ", "))
	}
	return passed
}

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

// Where callers are anonymous, only the backend's credentials tell them apart. So a
// call keeps a hash of those: without it, whoever guessed the Reference could read the answer.

// callerCredentials is what a request shows, to be taken for the caller that made a call.
type callerCredentials struct {
	endpoint.Passed
	// repeats is true of a request that has the call in it, and not only its Reference.
	repeats bool
	// guarded is true if a guard named the call, for a caller that never polls. Its
	// cookies and its session then count too, and only a repeat may read the answer.
	guarded bool
	session string
}

// repeatsOnly starts the hash of a guarded call. It is stored.
const repeatsOnly = "post "

func (x *exchange) credentialsOfRepeat(sent *endpoint.Prepared) callerCredentials {
	guarded := sent.Guard != nil && format.Of(sent.Format).Synchronous
	return callerCredentials{Passed: sent.Passed, repeats: true, guarded: guarded, session: sent.Session}
}

func (x *exchange) credentialsOfLookUp(e *endpoint.Endpoint) callerCredentials {
	passed := x.passed(e)
	if !e.PassesQuery(x.Caller.Methods) {
		passed.Query = ""
	}
	return callerCredentials{Passed: passed}
}

// hashCredentials returns the hash that a new call keeps. It is "" for a caller that is identified, or that brings nothing.
func (x *exchange) hashCredentials(e *endpoint.Endpoint, c callerCredentials) string {
	if !x.anonymous() {
		return ""
	}
	prefix := ""
	credentials := c.Authorization
	if c.guarded {
		prefix = repeatsOnly
		credentials += c.Cookie + c.session
	}
	if extras := c.Extras(); extras != "" {
		credentials += "\n" + string(extras)
	}
	if credentials == "" {
		return prefix
	}
	return prefix + e.HashCredentials(credentials)
}

// isCaller reports whether a request has the credentials that made a call, or others
// that the backend has accepted for its user.
func (x *exchange) isCaller(e *endpoint.Endpoint, r *call.Record, c callerCredentials) bool {
	stored, onlyForRepeats := strings.CutPrefix(r.CredentialsHash, repeatsOnly)
	switch {
	case r.CredentialsHash == "" || !x.anonymous():
		return true
	case onlyForRepeats && !c.repeats:
		return false
	case r.User != "" && r.User == x.checkedUser:
		return true
	}
	matches := func(c callerCredentials) bool {
		return strings.TrimPrefix(x.hashCredentials(e, c), repeatsOnly) == stored
	}
	// A request may bring more than the call was made with, such as a query that was not passed then.
	withoutQuery := c
	withoutQuery.Query = ""
	withoutExtras := withoutQuery
	withoutExtras.Fields = ""
	return matches(c) || matches(withoutQuery) || matches(withoutExtras)
}

// mayRead is for a live resource, which names a call without repeating it.
func (x *exchange) mayRead(e *endpoint.Endpoint, r *call.Record) bool {
	return x.isCaller(e, r, x.credentialsOfLookUp(e))
}

const otherCredentials = "the call with this Reference is answered only to the caller that made it, " +
	"and this request has other credentials"

var errOtherCredentials = httpio.Refusef(http.StatusForbidden, otherCredentials)

// checkCaller refuses a request about another caller's call. One that names the
// call's user with new credentials, as after a new login, passes if the backend accepts those.
func (x *exchange) checkCaller(e *endpoint.Endpoint, r *call.Record, c callerCredentials) error {
	if x.isCaller(e, r, c) {
		return nil
	}
	user := e.User(c.Authorization)
	sameUser := user != "" && user == r.User
	switch {
	case !e.Credentials.PassThrough, !sameUser && c.Authorization != "":
		return errOtherCredentials
	case strings.HasPrefix(r.CredentialsHash, repeatsOnly) && !c.repeats:
		return errOtherCredentials
	case x.Engine.Paused(e.Path):
		return errCannotCheck(x.Engine.Outage(e.Path))
	case !sameUser: // many clients send their password only when they are asked for it
		return x.explainCheck(e.Challenge(x.R.Context(), c.Passed))
	}
	if err := e.CheckCredentials(x.R.Context(), c.Passed); err != nil {
		return x.explainCheck(err)
	}
	x.checkedUser = user
	return nil
}

// checkRepeat is checkCaller for a POST. With another query or other passed headers, it may be meant for another
// database, where the call has not run, or be a true repeat. So it is neither answered nor run.
func (x *exchange) checkRepeat(e *endpoint.Endpoint, r *call.Record, c callerCredentials) error {
	if err := x.checkCaller(e, r, c); err != nil {
		return err
	}
	if r.ExtrasHash == "" || r.ExtrasHash == hashExtras(e, c.Passed) {
		return nil
	}
	return httpio.Refusef(http.StatusForbidden, "this call was first made with another query or other passed headers, "+
		"so its answer may not hold for these; if they choose a database, give each an endpoint of its own")
}

// hashExtras is stored. It is never "".
func hashExtras(e *endpoint.Endpoint, passed endpoint.Passed) string {
	if passed.Extras() == "" {
		return "-"
	}
	return e.HashCredentials(string(passed.Extras()))
}

// challengeEmptyPost refuses a POST that has neither a body nor credentials with the backend's
// challenge, if it gives one. That is how libcurl asks for a Digest nonce before it sends its call.
func (x *exchange) challengeEmptyPost(e *endpoint.Endpoint) error {
	if x.R.ContentLength != 0 || !e.Credentials.PassThrough || x.backendCredentials(e) != "" || x.Engine.Paused(e.Path) {
		return nil
	}
	err := e.Challenge(x.R.Context(), x.credentialsOfLookUp(e).Passed)
	rejected, isRejected := errors.AsType[*endpoint.RejectedError](err)
	if !isRejected || rejected.Status != http.StatusUnauthorized {
		return nil
	}
	x.relayFields(rejected.Result.Header, "Www-Authenticate")
	return httpio.Refusef(http.StatusUnauthorized, "this endpoint needs the backend's credentials, and a call")
}

// explainCheck refuses a request whose credentials the backend has not accepted. err is nil if it gave no challenge.
func (x *exchange) explainCheck(err error) error {
	rejected, isRejected := errors.AsType[*endpoint.RejectedError](err)
	switch {
	case err == nil:
		return errOtherCredentials
	case isRejected && rejected.Status == http.StatusUnauthorized:
		x.relayFields(rejected.Result.Header, "Www-Authenticate")
		return httpio.Refusef(http.StatusUnauthorized, "%s: %v", otherCredentials, err)
	case isRejected, errors.Is(err, endpoint.ErrNoCheck), errors.Is(err, endpoint.ErrOpenCheck):
		return httpio.Refusef(http.StatusForbidden, "%s: %v", otherCredentials, err)
	}
	return errCannotCheck(err.Error())
}

func errCannotCheck(cause string) error {
	return &engine.Unavailable{
		Cause: "this request has other credentials than its call was made with, " +
			"and the backend cannot be asked about them: " + cause,
		RetryAfter: 5 * time.Second,
	}
}
