package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

func isNotFound(err error) bool { return errors.Is(err, store.ErrNotFound) }

func (x *exchange) post(at place) error {
	e := at.Endpoint
	reference, referenceErr := x.reference()
	token, tokenErr := x.token()
	wait, waitErr := x.wait(e.Wait)
	notBefore, notBeforeErr := x.notBefore()
	if err := errors.Join(referenceErr, tokenErr, waitErr, notBeforeErr); err != nil {
		return badRequest(err)
	}
	if reference == "" && x.r.Header.Get("Notify") != "" {
		return refusef(http.StatusBadRequest, "a POST with Notify needs a Reference")
	}
	body, err := x.readBody()
	if err != nil {
		return err
	}
	sent, err := e.Prepare(endpoint.Request{
		Body: body, Reference: reference, Session: token, Cookie: strings.Join(x.r.Header["Cookie"], "; "), Header: withTrace(x.passed(e), x.r.Header),
		Rule: x.caller.Methods, Now: time.Now(), NotBefore: notBefore,
	})
	if forbidden, ok := errors.AsType[*endpoint.ForbiddenError](err); ok {
		return refusef(http.StatusForbidden, "%v", forbidden)
	} else if err != nil {
		return badRequest(err)
	}
	sent.Key, sent.CredentialsHash = x.key(e, sent.Reference), x.sealOf(e, sent)

	held := format.Of(sent.Format).Synchronous
	r, err := x.submit(e, sent.Record, body, engine.Options{Wait: wait, Hold: held, Supersedes: sent.Supersedes})
	if err != nil {
		return err
	}
	x.echoToken(token, r)
	if held {
		x.relayCookies(at, r)
		if r.Status != 0 {
			return x.relayRefusal(e, r)
		}
	}
	return x.answer(at, r, sent.Format)
}

func (x *exchange) submit(e *endpoint.Endpoint, sent call.Record, body []byte, patience engine.Options) (call.Record, error) {
	r, err := x.Engine.Submit(x.r.Context(), sent, patience)
	if errors.Is(err, engine.ErrMismatch) && e.Repeats(body, r) {
		sent.Fingerprint = r.Fingerprint
		r, err = x.Engine.Submit(x.r.Context(), sent, patience)
	}
	switch {
	case errors.Is(err, call.ErrNoSession):
		x.w.Header().Set("Token", wire.NewToken)
		err = refusef(http.StatusForbidden, "the Token names no session of yours at %s; one ends after 30 idle minutes. Send Token: new", e.Path)
	case errors.Is(err, engine.ErrMismatch):
		err = cmp.Or(checkRepeat(r, sent), errReused(r, sent.Method))
	case err == nil:
		err = checkRepeat(r, sent)
	}
	return r, err
}

func errReused(first call.Record, method string) error {
	what := "the same method with other parameters"
	if first.Method != method {
		what = excerpt.Quote(first.Method)
	}
	return refusef(http.StatusBadRequest, "this Reference was used at %s to call %s; a new call needs a new Reference, and nothing was run",
		first.Accepted.UTC().Format(time.RFC3339), what)
}

func (x *exchange) poll(at place) error {
	reference, referenceErr := x.reference()
	token, tokenErr := x.token()
	wait, waitErr := x.wait(0)
	switch err := errors.Join(referenceErr, tokenErr, waitErr); {
	case err != nil:
		return badRequest(err)
	case reference == "":
		return refusef(http.StatusBadRequest, "a POLL needs a Reference header")
	case x.hasBody():
		return refusef(http.StatusBadRequest, "a POLL has no body: send the call with POST")
	}
	if wait > 0 && token != wire.NewToken {
		x.useSession(token, x.key(at.Endpoint, "")) // so that it does not end during the wait
	}
	r, err := x.lookUp(at.Endpoint, reference, wait)
	if isNotFound(err) {
		return errUnknownReference(http.StatusBadRequest, at.Endpoint)
	} else if err != nil {
		return err
	}
	x.echoToken(token, r)
	to := r.Format
	if x.prefers(format.Of(to).ContentType, format.Of(call.JSON).ContentType) == 1 {
		to = call.JSON
	}
	return x.answer(at, r, to)
}

func errUnknownReference(status int, e *endpoint.Endpoint) error {
	return refusef(status, "%s knows no call with this Reference: none arrived, or it is too old to be remembered", e.Path)
}

// useSession returns the Token of a session that is alive, or "".
func (x *exchange) useSession(token string, key call.Key) string {
	if token == "" {
		return ""
	}
	if token, err := x.Engine.UseSession(x.r.Context(), token, key); err == nil {
		return token
	}
	return ""
}

// echoToken answers a request's Token. A dead one is left out, and keeps nobody
// from the answer of a call that exists.
func (x *exchange) echoToken(token string, r call.Record) {
	if token == wire.NewToken && r.Session != "" {
		token = r.Session
	}
	token = x.useSession(token, r.Key)
	if token != "" {
		x.w.Header().Set("Token", wire.FormatToken(token))
	}
}

func setCallHeaders(header http.Header, r call.Record) {
	header.Set("Call-State", r.State.String())
	if r.Reference != "" {
		header.Set("Reference", r.Reference)
	}
}

func (x *exchange) aboutCall(r call.Record) { setCallHeaders(x.w.Header(), r) }

// answer sends 200 for a final call, and 202 for any other.
func (x *exchange) answer(at place, r call.Record, to call.Format) error {
	x.aboutCall(r)
	if !r.State.Final() {
		doing := x.progress(r)
		x.setRetryAfter(x.Engine.RetryAfter(r))
		x.w.Header().Set("Location", at.base+callsPath+escapeSegment(r.Reference))
		x.w.Header().Set("Progress", doing)
		x.sendText(http.StatusAccepted, fmt.Sprintf("The call is %s. For its answer, send POLL with the header Reference: %s%s", doing, r.Reference, x.promiseCallback(r)))
		return nil
	}
	body, err := endpoint.Answer(r, to)
	if err == nil {
		x.send(http.StatusOK, format.Of(to).ContentType, body)
	}
	return err
}

// progress says what an unfinished call is doing, and why.
func (x *exchange) progress(r call.Record) string {
	detail := x.Engine.Progress(r.Key)
	if r.State == call.Queued {
		if r.Attempt == 0 && r.Due.After(time.Now()) {
			return "scheduled for " + r.Due.UTC().Format(time.RFC3339)
		}
		detail = cmp.Or(x.Engine.Outage(r.Endpoint), r.Cause)
	}
	if detail == "" {
		return r.State.String()
	}
	return r.State.String() + ": " + detail
}
