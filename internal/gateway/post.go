package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/internal/watch/compare"
	"github.com/srgpd/srgpd/xpc"
)

// post serves a call. It is in two halves so that a caller who waits holds no copy of its request.
func (x *exchange) post(at target) error {
	if err := x.challengeEmptyPost(at.Endpoint); err != nil {
		return err
	}
	request, wait, err := x.readRequest(at)
	if err != nil {
		return err
	}
	if request.Method == "" && format.IsBatch(request.Body) {
		return x.postBatch(at, request, wait)
	}
	accepted, err := x.accept(at.Endpoint, request, wait)
	if err != nil {
		return err
	}
	x.Room.Keep(len(accepted.Record.Result.Body))
	if err := x.await(at.Endpoint, &accepted); err != nil {
		return err
	}

	r := &accepted.Record
	x.echoToken(accepted.token, r)
	if format.Of(accepted.format).Synchronous {
		return x.answerSynchronous(at, r, accepted)
	}
	return x.answer(at, r, accepted.format, accepted.id, http.StatusOK)
}

// acceptedCall is a call in the engine's hands, and what its answer needs of the request.
type acceptedCall struct {
	*engine.Pending
	format      call.Format
	id          []byte
	token       string
	credentials callerCredentials
	// comparison is nil for most calls.
	comparison *compare.Job
}

// await returns when a caller's wait ends. Another caller's call may have replaced its own by then.
func (x *exchange) await(e *endpoint.Endpoint, accepted *acceptedCall) error {
	if !accepted.Record.State.Final() && x.Room.Park() {
		defer x.Room.Unpark()
	}
	checked := accepted.Record.Accepted
	err := accepted.Wait(x.Context())
	if _, withdrawn := errors.AsType[*engine.Unavailable](err); withdrawn {
		x.Usage.Withdrawn(&accepted.Record)
	}
	if err != nil {
		return err
	}
	if accepted.Record.Accepted.Equal(checked) {
		if accepted.comparison != nil {
			accepted.comparison.Answered = accepted.Record
		}
		return nil
	}
	return x.checkRepeat(e, &accepted.Record, accepted.credentials)
}

// accept hands a call to the engine.
func (x *exchange) accept(e *endpoint.Endpoint, request endpoint.Request, wait time.Duration) (acceptedCall, error) {
	sent, err := e.Prepare(request)
	err = x.notePrepared(e, sent, err)
	var accepted acceptedCall
	if err == nil {
		accepted, err = x.submit(e, request, sent, wait)
	}
	x.countCall(sent, err != nil)
	return accepted, err
}

func (x *exchange) submit(
	e *endpoint.Endpoint, request endpoint.Request, sent *endpoint.Prepared, wait time.Duration,
) (_ acceptedCall, err error) {
	credentials := x.credentialsOfRepeat(sent)
	sent.Client = x.Caller.Name
	sent.CredentialsHash = x.hashCredentials(e, credentials)
	if sent.Guard != nil || sent.Passed.Extras() != "" {
		sent.ExtrasHash = hashExtras(e, sent.Passed)
	}
	sent.Reference, err = x.storedReference(sent)
	if err != nil {
		return acceptedCall{}, err
	}

	options := engine.Options{Wait: wait, Hold: format.Of(sent.Format).Synchronous, Supersedes: sent.Supersedes}
	options.BatchBegan = x.batchBegan
	options.Keep = request.InBatch && sent.Notification
	pending, err := x.Engine.Accept(x.Context(), sent.Record, options)
	if errors.Is(err, engine.ErrMismatch) && e.Repeats(request, pending.Record) {
		sent.Fingerprint = pending.Record.Fingerprint
		pending, err = x.Engine.Accept(x.Context(), sent.Record, options)
	}
	if errors.Is(err, engine.ErrMismatch) { // only the call's own caller may learn what it was
		if err := x.checkCaller(e, &pending.Record, credentials); err != nil {
			return acceptedCall{}, err
		}
	}
	if err != nil {
		return acceptedCall{}, x.explainRefusal(err, &sent.Record, &pending.Record)
	}
	if err := x.checkRepeat(e, &pending.Record, credentials); err != nil { // the call may be another caller's
		pending.Leave()
		return acceptedCall{}, err
	}
	comparison := x.beginComparison(sent, &pending.Record)
	return acceptedCall{pending, sent.Format, sent.ID, request.Session, credentials, comparison}, nil
}

// readRequest reads a POST's headers and body.
func (x *exchange) readRequest(at target) (_ endpoint.Request, wait time.Duration, _ error) {
	h, err := x.readHeaders(at.Wait)
	notBefore, notBeforeErr := x.notBefore(x.Engine.Clock())
	orderKey, orderKeyErr := x.orderKey()
	if err := errors.Join(err, notBeforeErr, orderKeyErr); err != nil {
		return endpoint.Request{}, 0, httpio.BadRequest(err)
	}
	if h.reference == "" && x.R.Header.Get("Notify") != "" {
		return endpoint.Request{}, 0, httpio.Refusef(http.StatusBadRequest, "a POST with Notify needs a Reference")
	}
	body, err := x.readCall(at)
	request := endpoint.Request{
		Body:        body,
		ContentType: x.R.Header.Get("Content-Type"),
		Method:      at.method(),
		Reference:   h.reference,
		Session:     h.token,
		OrderKey:    orderKey,
		Passed:      x.passed(at.Endpoint),
		Trace:       traceOf(x.R.Header),
		Rule:        x.Caller.Methods,
		Now:         x.Engine.Clock().Now(),
		NotBefore:   notBefore,
		Describer:   x,
	}
	return request, h.wait, err
}

// notePrepared takes in what the endpoint has made of a request, and logs what its caller will not be told.
func (x *exchange) notePrepared(e *endpoint.Endpoint, sent *endpoint.Prepared, err error) error {
	x.Synchronous = format.Of(sent.Format).Synchronous || err != nil && x.Synchronous
	if format.Of(sent.Format).RequestIDs {
		x.asked = &askedCall{sent.Format, e.Style(), sent.ID, sent.Notification, codeOf(err)}
	}
	if err != nil {
		return x.explainBadCall(err)
	}
	if sent.DroppedQuery {
		x.warn(x.notices.droppedQuery, "method", sent.Method)
	}
	if sent.Guard != nil && sent.Guard.Fallback != nil {
		x.warn(x.notices.fallback, "reference", sent.Reference, "cause", sent.Guard.Fallback.Error())
	}
	return nil
}

// explainBadCall words an error of the endpoint's.
func (x *exchange) explainBadCall(err error) error {
	if _, ok := errors.AsType[*engine.Unavailable](err); ok {
		return err
	}
	if _, ok := errors.AsType[*endpoint.ForbiddenError](err); ok {
		return httpio.Refusef(http.StatusForbidden, "%v", err)
	}
	if _, ok := errors.AsType[*endpoint.TooLargeError](err); ok {
		return x.TooLarge("%v", err)
	}
	message, ok := errors.AsType[*endpoint.MessageError](err)
	switch {
	case !ok:
		return httpio.BadRequest(err)
	case errors.Is(err, xpc.ErrTooLarge):
		return redacted{x.TooLarge("%v", err), message.Redacted()}
	}
	return redacted{httpio.BadRequest(err), message.Redacted()}
}

// explainRefusal words an error of the engine's. first is the call that has the Reference, if that is the trouble.
func (x *exchange) explainRefusal(err error, sent, first *call.Record) error {
	if errors.Is(err, call.ErrNoSession) {
		x.W.Header().Set("Token", wire.NewToken)
		return httpio.Refusef(http.StatusForbidden,
			"the Token names no session of yours at %s; one ends after 30 idle minutes. Send Token: new", sent.Endpoint)
	}
	if !errors.Is(err, engine.ErrMismatch) {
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
