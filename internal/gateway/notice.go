package gateway

import (
	"sync/atomic"

	"golang.org/x/time/rate"
)

// notice is a warning that callers can set off, and so is logged within a rate.
type notice struct {
	text    string
	limiter *rate.Limiter
	skipped atomic.Int64
}

// newNotice allows a burst of lines, and then one a second.
func newNotice(text string) *notice { return &notice{text: text, limiter: rate.NewLimiter(1, 30)} }

// warn logs a notice about a request, and says how many were left out before it.
func (x *exchange) warn(n *notice, attrs ...any) {
	if !n.limiter.Allow() {
		n.skipped.Add(1)
		return
	}
	attrs = append([]any{"path", x.R.URL.Path, "from", x.R.RemoteAddr}, attrs...)
	if x.Caller.Name != "" {
		attrs = append(attrs, "client", x.Caller.Name)
	}
	if skipped := n.skipped.Swap(0); skipped > 0 {
		attrs = append(attrs, "skipped", skipped)
	}
	x.Log.Warn(n.text, attrs...)
}

// notices has one of each, so that a flood of one hides no other.
type notices struct {
	refused, droppedQuery, fallback *notice
}

func newNotices() notices {
	return notices{
		refused:      newNotice("an XML-RPC caller was refused"),
		droppedQuery: newNotice("a caller's query string was not passed on (endpoint.pass_query)"),
		fallback:     newNotice("a call has no parameter to name it, so only dedupe guards it (reference_from)"),
	}
}

// redacted is a refusal whose text may quote parameters, with other words for the log.
type redacted struct {
	error
	forLog string
}

func (r redacted) Unwrap() error { return r.error }
