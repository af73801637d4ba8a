package gateway

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
)

var filterNames = []string{"state", "method", "reference", "attention", "fault", "endpoint", "client"}

// calls narrows a collection by a query's filters. owners are where a Reference might be, each without one.
func (w watcher) calls(query url.Values, owners []call.Key, filter store.Filter) (live.Resource, error) {
	for name := range query {
		if !slices.Contains(filterNames, name) {
			return nil, httpio.Refusef(http.StatusBadRequest,
				"%s is not a filter: those are %s", excerpt.Quote(name), strings.Join(filterNames, ", "))
		}
	}
	states, err := parseStates(query["state"])
	if err != nil {
		return nil, err
	}
	filter.States = states
	filter.Method = query.Get("method")
	filter.Reference = query.Get("reference")
	filter.Attention = isSet(query, "attention")
	filter.Faulted = isSet(query, "fault")
	filter.AnyAt = query.Get("endpoint")
	filter.AnyBy = query.Get("client")

	calls := feed.Calls{Feed: w.Feed, Filter: filter}
	if filter.Reference != "" {
		for _, key := range owners {
			key.Reference = filter.Reference
			calls.Exact = append(calls.Exact, key)
		}
	}
	return calls, nil
}

// isSet reads a filter that is true or false. Its bare name, as in ?attention, is true.
func isSet(query url.Values, name string) bool {
	wanted, err := strconv.ParseBool(query.Get(name))
	return query.Has(name) && (wanted || err != nil)
}

// parseStates reads lists of states, each joined by commas or spaces.
func parseStates(lists []string) (states []call.State, _ error) {
	isSeparator := func(r rune) bool { return r == ',' || r == ' ' }
	for name := range strings.FieldsFuncSeq(strings.Join(lists, ","), isSeparator) {
		state, ok := call.ParseState(strings.ToLower(name))
		if !ok {
			const known = "queued, running, done, unknown, cancelled, undelivered and expired"
			return nil, httpio.Refusef(http.StatusBadRequest, "%s is not a state: those are %s", excerpt.Quote(name), known)
		}
		states = append(states, state)
	}
	return states, nil
}

// everyOwner lists each client at each endpoint.
func (g *Gateway) everyOwner() (owners []call.Key) {
	for _, e := range g.Endpoints {
		owners = append(owners, call.Key{Endpoint: e.Path})
		for name := range g.Clients {
			owners = append(owners, call.Key{Client: name, Endpoint: e.Path})
		}
	}
	return owners
}
