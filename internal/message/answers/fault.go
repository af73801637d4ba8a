package answers

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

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

// unreadableFault stands for an answer that cannot be passed on.
func unreadableFault(how string, cause error) *xpc.Fault {
	return &xpc.Fault{Code: -32004, Text: fmt.Sprintf("%s%s: %v", wire.UnreadableText, how, cause)}
}

// Cause says why a call has no result, and what the backend sent in its place.
// That may quote parameters, so it is for the caller and not for the log.
func Cause(r *call.Record) string {
	if sent := r.Result.Header.Get(call.ExcerptField); sent != "" {
		return r.Cause + ", with " + sent
	}
	return r.Cause
}
