package endpoint

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/xpc"
)

// The codes of the gateway's own faults.
const (
	codeUnknown     = -32001
	codeCancelled   = -32002
	codeUndelivered = -32003
	codeUnreadable  = -32004
	codeExpired     = -32005
)

// Answer writes a final call's response or fault. The bytes depend on nothing
// but the record and the format, so every repeat gets the same ones. An answer
// that is in the format already is passed on as the backend sent it.
func Answer(r call.Record, to call.Format) ([]byte, error) {
	if r.State == call.Done && r.Result.Format == to {
		return r.Result.Body, nil
	}
	codec := format.Stored()
	answer, err := codec.Encode(outcome(codec, r), to, r.Request.Zone)
	if err != nil {
		answer, err = codec.Encode(unreadable("cannot be written as "+format.Of(to).Name, err), to, "")
	}
	return answer.Body, err
}

func outcome(codec *format.Codec, r call.Record) xpc.Message {
	switch r.State {
	case call.Unknown:
		return &xpc.Fault{Code: codeUnknown, Text: "the call may have run: " + r.Cause}
	case call.Cancelled:
		return &xpc.Fault{Code: codeCancelled, Text: "the call did not run: " + r.Cause}
	case call.Undelivered:
		return &xpc.Fault{Code: codeUndelivered, Text: "the call did not run: " + r.Cause}
	case call.Expired:
		return &xpc.Fault{Code: codeExpired, Text: "the call ran, and its result is no longer kept (retention)"}
	default:
	}
	if r.Result.Format == 0 {
		return unreadable("could not be kept", errors.New(r.Cause))
	}
	message, err := codec.Decode(r.Result)
	if _, isCall := message.(*xpc.Call); isCall {
		err = errors.New("it is a call")
	}
	if err != nil {
		return unreadable("cannot be read", err)
	}
	return message
}

func unreadable(how string, cause error) *xpc.Fault {
	return &xpc.Fault{Code: codeUnreadable, Text: fmt.Sprintf("the backend answered, and its answer %s: %v", how, cause)}
}
