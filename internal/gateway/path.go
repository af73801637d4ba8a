package gateway

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/wire"
)

// place is what a request's path names.
type place struct {
	// own is a route of the gateway's, such as "health".
	own string
	*endpoint.Endpoint
	// base is the endpoint's path as the caller knows it, without a last slash.
	base string
	// reference is set for ENDPOINT/calls/REFERENCE.
	reference string
}

func (x *exchange) locate() place {
	path := x.r.URL.Path
	if x.Anywhere {
		return x.locateAnywhere()
	}
	if own, ok := strings.CutPrefix(path, ownPath); ok {
		return place{own: own}
	}
	if e := x.byPath[stem(path)]; e != nil {
		return place{Endpoint: e, base: stem(path)}
	}
	for base, e := range x.byPath {
		if reference, ok := strings.CutPrefix(path, base+callsPath); ok && reference != "" {
			return place{Endpoint: e, base: base, reference: reference}
		}
	}
	return place{}
}

// locateAnywhere reads the path as it came, before any prefix was stripped.
func (x *exchange) locateAnywhere() place {
	at := place{Endpoint: x.Endpoints[0], base: stem(x.r.URL.EscapedPath())}
	if sent, err := url.ParseRequestURI(x.r.RequestURI); err == nil {
		at.base = stem(sent.EscapedPath())
	}
	if x.r.Method == http.MethodPost || x.r.Method == wire.Poll {
		return at
	}
	i := strings.LastIndexByte(at.base, '/') + 1
	switch last, _ := url.PathUnescape(at.base[i:]); {
	case strings.HasSuffix(at.base[:i], callsPath):
		at.reference = last
	case strings.HasSuffix(at.base[:i], ownPath):
		return place{own: last}
	}
	return at
}

// escapeSegment also escapes "." and "..", which clients would resolve away.
func escapeSegment(text string) string {
	if strings.Trim(text, ".") == "" {
		return strings.ReplaceAll(text, ".", "%2E")
	}
	return url.PathEscape(text)
}

// redirectIfMoved answers 301, except about a call that was made before the move:
// its Reference is unknown at the new place, where a retry would run it again.
func (x *exchange) redirectIfMoved(e *endpoint.Endpoint, reference, below string) error {
	if e.MovedTo == "" {
		return nil
	}
	if reference != "" {
		if _, err := x.lookUp(e, reference, 0); !isNotFound(err) {
			return err
		}
	}
	target := e.MovedTo
	if below != "" {
		target = stem(target) + below
	}
	x.w.Header().Set("Location", target)
	return refusef(http.StatusMovedPermanently, "%s has moved to %s", e.Path, e.MovedTo)
}

func (x *exchange) errNoEndpoint() error {
	var paths []string
	for _, e := range x.Endpoints {
		if e.MovedTo == "" && x.caller.Endpoints.Permits(e.Path) {
			paths = append(paths, e.Path)
		}
	}
	hint := ""
	if paths != nil {
		hint = "; try " + strings.Join(paths, ", ")
	}
	return refusef(http.StatusNotFound, "there is no endpoint at %s%s", excerpt.Quote(x.r.URL.Path), hint)
}
