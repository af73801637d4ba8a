package gateway

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// locateRemoved finds a call at an endpoint that has left the settings. Such calls are
// answered for until they are forgotten: a 404 would tell a caller that its call had
// not run. The call is named by reference if that is set, or else by the path of its
// resource. If there is no such call, the target has no endpoint.
func (w watcher) locateRemoved(ctx context.Context, uri *url.URL, reference string) (target, error) {
	at := target{base: trimSlash(uri.Path), removed: true}
	key := call.Key{Client: w.Name, Reference: reference}
	if reference == "" {
		base, rest, _ := strings.Cut(uri.EscapedPath(), callsPath)
		at.base = base
		at.below = callsPath
		at = at.with(trimSlash(rest))
		key.Reference = at.rest
		if w.Admin && uri.Query().Has("client") {
			key.Client = uri.Query().Get("client")
		}
	}
	key.Endpoint = cmp.Or(at.base, "/")
	couldBeStored := settings.ValidPath(key.Endpoint) && wire.CheckReference(key.Reference) == nil
	if !couldBeStored {
		return target{}, nil
	}

	if _, err := w.Engine.Find(ctx, key); isNotFound(err) {
		return target{}, nil
	} else if err != nil {
		return target{}, err
	}
	s := settings.Default(key.Endpoint)
	s.Credentials.PassThrough = true // a call that was made with the backend's credentials is still read only with them
	at.Endpoint = endpoint.New(s, w.Removed)
	return at, nil
}

// routeRemoved serves a path that has no endpoint now, if the request is about a call that was made there.
func (x *exchange) routeRemoved() error {
	at, err := x.findRemoved(x.R.URL)
	route := cutAPIRoute(x.R.URL.EscapedPath())
	if err == nil && at.Endpoint == nil && route.method() != "" && x.anyReference() != "" {
		at, err = x.findRemoved(&url.URL{Path: route.base})
		at.below = methodsPath
		at = at.with(route.escapedRest)
	}
	if err != nil {
		return err
	}
	if at.Endpoint == nil {
		return x.errNoEndpoint()
	}
	return x.routeEndpoint(at)
}

// findRemoved is locateRemoved for the call that this request is about, if it was made at a URL.
func (x *exchange) findRemoved(uri *url.URL) (target, error) {
	named := call.Key{Client: x.Caller.Name, Endpoint: cmp.Or(trimSlash(uri.Path), "/"), Reference: x.anyReference()}
	if !settings.ValidPath(named.Endpoint) {
		named.Reference = ""
	}
	reference, err := x.referenceAsStored(named)
	if err != nil {
		return target{}, err
	}
	return x.watcher().locateRemoved(x.R.Context(), uri, reference)
}
