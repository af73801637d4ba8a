package cli

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/watch/feed"
)

// largestPage is the most calls that a gateway lists at once.
const largestPage = 1000

// callFilter narrows calls to an endpoint or a client.
type callFilter struct {
	Endpoint string `help:"Only at this endpoint." placeholder:"/PATH"`
	Client   string `help:"Only this client's." placeholder:"NAME"`
}

// callSearch is the filters that srgpd calls and srgpd resolve share.
type callSearch struct {
	Attention bool       `help:"Only those that need an operator: unknown outcomes and parked callbacks."`
	State     []string   `help:"Only those in these states." placeholder:"STATE"`
	Method    string     `help:"Only those of this method." placeholder:"NAME"`
	Faulted   bool       `help:"Only those whose answer is a fault."`
	Filter    callFilter `embed:""`
}

// firstPage is the path that lists the calls whose Reference has a part in it.
func (s callSearch) firstPage(part string, size int) string {
	query := url.Values{
		"state":     s.State,
		"method":    {s.Method},
		"reference": {part},
		"attention": {strconv.FormatBool(s.Attention)},
		"fault":     {strconv.FormatBool(s.Faulted)},
		"client":    {s.Filter.Client},
		"max":       {strconv.Itoa(min(size, largestPage))},
	}
	if s.Filter.Endpoint != "" {
		query.Set("endpoint", endpointPath(s.Filter.Endpoint))
	}
	return "/_/calls/?" + query.Encode()
}

// listCalls reads pages until it has the calls that are wanted. more says that some may have been left out.
func (g gatewayFlags) listCalls(t *Terminal, part string, search callSearch, wanted int) (calls []feed.View, more bool, _ error) {
	next := search.firstPage(part, wanted)
	for next != "" && len(calls) < wanted {
		var page []feed.View
		var err error
		next, err = g.request(t, http.MethodGet, next, nil, &page)
		if err != nil {
			return nil, false, err
		}
		calls = append(calls, page...)
	}
	if len(calls) == 0 && search.Filter.Endpoint != "" {
		return nil, false, g.checkEndpoint(t, endpointPath(search.Filter.Endpoint))
	}
	more = next != "" || len(calls) > wanted
	return calls[:min(len(calls), wanted)], more, nil
}

// checkEndpoint keeps a misspelt path from passing for an endpoint where all is well.
func (g gatewayFlags) checkEndpoint(t *Terminal, path string) error {
	var health struct{ Endpoints map[string]json.RawMessage }
	if err := g.get(t, "/_/health", &health); err != nil || health.Endpoints == nil || health.Endpoints[path] != nil {
		return err
	}
	known := strings.Join(slices.Sorted(maps.Keys(health.Endpoints)), ", ")
	return fmt.Errorf("there are no such calls, and no backend at %s; the endpoints are %s", path, known)
}

// findCall returns the one call that has a Reference.
func (g gatewayFlags) findCall(t *Terminal, reference string, search callSearch) (feed.View, error) {
	// The calls that have this very Reference are all on the first page.
	var similar []feed.View
	if err := g.get(t, search.firstPage(reference, largestPage), &similar); err != nil {
		return feed.View{}, err
	}
	exact := slices.DeleteFunc(slices.Clone(similar), func(v feed.View) bool { return v.Reference != reference })
	switch {
	case len(similar) == 0:
		return feed.View{}, fmt.Errorf("no call has the Reference %q", reference)
	case len(exact) == 0: // a guard puts the method before the number that people know
		return feed.View{}, fmt.Errorf("no call has the Reference %q; did you mean %q?", reference, similar[0].Reference)
	case len(exact) > 1:
		return feed.View{}, fmt.Errorf("%d calls have the Reference %q: choose with --endpoint or --client",
			len(exact), reference)
	}
	return exact[0], nil
}
