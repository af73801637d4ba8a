package live

import (
	"context"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	maxWait = 300 * time.Second
	// writeTimeout is how long a watcher may take over each part of what it is
	// sent. A slower one is dropped, and can resume.
	writeTimeout = 10 * time.Second
	writeChunk   = 64 << 10
)

// Server is an [http.Handler] for live resources. It keeps no state.
//
// It takes the query parameters after, max, page and stream for itself.
type Server struct {
	// Resolve finds the resource at a URI, and is where a caller's rights are
	// checked: every mechanism goes through it. A nil resource is 404.
	Resolve func(r *http.Request, uri *url.URL) (Resource, error)
	// Multiplex is the path, such as "/multi", for multiplexed waits and streams and
	// the WebSocket. Webhooks are managed below it. If it is empty, there are none of those.
	Multiplex string
	// Webhooks may be nil. Owner names the caller that a subscription belongs to,
	// and may be nil if all callers are one.
	Webhooks *Webhooks
	Owner    func(r *http.Request) string
	// Closing ends every wait and stream when it is closed, as before a shutdown.
	Closing <-chan struct{}
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Links are made from the URI as it was sent, before any prefix was stripped.
	uri := r.URL
	if sent, err := url.ParseRequestURI(r.RequestURI); err == nil {
		uri = sent
	}
	w.Header().Set("Cache-Control", "no-cache")
	below, inMultiplex := strings.CutPrefix(uri.EscapedPath(), strings.TrimSuffix(s.Multiplex, "/"))
	if rest, ok := strings.CutPrefix(below, subscriptionsPath); inMultiplex && ok && s.offersWebhooks() {
		s.serveSubscriptions(w, r, rest)
		return
	}
	if !allow(w, r, http.MethodGet, http.MethodHead) {
		return
	}
	if inMultiplex && s.Multiplex != "" && (below == "" || below == "/") {
		s.serveMultiplex(w, r)
	} else {
		s.serveResource(w, r, uri)
	}
}

func (s *Server) offersWebhooks() bool { return s.Multiplex != "" && s.Webhooks != nil }

// allow reports whether a request has one of the verbs, and refuses it if not.
func allow(w http.ResponseWriter, r *http.Request, verbs ...string) bool {
	if slices.Contains(verbs, r.Method) {
		return true
	}
	w.Header().Set("Allow", strings.Join(verbs, ", "))
	http.Error(w, "the verbs here are "+strings.Join(verbs, ", "), http.StatusMethodNotAllowed)
	return false
}

func refuse(w http.ResponseWriter, err error) {
	known := publicError(err)
	if known.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	wire.MarkRefusal(w.Header(), known.Status)
	http.Error(w, known.Text, known.Status)
}

func (s *Server) open(r *http.Request, uri string) (*cursor, error) {
	return open(uri, func(u *url.URL) (Resource, error) { return s.Resolve(r, u) })
}

func wantsStream(r *http.Request) bool {
	return r.URL.Query().Has("stream") || strings.Contains(r.Header.Get("Accept"), "text/event-stream")
}

// waitOf reads Wait, or Prefer's wait.
func waitOf(r *http.Request) (time.Duration, error) {
	text := r.Header.Get("Wait")
	if _, preferred, ok := strings.Cut(r.Header.Get("Prefer"), "wait="); ok && text == "" {
		afterDigits := strings.TrimLeft(preferred, "0123456789")
		text = strings.TrimSuffix(preferred, afterDigits)
	}
	if text == "" {
		return 0, nil
	}
	seconds, err := strconv.ParseFloat(strings.TrimSuffix(text, "s"), 64)
	if err != nil || seconds < 0 || math.IsNaN(seconds) {
		return 0, &Error{http.StatusBadRequest, "the Wait header is a number of seconds"}
	}
	return time.Duration(min(seconds, maxWait.Seconds()) * float64(time.Second)), nil
}

func (s *Server) serveResource(w http.ResponseWriter, r *http.Request, uri *url.URL) {
	c, err := s.open(r, uri.RequestURI())
	if err != nil {
		refuse(w, err)
		return
	}
	wait, err := waitOf(r)
	if err != nil {
		refuse(w, err)
		return
	}
	if wantsStream(r) {
		s.streamOne(w, r, c)
		return
	}
	if c.object != nil {
		c.resume(r.Header.Get("If-None-Match"))
	}
	u := s.await(r.Context(), wait, c)[0]
	if c.isEndedBy(u) {
		refuse(w, u.err)
		return
	}
	s.describe(w.Header(), c, u)
	switch {
	case u.err != nil:
		refuse(w, u.err)
	case c.object != nil && !u.hasNews:
		w.WriteHeader(http.StatusNotModified)
	default:
		send(w, "application/json", u.body)
	}
}

// await returns each cursor's update, once one has news or the wait has passed.
func (s *Server) await(ctx context.Context, wait time.Duration, cursors ...*cursor) []update {
	woken := newWaker()
	updates := make([]update, len(cursors))
	if wait > 0 {
		for _, c := range cursors {
			defer c.watch(woken.wake)()
		}
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	last := wait == 0
	for {
		for i, c := range cursors {
			updates[i] = c.next(ctx)
			last = last || updates[i].hasNews
			if updates[i].more {
				woken.wake()
			}
		}
		if last {
			return updates
		}
		select {
		case <-woken:
		case <-timer.C:
			last = true // one more look moves a quiet collection's checkpoint on
		case <-s.Closing:
			return updates
		case <-ctx.Done():
			return updates
		}
	}
}

// describe sets the headers that lead to each mechanism.
func (s *Server) describe(header http.Header, c *cursor, u update) {
	for name, values := range u.header {
		header[name] = values
	}
	var links []string
	if c.object != nil {
		header["ETag"] = []string{c.position}
		links = []string{c.link("value-wait"), c.link("value-stream", "stream", "1")}
	} else {
		links = []string{
			c.link("changes changes-wait", "after", c.position),
			c.link("changes-stream", "after", c.position, "stream", "1"),
		}
	}
	if u.next != "" {
		links = append(links, c.link("next", "page", u.next))
	}
	if s.offersWebhooks() {
		links = append(links, formatLink(s.subscriptionsOf(c), c.mode()+"-callback"))
	}
	if s.Multiplex != "" {
		links = append(links, formatLink(s.Multiplex, "multiplex-wait multiplex-stream multiplex-ws"))
	}
	header["Link"] = links
	if u.stale != "" {
		header.Set("Stale", u.stale)
	}
}

func send(w http.ResponseWriter, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	_ = write(w, body, []byte("\n")) // a watcher that has gone can ask again
}

// write sends parts and flushes them. Each chunk has writeTimeout to get through.
func write(w http.ResponseWriter, parts ...[]byte) error {
	control := http.NewResponseController(w)
	// A wrapped writer may have no deadlines.
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	for _, part := range parts {
		for chunk := range slices.Chunk(part, writeChunk) {
			_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
			if _, err := w.Write(chunk); err != nil {
				return err
			}
		}
	}
	return control.Flush()
}
