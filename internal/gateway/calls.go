package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/internal/store"
)

func isNotFound(err error) bool { return errors.Is(err, store.ErrNotFound) }

// key names one of the caller's calls. With no clients configured, all callers
// are the one client that has no name.
func (x *exchange) key(e *endpoint.Endpoint, reference string) call.Key {
	return call.Key{Endpoint: e.Path, Reference: reference}
}

func (x *exchange) post(e *endpoint.Endpoint) error {
	reference, referenceErr := x.reference()
	wait, waitErr := x.wait(e.Wait)
	notBefore, notBeforeErr := x.notBefore()
	if err := errors.Join(referenceErr, waitErr, notBeforeErr); err != nil {
		return badRequest(err)
	}
	if reference == "" && x.r.Header.Get("Notify") != "" {
		return refusef(http.StatusBadRequest, "a POST with Notify needs a Reference")
	}
	body, err := x.readBody()
	if err != nil {
		return err
	}
	r, err := e.Prepare(body, time.Now(), notBefore)
	if err != nil {
		return badRequest(err)
	}
	r.Key = x.key(e, reference)

	callerFormat, method := r.Format, r.Method
	held := format.Of(callerFormat).Synchronous
	r, err = x.Engine.Submit(x.r.Context(), r, engine.Patience{Wait: wait, Hold: held})
	switch {
	case errors.Is(err, engine.ErrMismatch):
		return errReused(r, method)
	case err != nil:
		return err
	case held && r.Status != 0:
		// An XML-RPC client has always had this status from the backend, and acts on it.
		x.aboutCall(r)
		return refusef(r.Status, "the call did not run: %s", r.Cause)
	}
	return x.answer(e, r, callerFormat)
}

func errReused(first call.Record, method string) error {
	what := "the same method with other parameters"
	if first.Method != method {
		what = excerpt.Quote(first.Method)
	}
	return refusef(http.StatusBadRequest, "this Reference was used at %s to call %s; a new call needs a new Reference, and nothing was run",
		first.Accepted.UTC().Format(time.RFC3339), what)
}

func (x *exchange) poll(e *endpoint.Endpoint) error {
	reference, referenceErr := x.reference()
	wait, waitErr := x.wait(0)
	switch err := errors.Join(referenceErr, waitErr); {
	case err != nil:
		return badRequest(err)
	case reference == "":
		return refusef(http.StatusBadRequest, "a POLL needs a Reference header")
	case x.hasBody():
		return refusef(http.StatusBadRequest, "a POLL has no body: send the call with POST")
	}
	r, err := x.Engine.Await(x.r.Context(), x.key(e, reference), wait)
	if isNotFound(err) {
		return errUnknownReference(http.StatusBadRequest, e)
	} else if err != nil {
		return err
	}
	to := r.Format
	if x.prefers(format.Of(to).ContentType, format.Of(call.JSON).ContentType) == 1 {
		to = call.JSON
	}
	return x.answer(e, r, to)
}

func errUnknownReference(status int, e *endpoint.Endpoint) error {
	return refusef(status, "%s knows no call with this Reference: none arrived, or it is too old to be remembered", e.Path)
}

func (x *exchange) aboutCall(r call.Record) {
	x.w.Header().Set("Call-State", r.State.String())
	if r.Reference != "" {
		x.w.Header().Set("Reference", r.Reference)
	}
}

// answer sends 200 for a final call, and 202 for any other.
func (x *exchange) answer(e *endpoint.Endpoint, r call.Record, to call.Format) error {
	x.aboutCall(r)
	if !r.State.Final() {
		x.setRetryAfter(x.Engine.RetryAfter(r))
		x.w.Header().Set("Location", stem(e.Path)+callsPath+escapeSegment(r.Reference))
		x.sendText(http.StatusAccepted, fmt.Sprintf("The call is %s. For its answer, send POLL with the header Reference: %s", x.progress(r), r.Reference))
		return nil
	}
	body, err := endpoint.Answer(e.Codec, r, to)
	if err == nil {
		x.send(http.StatusOK, format.Of(to).ContentType, body)
	}
	return err
}

// progress says what an unfinished call is doing, and why.
func (x *exchange) progress(r call.Record) string {
	if r.State == call.Running {
		return "running"
	}
	cause := r.Cause
	if status, _ := x.Engine.Status(x.r.Context(), r.Endpoint); status.Down != "" {
		cause = status.Down
	}
	switch {
	case r.Attempt == 0 && r.Due.After(time.Now()):
		return "scheduled for " + r.Due.UTC().Format(time.RFC3339)
	case cause != "":
		return "queued (" + cause + ")"
	}
	return "queued"
}
