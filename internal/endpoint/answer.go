package endpoint

import (
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// Answer writes a final call's response or fault. The bytes depend on nothing
// but the record and the format, so every repeat gets the same ones. An answer
// that is in the format already is passed on as the backend sent it.
func Answer(r call.Record, to call.Format) ([]byte, error) {
	if r.State == call.Done && r.Result.Format == to {
		if !r.Repair || to != call.XMLRPC {
			return r.Result.Body, nil
		}
		if repaired, err := format.Repair(r.Result.Body); err == nil {
			return repaired, nil
		}
	}
	var message xpc.Message = backend.GatewayFault(r.State, Cause(r))
	if r.State == call.Done {
		message = backend.Read(r.Result, r.Cause)
	}
	if response, ok := message.(*xpc.Response); ok && to == call.XMLRPC {
		response.Value = backend.ValueForXMLRPC(response)
	}

	// A dialect is of whichever side speaks XML-RPC: the backend, or else the callers.
	style := r.Request.Style
	if r.Request.Format == call.XMLRPC {
		style.Dialect = ""
	}
	answer, err := format.Stored().Encode(message, to, style)
	if err != nil {
		answer, err = format.Stored().Encode(backend.Unreadable("cannot be written as "+format.Of(to).Name, err), to, call.Style{})
	}
	return answer.Body, err
}

// Cause says why a call has no result, and what the backend sent in its place.
// That may quote parameters, so it is for the caller and not for the log.
func Cause(r call.Record) string {
	if sent := r.Result.Header.Get(call.ExcerptField); sent != "" {
		return r.Cause + ", with " + sent
	}
	return r.Cause
}
