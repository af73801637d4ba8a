package sartra

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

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
	if c.Direct {
		return c.runDirect(ctx, base, b, emit)
	}

	contentType, body := b.encode()
	header := http.Header{"Content-Type": {contentType}, "X-Sartra-Have": b.Have}
	response, err := c.send(ctx, base, &request{verb: http.MethodPost, header: header, body: body})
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

// runDirect does a server's work from here. It encodes and parses the batch, so
// that both ways check it alike.
func (c *Client) runDirect(ctx context.Context, base *url.URL, b *Batch, emit func(Part)) error {
	limits := Limits{}.withDefaults()
	steps := newBudget(limits.Steps)
	contentType, body := b.encode()
	requests, err := parse(contentType, body, limits, steps)
	if err != nil {
		return err
	}
	batch := walk{
		Limits: limits,
		steps:  steps,
		host:   base.Host,
		have:   setOf(b.Have),
		fetch: func(ctx context.Context, r *request, buffer *bodyBuffer) Part {
			return c.fetch(ctx, base, r, buffer)
		},
		emit: emit,
	}
	batch.run(ctx, requests)
	return ctx.Err()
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
	err := wire.Reply{Status: status, Body: text}.Refusal()
	switch status {
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotImplemented:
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

func (c *Client) fetch(ctx context.Context, base *url.URL, r *request, buffer *bodyBuffer) Part {
	at := *base
	at.Path = r.uri.Path
	at.RawPath = r.uri.RawPath
	at.RawQuery = r.uri.RawQuery
	response, err := c.send(ctx, &at, r)
	if err != nil {
		return refusal(http.StatusBadGateway, err.Error())
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusSwitchingProtocols || isEventStream(response.Header) {
		return refusal(http.StatusBadRequest, noStreams)
	}
	if response.ContentLength < 0 {
		buffer.mayNotEnd()
	}
	if _, err := io.Copy(buffer, response.Body); err != nil {
		return refusal(http.StatusBadGateway, err.Error())
	}
	return Part{Status: response.StatusCode, Header: response.Header, Body: buffer.body}
}

func readParts(contentType string, body io.Reader, verbOf func(id string) string, take func(Part)) error {
	_, parameters, _ := mime.ParseMediaType(contentType)
	parts := multipart.NewReader(body, parameters["boundary"])
	for {
		raw, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the answer was cut short
			return nil
		}
		if err != nil {
			return err
		}
		p, err := readPart(raw, verbOf)
		if err != nil {
			return err
		}
		take(p)
	}
}

func readPart(raw *multipart.Part, verbOf func(id string) string) (Part, error) {
	replyTo := raw.Header.Get("In-Reply-To")
	response, err := http.ReadResponse(bufio.NewReader(raw), &http.Request{Method: verbOf(replyTo)})
	if err != nil {
		return Part{}, err
	}
	body, readErr := io.ReadAll(response.Body)
	if err := cmp.Or(readErr, response.Body.Close()); err != nil {
		return Part{}, err
	}
	return Part{
		URI:     raw.Header.Get("Content-Location"),
		ReplyTo: replyTo,
		Status:  response.StatusCode,
		Header:  response.Header,
		Body:    body,
		reasons: raw.Header["X-Sartra"],
	}, nil
}
