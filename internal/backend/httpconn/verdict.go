package httpconn

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/srgp/rap"
)

const (
	// maxDelay bounds what a backend's Retry-After can ask for.
	maxDelay = 10 * time.Minute
	// maxRefusalBody bounds the body of a refusal that is kept with its call.
	maxRefusalBody = 16 << 10
)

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

// Evidence is what is known of a server, by which its replies are judged.
type Evidence struct {
	// RetryOn and RefuseOn list the statuses that, from this server, always mean "did not run".
	RetryOn, RefuseOn []int
	// RefusalTime is how soon after the request a refusal must come to be believed.
	// A proxy's error page can have any status, but a timeout takes longer than this.
	RefusalTime time.Duration
	// Busy is the dialect's, and may be nil.
	Busy func(status int, header func(name string) string, body []byte) (cause string)
	// HasAnswered is set once the server's address has given this process an answer.
	HasAnswered *atomic.Bool
}

// Judge says what a reply proves. "Done" needs an answer, "did not run" needs
// proof, and all else is lost. The first case that fits decides.
// docs/guarantee.md has this as a table. An answer is in the format f, with dates in zone.
func (e Evidence) Judge(r Reply, f call.Format, zone string) call.Outcome {
	result := call.Payload{
		Format:  f,
		Style:   call.Style{Zone: zone},
		Charset: format.CharsetOf(f, r.Header.Get("Content-Type")),
		Body:    r.Body,
	}
	return e.JudgeBy(r, func() (call.Outcome, bool) {
		switch {
		case r.TooLarge != nil:
			return call.Outcome{Verdict: call.Answered, Cause: r.TooLarge.Error()}, format.BeginsAnswer(f, r.Body)
		case format.Complete(result):
			return r.answered(result), true
		}
		return call.Outcome{}, false
	})
}

// JudgeBy is [Evidence.Judge] for a server whose answers are in no format of ours. answer reads the reply, if it is one.
func (e Evidence) JudgeBy(r Reply, answer func() (_ call.Outcome, ok bool)) call.Outcome {
	switch {
	case slices.Contains(e.RetryOn, r.Status):
		outcome := r.unanswered(call.Deferred)
		outcome.Delay = r.RetryAfter()
		return outcome
	case e.refusesBeforeLooking(r):
		return r.unanswered(call.Refused)
	}
	if outcome, ok := answer(); ok {
		e.noteAnswer()
		return outcome
	}
	switch {
	case e.isQuick(r) && slices.Contains(plainRefusals, r.Status):
		return r.unanswered(call.Refused)
	case e.isQuick(r) && slices.Contains(wrongAddress, r.Status) && !e.HasAnswered.Load():
		return r.unanswered(call.Refused)
	}
	if cause := e.busy(r); cause != "" {
		return call.Outcome{Verdict: call.Deferred, Cause: cause}
	}
	return e.lost(r)
}

var (
	// gatekeeping statuses come from what stands before the service, even if the body is a fault.
	gatekeeping = []int{http.StatusUnauthorized, http.StatusProxyAuthRequired, http.StatusTooManyRequests}
	// plainRefusals are about the request itself. 302 and 303 are not among them: they
	// send a browser on after a success, and a proxy to its error page.
	plainRefusals = []int{
		http.StatusMovedPermanently, http.StatusTemporaryRedirect, http.StatusPermanentRedirect,
		http.StatusForbidden, http.StatusNotAcceptable, http.StatusLengthRequired, http.StatusRequestEntityTooLarge,
		http.StatusRequestURITooLong, http.StatusUnsupportedMediaType, http.StatusRequestHeaderFieldsTooLarge,
	}
	// wrongAddress statuses are also what nginx makes of a crash, if its error page is
	// missing or is a static file. So they prove nothing of an address that is known to be right.
	wrongAddress = []int{http.StatusNotFound, http.StatusMethodNotAllowed}
)

// refusesBeforeLooking reports whether a status proves that nothing ran, whatever the body holds.
func (e Evidence) refusesBeforeLooking(r Reply) bool {
	return slices.Contains(e.RefuseOn, r.Status) || e.isQuick(r) && slices.Contains(gatekeeping, r.Status)
}

func (e Evidence) isQuick(r Reply) bool { return r.Took < e.RefusalTime }

func (e Evidence) noteAnswer() {
	if !e.HasAnswered.Load() { // which spares the calls a contended write
		e.HasAnswered.Store(true)
	}
}

func (e Evidence) busy(r Reply) string {
	if e.Busy == nil || r.CutShort != nil || r.TooLarge != nil {
		return ""
	}
	return e.Busy(r.Status, r.Header.Get, r.Body)
}

// lost says why a reply that looks like a refusal was not taken for one.
func (e Evidence) lost(r Reply) call.Outcome {
	outcome := r.unanswered(call.Lost)
	couldRefuse := slices.Contains(slices.Concat(gatekeeping, plainRefusals, wrongAddress), r.Status)
	switch {
	case couldRefuse && !e.isQuick(r):
		outcome.Cause += fmt.Sprintf(", after %v, which is too late to prove that nothing ran (refusal_time)",
			r.Took.Round(time.Millisecond))
	case couldRefuse:
		outcome.Cause += ", which from an address that has answered before may be a proxy's error page (refuse_on)"
	}
	return outcome
}
