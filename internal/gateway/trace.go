package gateway

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
)

// maxTraceState is as much as W3C's Trace Context asks to be passed on.
const maxTraceState = 512

var traceParent = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(-[!-~]{1,200})?$`)

// withTrace adds a request's trace context, unless that is malformed. The gateway starts no span of its own.
func withTrace(passed call.Header, from http.Header) call.Header {
	parent := from[call.TraceParentField]
	if len(parent) != 1 || !traceParent.MatchString(parent[0]) {
		return passed
	}
	passed = passed.With(call.TraceParentField, parent[0])
	if state := strings.Join(from[call.TraceStateField], ","); len(state) <= maxTraceState {
		passed = passed.With(call.TraceStateField, state)
	}
	return passed
}
