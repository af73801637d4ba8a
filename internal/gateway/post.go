package gateway

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// post serves a call. It is in two halves so that a caller who waits holds no copy of its request.
func (x *exchange) post(at target) error {
	accepted, err := x.accept(at.Endpoint)
	if err != nil {
		return err
	}
	r, err := accepted.Wait(x.R.Context())
	if err != nil {
		return err
	}
	if err := checkRepeat(r, accepted.credentialsHash); err != nil {
		return err
	}

	x.echoToken(accepted.token, r)
	if format.Of(accepted.format).Synchronous {
		x.relayCookies(at, r)
		if r.Status != 0 {
			return x.relayRefusal(at.Endpoint, r)
		}
	}
	return x.answer(at, r, accepted.format, accepted.id)
}

// acceptedCall is a call in the engine's hands, and what its answer needs of the request.
type acceptedCall struct {
	engine.Pending
	format                 call.Format
	id                     []byte
	token, credentialsHash string
}

// accept reads a call, and hands it to the engine.
func (x *exchange) accept(e *endpoint.Endpoint) (acceptedCall, error) {
	h, err := x.readHeaders(e.Wait)
	notBefore, notBeforeErr := x.notBefore()
	if err := errors.Join(err, notBeforeErr); err != nil {
		return acceptedCall{}, httpio.BadRequest(err)
	}
	if h.reference == "" && x.R.Header.Get("Notify") != "" {
		return acceptedCall{}, httpio.Refusef(http.StatusBadRequest, "a POST with Notify needs a Reference")
	}
	body, err := x.ReadBody()
	if err != nil {
		return acceptedCall{}, err
	}

	sent, err := e.Prepare(endpoint.Request{
		Body:      body,
		Reference: h.reference,
		Session:   h.token,
		Cookie:    strings.Join(x.R.Header["Cookie"], "; "),
		Header:    withTrace(x.passedHeader(e), x.R.Header),
		Rule:      x.Caller.Methods,
		Now:       time.Now(),
		NotBefore: notBefore,
	})
	if forbidden, ok := errors.AsType[*endpoint.ForbiddenError](err); ok {
		return acceptedCall{}, httpio.Refusef(http.StatusForbidden, "%v", forbidden)
	} else if err != nil {
		return acceptedCall{}, httpio.BadRequest(err)
	}
	sent.Client = x.Caller.Name
	sent.CredentialsHash = x.credentialsHashOf(e, sent)

	options := engine.Options{Wait: h.wait, Hold: format.Of(sent.Format).Synchronous, Supersedes: sent.Supersedes}
	pending, err := x.Engine.Accept(x.R.Context(), sent.Record, options)
	if errors.Is(err, engine.ErrMismatch) && e.Repeats(body, pending.Record) {
		sent.Fingerprint = pending.Record.Fingerprint
		pending, err = x.Engine.Accept(x.R.Context(), sent.Record, options)
	}
	if err != nil {
		return acceptedCall{}, x.explainRefusal(err, sent.Record, pending.Record)
	}
	return acceptedCall{pending, sent.Format, sent.ID, h.token, sent.CredentialsHash}, nil
}

// explainRefusal words an error of the engine's. first is the call that has the Reference, if that is the trouble.
func (x *exchange) explainRefusal(err error, sent, first call.Record) error {
	if errors.Is(err, call.ErrNoSession) {
		x.W.Header().Set("Token", wire.NewToken)
		return httpio.Refusef(http.StatusForbidden,
			"the Token names no session of yours at %s; one ends after 30 idle minutes. Send Token: new", sent.Endpoint)
	}
	if !errors.Is(err, engine.ErrMismatch) {
		return err
	}
	if err := checkRepeat(first, sent.CredentialsHash); err != nil {
		return err
	}
	what := "the same method with other parameters"
	if first.Method != sent.Method {
		what = excerpt.Quote(first.Method)
	}
	return httpio.Refusef(http.StatusBadRequest,
		"this Reference was used at %s to call %s; a new call needs a new Reference, and nothing was run",
		first.Accepted.UTC().Format(time.RFC3339), what)
}
