package gateway

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
)

// watcher is someone who asks for live resources. Every mechanism finds its
// resources through resolve, so that is the one place where rights are checked.
type watcher struct {
	*Gateway
	access.Client
	// mayRead reports whether the watcher has the backend's credentials, if a call needs them.
	mayRead func(*endpoint.Endpoint, *call.Record) bool
}

func (x *exchange) watcher() watcher { return watcher{x.Gateway, x.Caller.Client, x.mayRead} }

func (x *exchange) serveLive(at target) {
	if x.R.Method != http.MethodPost {
		x.SetReadDeadline(time.Time{})
	}
	w := x.watcher()
	server := live.Server{
		Resolve:   func(_ *http.Request, uri *url.URL) (live.Resource, error) { return w.resolve(uri) },
		Multiplex: at.root + ownPath + "multi",
		Closing:   x.Closing,
		Webhooks:  x.Webhooks,
		Owner:     func(*http.Request) string { return w.Name },
	}
	server.ServeHTTP(x.W, x.R.WithContext(x.Context()))
}

func (x *exchange) serveLiveScript() error {
	x.Send(http.StatusOK, "text/javascript; charset=utf-8", []byte(live.JavaScript()))
	return nil
}

// listsSubscriptions reports whether a request asks for callbacks' URLs, which may be secrets.
func (x *exchange) listsSubscriptions(at target) bool {
	rest, ok := strings.CutPrefix(at.escapedRest, "subscriptions/")
	_, callback, _ := strings.Cut(rest, "/")
	return at.own == "multi" && ok && callback == "" && x.R.Method != http.MethodPost
}

// ResolveFor finds a subscription's resource. Being an operator was checked when the
// subscription was made. The backend's credentials cannot have been, since its call may come later.
func (g *Gateway) ResolveFor(owner string, uri *url.URL) (live.Resource, error) {
	client := access.Client{Name: owner, Admin: g.anonymous()}
	known := !g.anonymous() || owner == ""
	if g.Clients != nil {
		client, known = g.Clients[owner]
	}
	if !known {
		return nil, httpio.Refusef(http.StatusForbidden, "its client is no longer configured")
	}
	mayRead := func(_ *endpoint.Endpoint, r *call.Record) bool { return r.CredentialsHash == "" || !g.anonymous() }
	return watcher{g, client, mayRead}.resolve(uri)
}

func (w watcher) resolve(uri *url.URL) (live.Resource, error) {
	at := w.locate(uri, http.MethodGet)
	if at.own != "" {
		return w.resolveOwn(at, uri.Query())
	}
	if at.Endpoint != nil {
		return w.resolveBelowEndpoint(at, uri.Query())
	}
	at, err := w.locateRemoved(context.Background(), uri, "")
	switch {
	case err != nil:
		return nil, httpio.Refusef(http.StatusServiceUnavailable, "the gateway's store is unavailable")
	case at.Endpoint == nil:
		return nil, live.ErrNotFound
	}
	return w.resolveBelowEndpoint(at, uri.Query())
}

// resolveBelowEndpoint finds a view, a call, or a client's calls.
func (w watcher) resolveBelowEndpoint(at target, query url.Values) (live.Resource, error) {
	switch {
	case at.below != callsPath && at.below != viewsPath:
		return nil, live.ErrNotFound
	case !at.permits(w.Client):
		return nil, errNotPermitted(at.Path)
	case at.below == viewsPath:
		return w.Views.Resolve(at.Endpoint, at.escapedRest, query, w.Methods)
	}
	owner, err := w.owner(query)
	if err != nil {
		return nil, err
	}
	key := call.Key{Client: owner, Endpoint: at.Path, Reference: at.rest}
	if key.Reference != "" {
		check := func(r *call.Record) (withResult bool, _ error) {
			if !w.mayRead(at.Endpoint, r) {
				return false, errOtherCredentials
			}
			return true, nil
		}
		return feed.Call{Feed: w.Feed, Key: key, Check: check}, nil
	}
	// Where all callers are one, a Reference that nobody can guess is all that guards an answer.
	if w.anonymous() && !w.Admin {
		return nil, w.admin.ErrNotAdmin()
	}
	return w.calls(query, []call.Key{key}, store.Filter{Client: owner, Endpoint: at.Path})
}

// resolveOwn finds the operator's resources, below /_/.
func (w watcher) resolveOwn(at target, query url.Values) (live.Resource, error) {
	id := trimSlash(at.rest)
	switch {
	case at.own != "calls" && at.own != "recent" && at.own != "endpoints":
		return nil, live.ErrNotFound
	case !w.Admin:
		return nil, w.admin.ErrNotAdmin()
	case at.own == "endpoints":
		return w.Monitor, nil
	case at.own == "recent" && id == "":
		return w.Monitor.Recent, nil
	case at.own == "recent":
		return w.Monitor.Recent.Item(id), nil
	case id == "":
		return w.calls(query, w.everyOwner(), store.Filter{})
	}
	key, ok := feed.KeyOf(id)
	if !ok {
		return nil, live.ErrNotFound
	}
	check := func(r *call.Record) (withResult bool, _ error) { return w.admin.SeesResult(*r), nil }
	return feed.Call{Feed: w.Feed, Scope: feed.All, Key: key, Check: check}, nil
}

// owner returns the client whose calls are asked about.
func (w watcher) owner(query url.Values) (string, error) {
	if !query.Has("client") || query.Get("client") == w.Name {
		return w.Name, nil
	}
	if !w.Admin {
		return "", httpio.Refusef(http.StatusForbidden, "only an admin may look at another client's calls")
	}
	return query.Get("client"), nil
}
