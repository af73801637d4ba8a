package srgp

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// maxRepeats is how often a request is made again for a reply that proves nothing, and looks lasting.
const maxRepeats = 3

// judge says what a reply other than a 202 proves. If that is nothing, the call is
// not settled, and the server is asked again: it keeps References, so that is safe.
func (a *attempt) judge(x exchange) (_ call.Outcome, settled bool) {
	if x.Status == http.StatusOK && x.Header.Get("Call-State") != "" {
		return a.ended(x)
	}
	outcome := a.judgeRequest(x)
	first := !a.sent && !x.polled // or else an earlier request may have run the call
	switch {
	case outcome.Verdict == call.Answered, outcome.Verdict != call.Lost && first:
		return outcome, true
	case outcome.Verdict == call.Deferred, isTemporary(x.Status):
		return call.Outcome{}, false
	case outcome.Verdict == call.Refused, x.polled && x.Status == http.StatusBadRequest && a.poller.MayBeForgotten():
		return call.Outcome{Verdict: call.Lost, Cause: "asked again about the call, " + outcome.Cause, Conclusive: true}, true
	}
	return outcome, a.looksLasting(x) && a.failures >= maxRepeats
}

// judgeRequest says what became of one request, whatever came before it.
func (a *attempt) judgeRequest(x exchange) call.Outcome {
	if x.wire().IsGatewayRefusal() && x.Status == http.StatusServiceUnavailable {
		return httpconn.Evidence{RetryOn: []int{x.Status}}.Judge(x.Reply, call.XPC, "")
	}
	if x.wire().IsGatewayRefusal() && x.Status != http.StatusInternalServerError {
		return httpconn.Evidence{RefuseOn: []int{x.Status}}.Judge(x.Reply, call.XPC, "")
	}
	outcome := a.Judge(x.Reply, call.XPC, "")
	// An XML-RPC backend is believed that its address is wrong, since it cannot be asked again.
	wrongAddress := x.Status == http.StatusNotFound || x.Status == http.StatusMethodNotAllowed
	if wrongAddress && outcome.Verdict == call.Refused && !slices.Contains(a.RefuseOn, x.Status) {
		return call.Outcome{Verdict: call.Lost, Cause: outcome.Cause + ", which may be a proxy's error page (refuse_on)"}
	}
	return outcome
}

func isTemporary(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented, http.StatusHTTPVersionNotSupported:
		return false
	}
	return status >= 500
}

// looksLasting reports whether a reply is less like a proxy's timeout, or its page for a
// server that is restarting, than like a wrong address or a call that the server will not take.
func (a *attempt) looksLasting(x exchange) bool {
	return x.Took < a.RefusalTime && x.CutShort == nil && (x.Status == http.StatusBadRequest || !a.HasAnswered.Load())
}

// ended passes on a 200 that says how the call ended. The server's own outcomes become this gateway's.
func (a *attempt) ended(x exchange) (_ call.Outcome, settled bool) {
	if x.CutShort != nil && x.TooLarge == nil {
		return call.Outcome{}, false
	}
	a.HasAnswered.Store(true)
	switch state := x.Header.Get("Call-State"); state {
	case "done":
		return a.answered(x), true
	case "expired":
		return call.Outcome{Verdict: call.Answered, Cause: "the backend no longer keeps it"}, true
	case "cancelled", "undelivered":
		return a.notRun(state, x.Body), true
	default:
		cause := "the backend says that it is " + excerpt.Quote(state)
		return call.Outcome{Verdict: call.Lost, Cause: cause, Conclusive: true}, true
	}
}

func (a *attempt) answered(x exchange) call.Outcome {
	f := call.XPC
	if x.verb == http.MethodGet {
		f = call.JSON
	}
	outcome := a.Judge(x.Reply, f, "")
	switch {
	case outcome.Verdict == call.Answered:
		return outcome
	case x.TooLarge != nil:
		return call.Outcome{Verdict: call.Answered, Cause: x.TooLarge.Error()}
	}
	return call.Outcome{Verdict: call.Answered, Cause: "it is neither a response nor a fault"}
}

// turnedAway finds, in the fault of an srgpd whose own backend refused a call, a status
// that leaves the Reference free. The second form is notRun's, for a longer chain.
var turnedAway = regexp.MustCompile(
	`^the call did not run: the backend (?:answered|says that it is undelivered, after) HTTP (401|407|429)`)

// notRun passes on that a call did not run. If its Reference is free at the server, it is free here too.
func (a *attempt) notRun(state string, fault []byte) call.Outcome {
	outcome := call.Outcome{Verdict: call.Refused, Cause: "the backend says that it is " + state, Conclusive: true}
	match := turnedAway.FindStringSubmatch(faultText(fault))
	if match == nil {
		return outcome
	}
	status, _ := strconv.Atoi(match[1]) // which is three digits
	outcome.Cause += fmt.Sprint(", after HTTP ", status)
	if a.postLost || a.LostAttempts > 0 {
		// A POST that is still on its way would be a new try there, so nothing is proved.
		return call.Outcome{Verdict: call.Lost, Cause: outcome.Cause + ", but an earlier request may yet run it"}
	}
	outcome.Status = status
	return outcome
}

func faultText(answer []byte) string {
	message, _ := format.Stored().Decode(call.Payload{Format: format.Sniff(answer), Body: answer})
	if fault, ok := message.(*xpc.Fault); ok {
		return fault.Text
	}
	return ""
}
