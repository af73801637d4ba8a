package httpconn

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// answered keeps the status of a fault that came under another than 200, which its caller may depend on.
func (r Reply) answered(result call.Payload) call.Outcome {
	outcome := call.Outcome{Verdict: call.Answered, Result: result}
	if r.Status != http.StatusOK && answers.Fault(result) != nil {
		outcome.Status = r.Status
		outcome.Result.Header = r.fields("Location", "Retry-After", "Www-Authenticate")
	}
	return outcome
}

// unanswered describes a reply that holds no answer.
func (r Reply) unanswered(verdict call.Verdict) call.Outcome {
	outcome := call.Outcome{Verdict: verdict, Cause: r.describe()}
	if r.Status != http.StatusOK {
		outcome.Status = r.Status
	}
	// The body stays out of the cause, which is logged: a traceback can quote parameters.
	outcome.Result.Header = r.fields("Location", "Retry-After", "Www-Authenticate").With(call.ExcerptField, r.excerpt())
	isWhole := r.CutShort == nil && r.TooLarge == nil
	if verdict == call.Refused && isWhole && len(r.Body) <= maxRefusalBody {
		outcome.RefusalBody = string(r.Body)
		outcome.Result.Header += r.fields("Content-Type")
	}
	return outcome
}

// maxFields bounds the header fields that are kept with a call.
const maxFields = 16 << 10

func (r Reply) fields(names ...string) (kept call.Header) {
	for _, name := range names {
		for _, value := range r.Header[name] {
			if len(kept)+len(value) <= maxFields && !strings.Contains(value, "\n") {
				kept = kept.With(name, value)
			}
		}
	}
	return kept
}

func (r Reply) describe() string {
	cause := strings.TrimSpace(fmt.Sprintf("the backend answered HTTP %d %s", r.Status, http.StatusText(r.Status)))
	target, err := url.Parse(r.Header.Get("Location"))
	switch {
	case r.Status/100 == 3 && err == nil && target.Path+target.Host != "":
		shown := url.URL{Scheme: target.Scheme, Host: target.Host, Path: target.Path} // the rest may be secret
		return cause + ", pointing to " + excerpt.Quote(shown.String())
	case r.Status != http.StatusOK:
		return cause
	case r.CutShort != nil && r.TooLarge == nil:
		return r.CutShort.Error()
	case len(bytes.TrimSpace(r.Body)) == 0:
		return cause + ", and nothing more"
	}
	return cause + ", and no complete response or fault"
}

// excerpt describes the body on one line, or returns "".
func (r Reply) excerpt() string {
	if page, ok := excerpt.Page(r.Body); ok {
		return page
	}
	if message, _ := format.Stored().Decode(call.Payload{Format: format.Sniff(r.Body), Body: r.Body}); message != nil {
		if fault, ok := message.(*xpc.Fault); ok {
			return fmt.Sprintf("the fault %d, %s", fault.Code, excerpt.Quote(fault.Text))
		}
	}
	if text := bytes.TrimSpace(r.Body); len(text) > 0 {
		return "the text " + excerpt.Quote(text)
	}
	return ""
}
