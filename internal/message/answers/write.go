package answers

import (
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// Write writes a final call's response or fault, for the request with an id, which
// is nil in a format that has none. The bytes depend on nothing else, so every
// repeat gets the same ones. An answer that is in the format already is passed on
// as the backend sent it.
func Write(r *call.Record, to call.Format, id []byte) (call.Payload, error) {
	if r.State == call.Done && passesWhole(r, to, id) {
		if !r.Repair {
			return r.Result, nil
		}
		if repaired, err := format.Repair(r.Result); err == nil {
			return repaired, nil
		}
	}

	answer := envelopeOf(r, to)
	answer.ID = id
	if response, ok := answer.Message.(*xpc.Response); ok && format.Of(to).NeedsValue {
		response.Value = ValueOrTrue(response)
	}
	written, err := format.Stored().Write(answer, to, callerStyle(r))
	if err == nil {
		return written, nil
	}

	fault := unreadableFault("cannot be written as "+format.Of(to).Name, err)
	return format.Stored().Write(format.Envelope{Message: fault, ID: id}, to, format.Unspelt(r.Request.Style))
}

func passesWhole(r *call.Record, to call.Format, id []byte) bool {
	return r.Result.Format == to && id == nil && !format.Of(to).RequestIDs
}

func envelopeOf(r *call.Record, to call.Format) format.Envelope {
	if r.State != call.Done {
		return format.Envelope{Message: GatewayFault(r.State, Cause(r))}
	}
	if format.Of(to).RequestIDs && format.Alike(r.Result.Format, to) { // only the id has to change
		if answer, err := format.Rewriting().Read(r.Result); err == nil {
			return answer
		}
	}
	return Read(r.Result, r.Cause)
}

// callerStyle is how to spell values for a caller. An endpoint's dialect describes its
// backend, and so is dropped, unless the backend's format has no dialects.
func callerStyle(r *call.Record) call.Style {
	if format.Of(r.Request.Format).Dialects {
		return format.Unspelt(r.Request.Style)
	}
	return r.Request.Style
}

// ValueOrTrue gives true for a response that has no value, where one is needed.
// Nil would be closer, but not every XML-RPC client knows it.
func ValueOrTrue(response *xpc.Response) xpc.Value {
	if response.Value == nil {
		return xpc.Bool(true)
	}
	return response.Value
}

// WorkingMemory is about how much [Write] needs beside the call's result.
func WorkingMemory(r *call.Record, to call.Format, id []byte) int {
	if passesWhole(r, to, id) && !r.Repair {
		return 0
	}
	return format.WorkingMemory(r.Result.Body)
}
