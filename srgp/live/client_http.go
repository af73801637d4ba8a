package live

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

func (w *watch) httpClient() *http.Client {
	client := *cmp.Or(w.HTTP, http.DefaultClient)
	client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if len(via) > 10 || !wire.SharesCredentials(w.home, next.URL) {
			return fmt.Errorf("%w: it leads to another origin, or round in a circle", remote.ErrRedirect)
		}
		return nil
	}
	return &client
}

// get returns a 200, a 304 or a 404. fields are names and values in turn.
func (w *watch) get(ctx context.Context, at *url.URL, fields ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, at.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header = w.header.Clone()
	for i := 0; i < len(fields); i += 2 {
		if fields[i+1] != "" {
			request.Header.Set(fields[i], fields[i+1])
		}
	}
	response, err := w.httpClient().Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err
	}
	switch response.StatusCode {
	case http.StatusOK, http.StatusNotModified, http.StatusNotFound:
		return response, nil
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	return nil, refusal(response.StatusCode, body)
}

func refusal(status int, body []byte) error {
	reply := wire.Reply{Status: status, Body: body}
	return &Error{status, reply.Refusal().Error()}
}

// page is a whole answer.
type page struct {
	status int
	header http.Header
	links  map[string]*url.URL
	body   []byte
}

func (w *watch) read(at *url.URL, fields ...string) (p page, err error) {
	ctx, cancel := context.WithTimeout(w.ctx, 2*pollWait+time.Minute)
	defer cancel()
	response, err := w.get(ctx, at, append(fields, "Accept", "application/json")...)
	if err != nil {
		return p, err
	}
	defer response.Body.Close()
	links := w.ownLinks(response.Request.URL, strings.Join(response.Header["Link"], ","))
	p = page{status: response.StatusCode, header: response.Header, links: links}
	p.body, err = io.ReadAll(response.Body)
	return p, err
}

// ownLinks reads a Link header, less the links that lead to another origin.
func (w *watch) ownLinks(base *url.URL, header string) map[string]*url.URL {
	links := parseLinks(base, header)
	maps.DeleteFunc(links, func(_ string, u *url.URL) bool { return !wire.SharesCredentials(w.home, u) })
	return links
}
