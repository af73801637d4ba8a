package endpoint

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/xpc"
)

const (
	checkTimeout = 15 * time.Second
	// maxChecks bounds the checks at once, which are made outside the endpoint's concurrency.
	maxChecks = 8
)

// Errors of [Endpoint.CheckCredentials].
var (
	ErrNoCheck   = errors.New("the endpoint has no credentials.check")
	ErrOpenCheck = errors.New("its credentials.check succeeds without credentials, and so proves nothing")
)

// RejectedError says that the backend has turned credentials down. The Outcome has any challenge.
type RejectedError struct{ call.Outcome }

func (*RejectedError) Error() string { return "the backend does not accept them" }

// CheckCredentials returns nil if the backend accepts a caller's Authorization, by the
// harmless call that the settings name. That call must first fail without the header,
// or its success would say nothing of the user that the header names.
func (e *Endpoint) CheckCredentials(ctx context.Context, passed Passed) error {
	if err := e.TestCheck(ctx, passed); err != nil {
		return err
	}
	passed.Cookie = ""
	return e.tryCredentials(ctx, passed)
}

// TestCheck returns nil if credentials.check fails without a caller's Authorization, as it should.
func (e *Endpoint) TestCheck(ctx context.Context, passed Passed) error {
	if e.Credentials.Check == "" || e.backend == nil {
		return ErrNoCheck
	}
	err := e.Challenge(ctx, passed)
	if _, rejected := errors.AsType[*RejectedError](err); rejected {
		return nil
	}
	return cmp.Or(err, ErrOpenCheck)
}

// Challenge asks the backend what it says to a caller with no Authorization. The
// error is a [*RejectedError] if it wants one, and nil if it does not say so.
func (e *Endpoint) Challenge(ctx context.Context, passed Passed) error {
	if e.backend == nil {
		return nil
	}
	return e.tryCredentials(ctx, Passed{Fields: passed.Fields, Query: passed.Query})
}

// tryCredentials makes the harmless call. Its error is a [*RejectedError], or says why there was no verdict.
func (e *Endpoint) tryCredentials(ctx context.Context, passed Passed) error {
	request, err := e.checkRequest()
	if err != nil {
		return err
	}
	request.Header = passed.Header()
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	select {
	case e.checks <- struct{}{}:
		defer func() { <-e.checks }()
	case <-ctx.Done():
		return errors.New("it has not answered the checks of other callers")
	}

	// The record names no method, so that the gateway does not answer system.* in the backend's place.
	r := call.Record{Format: e.backend.Format(), UpstreamReference: rand.Text(), Request: request}
	outcome := e.backend.Send(ctx, call.DeliveryOf(&r))
	if outcome.RefusedCredentials() {
		return &RejectedError{outcome}
	}
	if outcome.Verdict != call.Answered {
		return errors.New(cmp.Or(outcome.Cause, "it did not answer"))
	}
	switch answer, _ := answers.Decode(outcome.Result, outcome.Cause); answer.Message.(type) {
	case *xpc.Response:
		return nil
	case *xpc.Fault:
		return &RejectedError{outcome}
	default:
		return errors.New("its answer cannot be read")
	}
}

// checkRequest falls back on a method that every XML-RPC server should find harmless. That serves only to get a challenge.
func (e *Endpoint) checkRequest() (call.Payload, error) {
	params, err := xpc.Marshal(e.Credentials.CheckParams)
	if err != nil {
		return call.Payload{}, err
	}
	list, _ := params.(xpc.Array)
	c := &xpc.Call{Method: cmp.Or(e.Credentials.Check, "system.listMethods"), Params: list}
	return e.writeOwn(c)
}
