package backend

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// Answer is the outcome of a call that was answered in this process.
func Answer(m xpc.Message) call.Outcome {
	result, err := format.Stored().Encode(m, call.JSON, call.Style{})
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "it cannot be written as JSON"}
	}
	return call.Outcome{Verdict: call.Answered, Result: result}
}

// GatewayFault is the answer of a call that ended, in a state, without one of the backend's.
func GatewayFault(state call.State, cause string) *xpc.Fault {
	switch state {
	case call.Cancelled:
		return &xpc.Fault{Code: -32002, Text: "the call did not run: " + cause}
	case call.Undelivered:
		return &xpc.Fault{Code: -32003, Text: "the call did not run: " + cause}
	case call.Expired:
		return &xpc.Fault{Code: -32005, Text: "the call ran, and its result is no longer kept (retention)"}
	default:
		return &xpc.Fault{Code: -32001, Text: "the call may have run: " + cause}
	}
}

// Unreadable is the fault that stands for an answer which cannot be passed on.
func Unreadable(how string, cause error) *xpc.Fault {
	return &xpc.Fault{Code: -32004, Text: fmt.Sprintf("%s%s: %v", wire.UnreadableText, how, cause)}
}

// Decode reads a backend's answer. cause says why, if there is no result.
func Decode(result call.Payload, cause string) (_ xpc.Message, unreadable *xpc.Fault) {
	if result.Format == 0 {
		return nil, Unreadable("could not be kept", errors.New(cause))
	}
	message, err := format.Stored().Decode(result)
	if _, isCall := message.(*xpc.Call); isCall {
		err = errors.New("it is a call")
	}
	if err != nil {
		return nil, Unreadable("cannot be read", err)
	}
	return message, nil
}

// Read is [Decode], with the fault in place of an answer that cannot be read.
func Read(result call.Payload, cause string) xpc.Message {
	message, unreadable := Decode(result, cause)
	if unreadable != nil {
		return unreadable
	}
	return message
}

// ValueForXMLRPC gives true for a response that has no value. XML-RPC needs one,
// and not every client knows nil.
func ValueForXMLRPC(response *xpc.Response) xpc.Value {
	if response.Value == nil {
		return xpc.Bool(true)
	}
	return response.Value
}

// InnerCall reads an entry of a multicall, or returns nil.
func InnerCall(entry xpc.Value) *xpc.Call {
	members, _ := entry.(xpc.Map)
	name, named := members.Get("methodName").(xpc.String)
	params, listed := members.Get("params").(xpc.Array)
	if !named || listed && len(members) != 2 || !listed && len(members) != 1 {
		return nil
	}
	return &xpc.Call{Method: string(name), Params: params}
}

// IsFault reports whether an answer is a fault of the backend's.
func IsFault(result call.Payload) bool {
	answer, _ := Decode(result, "")
	_, failed := answer.(*xpc.Fault)
	return failed
}
