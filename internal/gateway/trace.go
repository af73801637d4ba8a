package gateway

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
)

// maxTraceState is as much as W3C's Trace Context asks to be trace on.
const maxTraceState = 512

var traceParent = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(-[!-~]{1,200})?$`)

// traceOf returns a request's trace context, unless that is malformed. The gateway starts no span of its own.
func traceOf(from http.Header) (trace call.Header) {
	parent := from[call.TraceParentField]
	if len(parent) != 1 || !traceParent.MatchString(parent[0]) {
		return trace
	}
	trace = trace.With(call.TraceParentField, parent[0])
	if state := strings.Join(from[call.TraceStateField], ","); len(state) <= maxTraceState {
		trace = trace.With(call.TraceStateField, state)
	}
	return trace
}
