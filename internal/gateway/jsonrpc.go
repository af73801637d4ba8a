package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// JSON-RPC's codes for the refusals that are not about how a request is written.
const (
	codeRefused       = -32000
	codeNotAvailable  = -32601
	codeInternalError = -32603
)

// askedCall is what it takes to refuse a request by a fault, as a JSON-RPC caller expects.
type askedCall struct {
	format       call.Format
	style        call.Style
	id           []byte
	notification bool
	// code is 0 unless the endpoint has found fault with the call.
	code int64
}

// codeOf returns the code for an error of [endpoint.Endpoint.Prepare], or 0 if none fits.
func codeOf(err error) int64 {
	if coded, ok := errors.AsType[*format.CodedError](err); ok {
		return coded.Code
	}
	_, isForbidden := errors.AsType[*endpoint.ForbiddenError](err)
	_, isTooLarge := errors.AsType[*endpoint.TooLargeError](err)
	_, isUnavailable := errors.AsType[*engine.Unavailable](err)
	switch {
	case isForbidden:
		return codeNotAvailable
	case err == nil || isTooLarge || isUnavailable:
		return 0
	}
	return format.InvalidParams
}

// statusOf is 200 for the errors that JSON-RPC itself defines, since many clients read no body under another status.
func (a *askedCall) statusOf(refusal httpio.Refusal) int {
	if a.code != 0 && refusal.Status == http.StatusBadRequest {
		return http.StatusOK
	}
	return refusal.Status
}

// fault writes a refusal. Its data has the status, which a member of a batch has no other place for.
func (a *askedCall) fault(refusal httpio.Refusal) []byte {
	answer := format.Envelope{ID: a.id}
	code := a.code
	switch {
	case code != 0:
	case refusal.Status == http.StatusInternalServerError:
		code = codeInternalError
	default:
		code = codeRefused
	}
	answer.Message = &xpc.Fault{Code: code, Text: refusal.Text}
	if status := a.statusOf(refusal); status != http.StatusOK {
		answer.Data = xpc.Map{{Key: "status", Value: xpc.Int(status)}}
	}
	written, _ := format.Stored().Write(answer, a.format, format.Unspelt(a.style)) // any text can be written
	return written.Body
}

func (x *exchange) refuseByFault(refusal httpio.Refusal) {
	status := x.asked.statusOf(refusal)
	if status != http.StatusOK {
		wire.MarkRefusal(x.W.Header(), status)
	}
	x.Send(status, format.Of(x.asked.format).ContentType, x.asked.fault(refusal))
}

// MethodsOf implements [endpoint.Describer].
func (x *exchange) MethodsOf(e *endpoint.Endpoint, header call.Header) ([]service.Method, error) {
	methods, err := e.ListMethods(x.R.Context(), header, !x.Engine.Paused(e.Path))
	if err == nil {
		return methods, nil
	}
	return nil, &engine.Unavailable{
		Cause: "the parameters are named, and the backend cannot be asked for their order (" + err.Error() +
			"): send them as an array, or list them as params in an [[endpoint.method]]",
		RetryAfter: 5 * time.Second,
	}
}
