package sartra

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// Request is one part of a batch.
type Request struct {
	// Verb is GET if it is empty, and URI a path with any query.
	Verb, URI string
	Header    http.Header
	Body      []byte
	Follow    []Rule
}

// Batch is requests to send together. The zero value is empty, and one can be sent any number of times.
type Batch struct {
	// Have are URIs that need not be sent if a link leads to them.
	Have     []string
	requests []Request
}

// Add adds a request, and returns its id.
func (b *Batch) Add(r Request) (id string) {
	b.requests = append(b.requests, r)
	return fmt.Sprintf("<%d>", len(b.requests))
}

// Get adds a GET, and the rules to follow from it.
func (b *Batch) Get(uri string, follow ...Rule) (id string) {
	return b.Add(Request{URI: uri, Follow: follow})
}

// verbOf tells a reader whether an answer has the body that its length speaks of.
func (b *Batch) verbOf(id string) string {
	if n, _ := strconv.Atoi(strings.Trim(id, "<>")); n >= 1 && n <= len(b.requests) {
		return b.requests[n-1].Verb
	}
	return http.MethodGet
}

// checkHeaders refuses what [http.Header.Write] would drop or change without a word.
func (b *Batch) checkHeaders() error {
	for i, r := range b.requests {
		for name, values := range r.Header {
			m := fieldLine.FindStringSubmatch(name + ":" + strings.Join(values, ","))
			if m == nil || m[1] != name {
				const format = "request %d: the header %s needs a name of one word, and a value of one line"
				return fmt.Errorf(format, i+1, excerpt.Quote(name))
			}
		}
	}
	return nil
}

func (b *Batch) encode() (contentType string, _ []byte) {
	var text bytes.Buffer
	between := rand.Text()
	beforeRules := rand.Text()
	escaper := strings.NewReplacer(" ", "%20", "\r", "%0D", "\n", "%0A")
	for i, r := range b.requests {
		fmt.Fprintf(&text, "--%s\r\nContent-Type: application/http;version=1.1\r\nContent-ID: <%d>\r\n\r\n", between, i+1)
		verb := escaper.Replace(cmp.Or(r.Verb, http.MethodGet))
		fmt.Fprintf(&text, "%s %s HTTP/1.1\r\nContent-Length: %d\r\n", verb, escaper.Replace(r.URI), len(r.Body))
		_ = r.Header.Write(&text) // into memory
		fmt.Fprintf(&text, "\r\n%s\r\n", r.Body)
		if r.Follow != nil {
			rules, _ := json.Marshal(r.Follow) // which are only texts
			fmt.Fprintf(&text, "--%s\r\n%s\r\n", beforeRules, rules)
		}
	}
	fmt.Fprintf(&text, "--%s--\r\n", between)
	const format = `multipart/sartra; type="application/http;version=1.1"; sartra-boundary=%s; batch-boundary=%s`
	return fmt.Sprintf(format, beforeRules, between), text.Bytes()
}
