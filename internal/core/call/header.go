package call

import (
	"iter"
	"slices"
	"strings"
)

// Header is the fields that travel beside a message, such as the credentials
// that a caller passes to a backend. It has a "Name: value" line for each.
type Header string

// ExcerptField describes what a backend sent in place of an answer.
const ExcerptField = "Excerpt"

// QueryField holds a caller's query string. No field of HTTP's can have this name.
const QueryField = ":query"

// The fields of W3C's Trace Context.
const (
	TraceParentField = "Traceparent"
	TraceStateField  = "Tracestate"
)

// Untraced is the header without those, which differ from call to call.
func (h Header) Untraced() Header { return h.Without(TraceParentField, TraceStateField) }

// Without returns the header less some fields.
func (h Header) Without(names ...string) (rest Header) {
	for name, value := range h.All() {
		if !slices.Contains(names, name) {
			rest = rest.With(name, value)
		}
	}
	return rest
}

// Trace is the header with only those.
func (h Header) Trace() Header {
	return Header("").With(TraceParentField, h.Get(TraceParentField)).With(TraceStateField, h.Get(TraceStateField))
}

// With returns the header with one more field, unless the value is empty. The
// value must have no line feed, as none that came over HTTP has.
func (h Header) With(name, value string) Header {
	if value == "" {
		return h
	}
	return h + Header(name+": "+value+"\n")
}

// All yields the fields in order.
func (h Header) All() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for line := range strings.Lines(string(h)) {
			if name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); !yield(name, value) {
				return
			}
		}
	}
}

// Get returns the first value of a field, or "".
func (h Header) Get(name string) string {
	for field, value := range h.All() {
		if field == name {
			return value
		}
	}
	return ""
}
