package httpconn

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp/rap"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// maxDelay bounds what a backend's Retry-After can ask for.
const maxDelay = 10 * time.Minute

// Failed says what an error from [Client.Do] means for a call.
func Failed(err error) call.Outcome {
	if errors.Is(err, rap.ErrUnfit) {
		return call.Outcome{Verdict: call.Refused, Cause: err.Error()} // queued, it would hold up the rest
	}
	if _, notSent := errors.AsType[*NotSent](err); notSent {
		return call.Outcome{Verdict: call.Unreachable, Cause: "the backend cannot be reached: " + err.Error()}
	}
	return call.Outcome{Verdict: call.Lost, Cause: err.Error()}
}

// Answered says what a 200 means for a call.
func (r Reply) Answered(format call.Format, zone string) call.Outcome {
	if r.Unreadable != nil {
		return call.Outcome{Verdict: call.Answered, Cause: r.Unreadable.Error()}
	}
	return call.Outcome{Verdict: call.Answered, Result: call.Payload{Format: format, Style: call.Style{Zone: zone}, Body: r.Body}}
}

// Rejected says what a reply that holds no answer means for a call. The statuses
// in retryOn are known, for this backend, to mean that the call did not run.
func (r Reply) Rejected(retryOn []int) call.Outcome {
	// The body stays out of the cause, which is logged: a traceback can quote parameters.
	cause := strings.TrimSpace(fmt.Sprintf("the backend answered HTTP %d %s", r.Status, http.StatusText(r.Status)))
	if target, err := url.Parse(r.Header.Get("Location")); err == nil && r.Status/100 == 3 && target.Path+target.Host != "" {
		target.User = nil
		target.RawQuery = ""
		target.Fragment = ""
		cause += ", pointing to " + excerpt.Quote(target.String())
	}
	outcome := call.Outcome{Verdict: call.Lost, Cause: cause}
	outcome.Result.Header = call.Header("").
		With(call.ExcerptField, r.excerpt()).
		With("Www-Authenticate", r.Header.Get("Www-Authenticate"))
	switch {
	case slices.Contains(retryOn, r.Status):
		outcome.Verdict = call.Deferred
		outcome.Delay = r.RetryAfter()
	case r.Status/100 == 3, slices.Contains([]int{401, 403, 404, 405, 413}, r.Status):
		outcome.Verdict = call.Refused
		outcome.Status = r.Status
	}
	return outcome
}

// excerpt describes the body on one line, or returns "".
func (r Reply) excerpt() string {
	if page, ok := excerpt.Page(r.Body); ok {
		return page
	}
	if message, _ := xmlrpc.Decode(r.Body); message != nil {
		if fault, ok := message.(*xpc.Fault); ok {
			return fmt.Sprintf("the fault %d, %s", fault.Code, excerpt.Quote(fault.Text))
		}
	}
	if text := bytes.TrimSpace(r.Body); len(text) > 0 {
		return "the text " + excerpt.Quote(text)
	}
	return ""
}

// RetryAfter returns the delay that the reply asks for, or 0.
func (r Reply) RetryAfter() time.Duration { return wire.RetryAfter(r.Header, maxDelay) }
