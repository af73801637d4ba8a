package sartra

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/remote"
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
			if m := fieldLine.FindStringSubmatch(name + ":" + strings.Join(values, ",")); m == nil || m[1] != name {
				return fmt.Errorf("request %d: the header %s needs a name of one word, and a value of one line", i+1, excerpt.Quote(name))
			}
		}
	}
	return nil
}

func (b *Batch) encode() (contentType string, _ []byte) {
	var text bytes.Buffer
	between := rand.Text()
	beforeRules := rand.Text()
	line := strings.NewReplacer(" ", "%20", "\r", "%0D", "\n", "%0A")
	for i, r := range b.requests {
		fmt.Fprintf(&text, "--%s\r\nContent-Type: application/http;version=1.1\r\nContent-ID: <%d>\r\n\r\n", between, i+1)
		fmt.Fprintf(&text, "%s %s HTTP/1.1\r\nContent-Length: %d\r\n", line.Replace(cmp.Or(r.Verb, http.MethodGet)), line.Replace(r.URI), len(r.Body))
		_ = r.Header.Write(&text) // into memory
		fmt.Fprintf(&text, "\r\n%s\r\n", r.Body)
		if r.Follow != nil {
			rules, _ := json.Marshal(r.Follow) // which are only texts
			fmt.Fprintf(&text, "--%s\r\n%s\r\n", beforeRules, rules)
		}
	}
	fmt.Fprintf(&text, "--%s--\r\n", between)
	return fmt.Sprintf(`multipart/sartra; type="application/http;version=1.1"; sartra-boundary=%s; batch-boundary=%s`, beforeRules, between), text.Bytes()
}

// Client sends batches. It never sends one again by itself.
type Client struct {
	// URL is the server's SARTRA endpoint or, with Direct, any URL of the server's.
	URL string
	// HTTP is [http.DefaultClient] if nil. Redirects are not followed.
	HTTP *http.Client
	// Header is sent with the batch, and so with each part.
	Header http.Header
	// Direct makes each request, and follows each link, from here: for a server without SARTRA.
	Direct bool
}

// ErrNotServed is wrapped by the error of a batch that was sent where there is no SARTRA.
var ErrNotServed = errors.New("no batches are served at this URL")

// Do sends a batch. If the answer is cut short, it returns the parts that came, and an error.
func (c *Client) Do(ctx context.Context, b *Batch) (Results, error) {
	gathered := gatherer{places: map[string]int{}}
	err := c.Stream(ctx, b, gathered.add)
	return gathered.results, err
}

// Stream sends a batch, and gives take each part as it comes, one at a time.
// A label that reaches a resource after it was sent comes as a part of its own, with 208.
func (c *Client) Stream(ctx context.Context, b *Batch, take func(Part)) error {
	base, err := url.Parse(c.URL)
	if err != nil {
		return errors.New("the client's URL cannot be read")
	}
	if err := b.checkHeaders(); err != nil {
		return err
	}
	taken := 0
	emit := func(p Part) {
		taken++
		p.label(p.reasons)
		take(p)
	}
	contentType, body := b.encode()
	if c.Direct {
		limits := Limits{}.withDefaults()
		steps := newBudget(limits.Steps)
		requests, err := parse(contentType, body, limits, steps)
		fetch := func(ctx context.Context, r *request, keeper *bodyKeeper) Part { return c.fetch(ctx, base, r, keeper) }
		(&walk{Limits: limits, steps: steps, host: base.Host, have: setOf(b.Have), fetch: fetch, emit: emit}).run(ctx, requests)
		return cmp.Or(err, ctx.Err())
	}

	response, err := c.send(ctx, base, &request{verb: http.MethodPost, body: body, header: http.Header{"Content-Type": {contentType}, "X-Sartra-Have": b.Have}})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if err := refusalIn(response); err != nil {
		return err
	}
	if err := readParts(response.Header.Get("Content-Type"), response.Body, b.verbOf, emit); err != nil {
		return fmt.Errorf("the answer is cut short after %d parts: %w", taken, err)
	}
	return nil
}

// refusalIn returns nil if the answer is a batch's.
func refusalIn(response *http.Response) error {
	kind, parameters, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	status := response.StatusCode
	if status == http.StatusOK && parameters["boundary"] != "" {
		return nil
	}
	if status/100 == 2 {
		return fmt.Errorf("%w: it answered %d with %s", ErrNotServed, status, cmp.Or(kind, "no Content-Type"))
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	err := (&remote.Reply{Status: status, Body: text}).Refusal()
	if slices.Contains([]int{http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotImplemented}, status) {
		return fmt.Errorf("%w: %w", ErrNotServed, err)
	}
	return err
}

func (c *Client) send(ctx context.Context, at *url.URL, r *request) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, r.verb, at.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, r.header)
	maps.Copy(request.Header, c.Header)
	client := *cmp.Or(c.HTTP, http.DefaultClient)
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the URL's query may be a secret
	}
	return response, err
}

func (c *Client) fetch(ctx context.Context, base *url.URL, r *request, keeper *bodyKeeper) Part {
	at := *base
	at.Path = r.uri.Path
	at.RawPath = r.uri.RawPath
	at.RawQuery = r.uri.RawQuery
	response, err := c.send(ctx, &at, r)
	if err != nil {
		return refusal(http.StatusBadGateway, err.Error())
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusSwitchingProtocols || strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return refusal(http.StatusBadRequest, noStreams)
	}
	if response.ContentLength < 0 {
		keeper.mayNotEnd()
	}
	if _, err := io.Copy(keeper, response.Body); err != nil {
		return refusal(http.StatusBadGateway, err.Error())
	}
	return Part{Status: response.StatusCode, Header: response.Header, Body: keeper.body}
}

func readParts(contentType string, body io.Reader, verbOf func(id string) string, take func(Part)) error {
	_, parameters, _ := mime.ParseMediaType(contentType)
	for parts := multipart.NewReader(body, parameters["boundary"]); ; {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // one that is wrapped is a cut
			return nil
		} else if err != nil {
			return err
		}
		response, err := http.ReadResponse(bufio.NewReader(part), &http.Request{Method: verbOf(part.Header.Get("In-Reply-To"))})
		if err != nil {
			return err
		}
		content, err := io.ReadAll(response.Body)
		err = cmp.Or(err, response.Body.Close())
		if err != nil {
			return err
		}
		take(Part{
			URI: part.Header.Get("Content-Location"), ReplyTo: part.Header.Get("In-Reply-To"), reasons: part.Header["X-Sartra"],
			Status: response.StatusCode, Header: response.Header, Body: content,
		})
	}
}
