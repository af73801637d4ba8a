// Package answers reads what a backend answered, and writes what a caller is
// sent, whatever their formats.
package answers

import (
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// Outcome is that of a call which was answered in this process.
func Outcome(m xpc.Message) call.Outcome {
	result, err := format.Stored().Encode(m, call.JSON, call.Style{})
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "it cannot be written as JSON"}
	}
	return call.Outcome{Verdict: call.Answered, Result: result}
}

// Decode reads a backend's answer. cause says why, if there is no result.
func Decode(result call.Payload, cause string) (_ format.Envelope, unreadable *xpc.Fault) {
	if result.Format == 0 {
		return format.Envelope{}, unreadableFault("could not be kept", errors.New(cause))
	}
	answer, err := format.Stored().Read(result)
	if answer.Call() != nil {
		err = errors.New("it is a call")
	}
	if err != nil {
		return format.Envelope{}, unreadableFault("cannot be read", err)
	}
	return answer, nil
}

// Read is [Decode], with the fault in place of an answer that cannot be read.
func Read(result call.Payload, cause string) format.Envelope {
	answer, unreadable := Decode(result, cause)
	if unreadable != nil {
		return format.Envelope{Message: unreadable}
	}
	return answer
}

// Fault returns an answer if that is a fault of the backend's, or else nil.
func Fault(result call.Payload) *xpc.Fault {
	answer, _ := Decode(result, "")
	fault, _ := answer.Message.(*xpc.Fault)
	return fault
}
