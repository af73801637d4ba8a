package gateway

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// place is what a request's path names.
type place struct {
	// own is the first part of a route of the gateway's, such as "health".
	own string
	*endpoint.Endpoint
	// root is where the gateway is mounted, and base the endpoint's path as the
	// caller knows it. Neither has a last slash.
	root, base string
	// below is callsPath or viewsPath, if the path goes on so. rest is what follows that, or own.
	below, rest, escapedRest string
}

func (at place) with(escapedRest string) place {
	at.escapedRest = escapedRest
	at.rest, _ = url.PathUnescape(escapedRest) // it came from a parsed URL
	return at
}

func ownPlace(root, route string) place {
	own, rest, _ := strings.Cut(route, "/")
	return place{own: own, root: root}.with(rest)
}

func (g *Gateway) locate(uri *url.URL, verb string) place {
	path := uri.EscapedPath()
	if g.Anywhere {
		return g.locateAnywhere(path, verb)
	}
	if route, ok := strings.CutPrefix(path, ownPath); ok {
		return ownPlace("", route)
	}
	if e := g.byPath[stem(uri.Path)]; e != nil {
		return place{Endpoint: e, base: stem(uri.Path)}
	}
	for base, e := range g.byPath {
		for _, below := range [...]string{callsPath, viewsPath} {
			if rest, ok := strings.CutPrefix(path+"/", base+below); ok {
				return place{Endpoint: e, base: base, below: below}.with(strings.TrimSuffix(rest, "/"))
			}
		}
	}
	return place{}
}

// locateAnywhere reads a path by its end, since its start is the mount's.
func (g *Gateway) locateAnywhere(path, verb string) place {
	if root, route, ok := strings.Cut(path, ownPath); ok {
		return ownPlace(root, route)
	}
	i := strings.LastIndexByte(path, '/') + 1
	if base, ok := strings.CutSuffix(path[:i], callsPath); ok && verb != http.MethodPost && verb != wire.Poll {
		return place{Endpoint: g.Endpoints[0], root: base, base: base, below: callsPath}.with(path[i:])
	}
	return place{Endpoint: g.Endpoints[0], root: stem(path), base: stem(path)}
}

// sentURI is the request's as it came, before any prefix was stripped.
func (x *exchange) sentURI() *url.URL {
	if x.Anywhere {
		if sent, err := url.ParseRequestURI(x.r.RequestURI); err == nil {
			return sent
		}
	}
	return x.r.URL
}

func errNotPermitted(at place) error {
	return refusef(http.StatusForbidden, "this client may not use %s", at.Path)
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
