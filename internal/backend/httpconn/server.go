package httpconn

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"

	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/call"
)

// Exchanger is a [*Client], or a [*RAP].
type Exchanger interface {
	Do(ctx context.Context, request *http.Request, connected func()) (Reply, error)
	Close()
}

// Server is a backend's URL, and the way to it.
type Server struct {
	Exchanger
	URL *url.URL
	// Authorization is sent unless a call has its own.
	Authorization string
	// RetryOn lists the statuses that, from this server, mean "did not run".
	RetryOn []int
}

// Ask is [Client.Do], with the headers that every request to the server has.
func (s Server) Ask(ctx context.Context, verb string, fields call.Header, body []byte, connected func()) (Reply, error) {
	header := http.Header{"Accept-Encoding": {"gzip"}, "User-Agent": {"srgpd/" + version.String()}}
	if s.Authorization != "" {
		header.Set("Authorization", s.Authorization)
	}
	for name, value := range fields.All() {
		header.Set(name, value)
	}
	request := &http.Request{Method: verb, URL: s.URL, Header: header}
	if len(body) > 0 {
		// Old servers cannot read chunks.
		request.Body = io.NopCloser(bytes.NewReader(body))
		request.ContentLength = int64(len(body))
	}
	return s.Do(ctx, request, connected)
}
