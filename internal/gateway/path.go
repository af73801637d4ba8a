package gateway

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	callsPath   = "/calls/"
	viewsPath   = "/views/"
	methodsPath = "/methods/"
	openAPIPath = "/openapi.json"
	ownPath     = "/_/"
)

// trimSlash lets a path be found with or without its last slash.
func trimSlash(path string) string { return strings.TrimSuffix(path, "/") }

// target is what a request's path names. /odoo/calls/r1 has the base "/odoo", below "/calls/"
// and the rest "r1". /_/calls/ID has own "calls" and the rest "ID".
type target struct {
	// own is the first part of a route of the gateway's, such as "health".
	own string
	*endpoint.Endpoint
	// root is where the gateway is mounted, and base the endpoint's path as the
	// caller knows it. Neither has a last slash.
	root, base string
	// below is one of the paths below an endpoint, if the path goes on so. rest is what follows that, or own.
	below, rest, escapedRest string
	// removed says that the endpoint is no longer in the settings, and that the request is about one of its calls.
	removed bool
}

// permits applies a client's rule. Its allow list can name only the endpoints that
// are in the settings, so the owner of a call at a removed one need not be in it.
func (at target) permits(client access.Client) bool {
	if at.removed {
		return !client.Endpoints.Denies(at.Path)
	}
	return client.Endpoints.Permits(at.Path)
}

// method returns the method that the path names, or "".
func (at target) method() string {
	if at.below != methodsPath {
		return ""
	}
	return at.rest
}

func (at target) with(escapedRest string) target {
	at.escapedRest = escapedRest
	at.rest, _ = url.PathUnescape(escapedRest) // it came from a parsed URL
	return at
}

func ownTarget(root, route string) target {
	own, rest, _ := strings.Cut(route, "/")
	return target{own: own, root: root}.with(rest)
}

func (g *Gateway) locate(uri *url.URL, verb string) target {
	path := uri.EscapedPath()
	if g.Anywhere {
		return g.locateAnywhere(path, verb)
	}
	if route, ok := strings.CutPrefix(path, ownPath); ok {
		return ownTarget("", route)
	}
	if e := g.byPath[trimSlash(uri.Path)]; e != nil {
		return target{Endpoint: e, base: trimSlash(uri.Path)}
	}
	for base, e := range g.byPath {
		for _, below := range [...]string{callsPath, viewsPath} {
			if rest, ok := strings.CutPrefix(path+"/", base+below); ok {
				return target{Endpoint: e, base: base, below: below}.with(strings.TrimSuffix(rest, "/"))
			}
		}
	}
	at := cutAPIRoute(path)
	at.Endpoint = g.byPath[at.base]
	if at.below == "" || at.Endpoint == nil {
		return target{}
	}
	if p := proxy.Find(g.Proxies, path); p != nil && len(trimSlash(p.Path)) > len(at.base) {
		return target{} // the proxy is mounted below the endpoint
	}
	return at
}

// cutAPIRoute reads a path that ends in a method's route or in the OpenAPI document's. It finds no endpoint.
func cutAPIRoute(path string) target {
	path = trimSlash(path)
	if i := strings.LastIndex(path, methodsPath); i >= 0 {
		return target{base: path[:i], below: methodsPath}.with(path[i+len(methodsPath):])
	}
	if base, ok := strings.CutSuffix(path, openAPIPath); ok {
		return target{base: base, below: openAPIPath}
	}
	return target{}
}

// locateAnywhere reads a path by its end, since its start is the mount's.
func (g *Gateway) locateAnywhere(path, verb string) target {
	if root, route, ok := strings.Cut(path, ownPath); ok {
		return ownTarget(root, route)
	}
	i := strings.LastIndexByte(path, '/') + 1
	if base, ok := strings.CutSuffix(path[:i], callsPath); ok && verb != http.MethodPost && verb != wire.Poll {
		return target{Endpoint: g.Endpoints[0], root: base, base: base, below: callsPath}.with(path[i:])
	}
	if g.APIAnywhere {
		if at := cutAPIRoute(path); at.below != "" {
			at.Endpoint = g.Endpoints[0]
			at.root = at.base
			return at
		}
	}
	return target{Endpoint: g.Endpoints[0], root: trimSlash(path), base: trimSlash(path)}
}

// sentURI is the request's as it came, before any prefix was stripped.
func (x *exchange) sentURI() *url.URL {
	if x.Anywhere {
		if sent, err := url.ParseRequestURI(x.R.RequestURI); err == nil {
			return sent
		}
	}
	return x.R.URL
}

// escapeSegment also escapes "." and "..", which clients would resolve away.
func escapeSegment(text string) string {
	if strings.Trim(text, ".") == "" {
		return strings.ReplaceAll(text, ".", "%2E")
	}
	return url.PathEscape(text)
}
