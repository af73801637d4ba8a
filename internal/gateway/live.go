package gateway

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
)

// watcher is someone who asks for live resources. Every mechanism finds its
// resources through resolve, so that is the one place where rights are checked.
type watcher struct {
	*Gateway
	access.Client
	// mayRead applies a call's seal.
	mayRead func(*endpoint.Endpoint, call.Record) bool
}

func (x *exchange) watcher() watcher { return watcher{x.Gateway, x.caller.Client, x.mayRead} }

func (x *exchange) serveLive(at place) error {
	if x.r.Method != http.MethodPost {
		x.setReadDeadline(time.Time{})
	}
	w := x.watcher()
	if x.Identify == nil && !w.Admin && x.listsSubscriptions(at) {
		return w.errNotAdmin()
	}
	server := live.Server{
		Resolve:   func(_ *http.Request, uri *url.URL) (live.Resource, error) { return w.resolve(uri) },
		Multiplex: at.root + ownPath + "multi", Closing: x.Closing,
		Webhooks: x.Webhooks, Owner: func(*http.Request) string { return w.Name },
	}
	server.ServeHTTP(x.w, x.r)
	return nil
}

// listsSubscriptions reports whether a request asks for callbacks' URLs, which may be secrets.
func (x *exchange) listsSubscriptions(at place) bool {
	rest, ok := strings.CutPrefix(at.escapedRest, "subscriptions/")
	_, target, _ := strings.Cut(rest, "/")
	return at.own == "multi" && ok && target == "" && x.r.Method != http.MethodPost
}

// ResolveFor finds a subscription's resource. Being an operator was checked when
// the subscription was made. A seal cannot have been, since its call may come later.
func (g *Gateway) ResolveFor(owner string, uri *url.URL) (live.Resource, error) {
	w := watcher{g, access.Client{Name: owner, Admin: g.Identify == nil}, func(_ *endpoint.Endpoint, r call.Record) bool {
		return r.CredentialsHash == "" || g.Identify != nil
	}}
	known := g.Identify != nil || owner == ""
	if g.Clients != nil {
		w.Client, known = g.Clients[owner]
	}
	if !known {
		return nil, refusef(http.StatusForbidden, "its client is no longer configured")
	}
	return w.resolve(uri)
}

func (w watcher) resolve(uri *url.URL) (live.Resource, error) {
	at := w.locate(uri, http.MethodGet)
	query := uri.Query()
	switch {
	case at.own != "":
		return w.resolveOwn(at, query)
	case at.Endpoint == nil || at.below == "":
		return nil, live.ErrNotFound
	case !w.Endpoints.Permits(at.Path):
		return nil, errNotPermitted(at)
	case at.below == viewsPath:
		return w.Views.Resolve(at.Endpoint, at.escapedRest, query, w.Methods)
	}
	owner, err := w.owner(query)
	if err != nil {
		return nil, err
	}
	key := call.Key{Client: owner, Endpoint: at.Path, Reference: at.rest}
	if key.Reference != "" {
		return feed.Call{Feed: w.Feed, Key: key, Check: func(r call.Record) (bool, error) {
			if !w.mayRead(at.Endpoint, r) {
				return false, errSealed
			}
			return true, nil
		}}, nil
	}
	// Where all callers are one, a Reference that nobody can guess is all that guards an answer.
	if w.Identify == nil && !w.Admin {
		return nil, w.errNotAdmin()
	}
	return w.calls(query, []call.Key{key}, store.Filter{Client: owner, Endpoint: at.Path})
}

// owner returns the client whose calls are asked about.
func (w watcher) owner(query url.Values) (string, error) {
	if query.Has("client") && query.Get("client") != w.Name {
		if !w.Admin {
			return "", refusef(http.StatusForbidden, "only an admin may look at another client's calls")
		}
		return query.Get("client"), nil
	}
	return w.Name, nil
}

// calls reads a collection's filters. owners are where a Reference might be, each without one.
func (w watcher) calls(query url.Values, owners []call.Key, filter store.Filter) (live.Resource, error) {
	filter.Method = query.Get("method")
	filter.Reference = query.Get("reference")
	for name := range query {
		if !slices.Contains([]string{"state", "method", "reference", "attention", "client"}, name) || name == "client" && filter.Endpoint == "" {
			return nil, refusef(http.StatusBadRequest, "%s is not a filter: those are state, method, reference and attention", excerpt.Quote(name))
		}
	}
	for _, name := range strings.FieldsFunc(strings.Join(query["state"], ","), func(r rune) bool { return r == ',' || r == ' ' }) {
		state, ok := call.ParseState(strings.ToLower(name))
		if !ok {
			return nil, refusef(http.StatusBadRequest, "%s is not a state: those are queued, running, done, unknown, cancelled, undelivered and expired", excerpt.Quote(name))
		}
		filter.States = append(filter.States, state)
	}
	wanted, err := strconv.ParseBool(query.Get("attention"))
	filter.Attention = query.Has("attention") && (wanted || err != nil)
	calls := feed.Calls{Feed: w.Feed, Filter: filter}
	for _, key := range owners {
		key.Reference = filter.Reference
		if key.Reference != "" {
			calls.Exact = append(calls.Exact, key)
		}
	}
	return calls, nil
}
