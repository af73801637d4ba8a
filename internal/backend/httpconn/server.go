package httpconn

import (
	"bytes"
	"context"
	"encoding/base64"
	"html"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/base/defaults"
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
	Evidence
	URL *url.URL
	// Authorization is sent unless a call has its own. Headers are sent with every request, in place of a call's own.
	Authorization string
	Headers       http.Header

	digest *digestSession
}

// NewServer knows nothing yet of how a server behaves.
func NewServer(exchanger Exchanger, at *url.URL) Server {
	return Server{
		Exchanger: exchanger,
		Evidence:  Evidence{RefusalTime: defaults.RefusalTime, HasAnswered: new(atomic.Bool)},
		URL:       at,
		digest:    new(digestSession),
	}
}

// Ask is [Client.Do], with the headers that every request to the server has. It makes
// a second request only to answer a Digest challenge, which proves that the first ran nothing.
func (s Server) Ask(ctx context.Context, verb string, fields call.Header, body []byte, connected func()) (Reply, error) {
	request := s.newRequest(verb, fields, body)
	usedDigest := s.digest.authorize(request, body)
	reply, err := s.Do(ctx, request, connected)
	if err == nil && reply.Status == http.StatusUnauthorized && s.refusesBeforeLooking(reply) {
		if retry := s.newRequest(verb, fields, body); hasPassword(retry) {
			reply, err = s.answerChallenge(ctx, reply, retry, body, usedDigest)
		}
	}
	if s.URL.RawQuery != "" {
		reply = withoutQuery(reply, s.URL.RawQuery)
	}
	return reply, err
}

var userAgent = []string{"srgpd/" + version.String()}

func (s Server) newRequest(verb string, fields call.Header, body []byte) *http.Request {
	request := &http.Request{Method: verb, URL: s.URL, Header: http.Header{"Accept-Encoding": {"gzip"}, "User-Agent": userAgent}}
	if s.Authorization != "" {
		request.Header.Set("Authorization", s.Authorization)
	}
	for name, value := range fields.All() {
		if name == call.QueryField {
			request.URL = withQuery(s.URL, value)
		} else {
			request.Header.Set(name, value)
		}
	}
	maps.Copy(request.Header, s.Headers)
	if len(body) > 0 {
		// Old servers cannot read chunks.
		request.Body = io.NopCloser(bytes.NewReader(body))
		request.ContentLength = int64(len(body))
	}
	return request
}

// withQuery puts a caller's query after the address's own.
func withQuery(address *url.URL, query string) *url.URL {
	joined := *address
	joined.RawQuery = strings.TrimPrefix(address.RawQuery+"&", "&") + query
	return &joined
}

// withoutQuery keeps the address's query, which may be a secret, from a caller who
// is told of a redirect or an error. Their pages often repeat the address.
func withoutQuery(reply Reply, query string) Reply {
	if location, _, hasQuery := strings.Cut(reply.Header.Get("Location"), "?"); hasQuery {
		reply.Header.Set("Location", location)
	}
	if reply.Status >= http.StatusMultipleChoices {
		hider := strings.NewReplacer("?"+query, "?", "?"+html.EscapeString(query), "?")
		reply.Body = []byte(hider.Replace(string(reply.Body)))
	}
	return reply
}

// Basic returns an Authorization header.
func Basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}
