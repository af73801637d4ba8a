package wire

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// refusalHeader tells a gateway's refusal from a proxy's, which Server cannot:
// proxies rewrite that. It repeats the status, since a proxy may change that too.
const refusalHeader = "Srgp-Refusal"

// MarkRefusal says in an answer's header that the gateway itself chose its status.
func MarkRefusal(header http.Header, status int) {
	header.Set(refusalHeader, strconv.Itoa(status))
}

// Reply is what came back for a request, from an SRGP server or from a proxy before it.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Refusal words a reply as an error, on one line.
func (r Reply) Refusal() error {
	text, isPage := excerpt.Page(r.Body)
	if !isPage {
		start := strings.ToValidUTF8(string(r.Body[:min(len(r.Body), 1000)]), "")
		text = strings.Join(strings.Fields(start), " ")
	}
	line := fmt.Sprintf("HTTP %d %s: %s", r.Status, http.StatusText(r.Status), text)
	return errors.New(strings.TrimSuffix(line, ": "))
}

// IsGatewayRefusal reports whether an srgpd chose the reply's status, which then means
// what SRGP says. Any other may be a proxy's error page, sent after the call has run.
func (r Reply) IsGatewayRefusal() bool {
	if mark := r.Header.Get(refusalHeader); mark != "" {
		return mark == strconv.Itoa(r.Status)
	}
	// The first release has no mark. It is known by its words, or by three headers together.
	if r.KnowsNoCall() {
		return true
	}
	return r.Status > http.StatusMultipleChoices &&
		r.Header.Get("Content-Type") == "text/plain; charset=utf-8" &&
		r.Header.Get("Cache-Control") == "no-store" &&
		r.Header.Get("X-Content-Type-Options") == "nosniff"
}

// KnowsNoCall reports whether an srgpd says that it has no call with the Reference.
func (r Reply) KnowsNoCall() bool {
	refused := r.Status == http.StatusBadRequest || r.Status == http.StatusNotFound
	return refused && bytes.Contains(r.Body, []byte("knows no call with this Reference"))
}

// IsPlaceholder reports whether a 200 is empty or a web page, and so is not an SRGP server's.
func (r Reply) IsPlaceholder() bool {
	if r.Status != http.StatusOK || r.Header.Get("Call-State") != "" {
		return false
	}
	return len(bytes.TrimSpace(r.Body)) == 0 || r.isPage()
}

func (r Reply) isPage() bool {
	_, isPage := excerpt.Page(r.Body)
	return isPage && !answerStart.Match(r.Body)
}

// answerStart tells an answer that quotes a web page, as in CDATA, from a page.
var answerStart = regexp.MustCompile(`^\W*(\?xml[^>]*>\s*<)?((\w+:)?(response|fault)|methodResponse)\b`)
