package sartra

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// Handler serves batches. Mount it at a path of its own.
//
// Each part goes to Next as a request of the batch's own caller. A header of the
// batch's applies to every part, and outranks the part's, unless it is about the
// batch's own body or answer, as Accept is. A part's Host, credentials and
// forwarding headers are dropped.
// If Next trusts any other header, check the caller before this handler too.
type Handler struct {
	Next   http.Handler
	Limits Limits
}

type inBatchKey struct{}

var (
	// batchOnlyHeaders are about the batch's own body or answer, and so are not given to its parts.
	batchOnlyHeaders = regexp.MustCompile(`^(Content-.*|Accept(-Encoding)?|Mime-Version|Expect|Connection|Upgrade|` +
		`Http2-Settings|Te|Range|If-.*|X-Sartra-.*)$`)
	takesGzip = regexp.MustCompile(`(?i)\bgzip\s*(,|$|;\s*q=(1|0\.\d*[1-9]))`)
)

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	limits := h.Limits.withDefaults()
	if r.Context().Value(inBatchKey{}) != nil {
		http.Error(w, "a batch cannot hold a batch", http.StatusBadRequest)
		return
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "POST a batch here", http.StatusMethodNotAllowed)
		return
	}
	body, err := readBatch(w, r, limits.Request)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(w, fmt.Sprintf("the batch is over the limit of %d bytes", limits.Request), http.StatusRequestEntityTooLarge)
		return
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	steps := newBudget(limits.Steps)
	requests, err := parse(r.Header.Get("Content-Type"), body, limits, steps)
	switch {
	case errors.Is(err, errTooManyParts):
		http.Error(w, err.Error(), http.StatusRequestEntityTooLarge)
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	default:
		h.answer(w, r, requests, limits, steps)
	}
}

// readBatch makes no copy of a body that has been read already.
func readBatch(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	if held, ok := r.Body.(wire.HeldBody); ok && int64(held.Len()) <= limit {
		return held.Bytes(), nil
	}
	return io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
}

func isSartra(header http.Header) bool {
	return strings.HasPrefix(strings.ToLower(header.Get("Content-Type")), "multipart/sartra")
}

func isEventStream(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), "text/event-stream")
}

func (h *Handler) answer(w http.ResponseWriter, r *http.Request, requests []*request, limits Limits, steps *budget) {
	boundary := rand.Text()
	kind := `multipart/sartra; type="application/http;version=1.1"`
	if !isSartra(r.Header) {
		kind = "multipart/mixed"
	}
	w.Header().Set("Content-Type", kind+"; boundary="+boundary)
	w.Header().Set("Mime-Version", "1.0")
	w.Header().Set("X-Accel-Buffering", "no")
	w.Header().Add("Vary", "Accept-Encoding")
	out := io.Writer(w)
	flush := func() error { return nil }
	if takesGzip.MatchString(r.Header.Get("Accept-Encoding")) {
		w.Header().Set("Content-Encoding", "gzip")
		zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // only a bad level can fail
		defer zipped.Close()
		out = zipped
		flush = zipped.Flush
	}

	ctx, hangUp := context.WithCancel(context.WithValue(r.Context(), inBatchKey{}, true))
	defer hangUp()
	write := func(text []byte) {
		if _, err := out.Write(text); err != nil || flush() != nil {
			hangUp()
		}
		_ = http.NewResponseController(w).Flush() // a wrapped writer may only buffer
	}
	// Each part ends with the next one's boundary, so that a reader can take it at once.
	// The first shows the caller that the batch was taken, however slow its parts are.
	write([]byte("--" + boundary))
	batch := walk{
		Limits: limits,
		steps:  steps,
		host:   r.Host,
		have:   setOf(r.Header["X-Sartra-Have"]),
		fetch: func(ctx context.Context, part *request, buffer *bodyBuffer) Part {
			return h.fetch(ctx, r, part, buffer)
		},
		emit: func(p Part) { write(p.encode(boundary)) },
	}
	batch.run(ctx, requests)
	_, _ = io.WriteString(out, "--\r\n") // without this, the caller knows that it is cut short
}

func (p Part) encode(boundary string) []byte {
	own := http.Header{
		"Content-Type":              {"application/http;version=1.1"},
		"Content-Transfer-Encoding": {"binary"},
		"Content-Location":          {p.URI},
		"X-Sartra":                  p.reasons,
	}
	if p.ReplyTo != "" {
		own.Set("In-Reply-To", p.ReplyTo)
	}
	// The boundary is random, but a caller who has been told it could put it into a resource.
	if bytes.Contains(p.Body, []byte(boundary)) {
		head := p.head
		p = refusal(http.StatusBadGateway, "the answer holds the batch's boundary: ask for it alone")
		p.head = head
	}
	p.Header.Del("Transfer-Encoding")
	// The answer to a HEAD, and a 304, give the length of a body that they leave out.
	bodiless := p.head || p.Status == http.StatusNotModified
	if !bodiless || len(p.Body) > 0 {
		p.Header.Set("Content-Length", strconv.Itoa(len(p.Body)))
	}
	if bodiless {
		p.Body = nil
	}
	text := bytes.NewBufferString("\r\n")
	_ = own.Write(text) // into memory, and with each value on one line
	fmt.Fprintf(text, "\r\nHTTP/1.1 %d %s\r\n", p.Status, http.StatusText(p.Status))
	_ = p.Header.Write(text)
	fmt.Fprintf(text, "\r\n%s\r\n--%s", p.Body, boundary)
	return text.Bytes()
}

const noStreams = "a batch cannot hold a stream, an upgrade or another batch"

func (h *Handler) fetch(ctx context.Context, batch *http.Request, part *request, buffer *bodyBuffer) (p Part) {
	if part.header.Get("Upgrade") != "" || part.verb == http.MethodConnect || isSartra(part.header) {
		return refusal(http.StatusBadRequest, noStreams)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, part.verb, "/", bytes.NewReader(part.body))
	if err != nil {
		return refusal(http.StatusBadRequest, err.Error())
	}
	r.URL = new(*part.uri)
	r.RequestURI = part.uri.RequestURI()
	r.Host = batch.Host
	r.RemoteAddr = batch.RemoteAddr
	r.TLS = batch.TLS
	maps.Copy(r.Header, part.header)
	for name, values := range batch.Header.Clone() {
		if !batchOnlyHeaders.MatchString(name) {
			r.Header[name] = values
		}
	}

	w := &recorder{header: http.Header{}, buffer: buffer, cancel: cancel}
	p = refusal(http.StatusBadGateway, "its handler broke off")
	defer func() {
		if cause := recover(); cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			slog.Error("a part's handler panicked", "path", part.uri.Path, "type", fmt.Sprintf("%T", cause))
		}
		if w.stream {
			p = refusal(http.StatusBadRequest, noStreams)
		}
	}()
	h.Next.ServeHTTP(w, r)
	w.WriteHeader(http.StatusOK)
	return Part{Status: w.status, Header: w.sent, Body: buffer.body}
}
