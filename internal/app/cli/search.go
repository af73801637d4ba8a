package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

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
		"max":       {strconv.Itoa(min(size, largestPage))},
	}
	return "/_/calls/?" + query.Encode()
}

// matches applies the filters that firstPage leaves out.
func (s callSearch) matches(v feed.View) bool {
	atEndpoint := s.Filter.Endpoint == "" || v.Endpoint == endpointPath(s.Filter.Endpoint)
	ofClient := s.Filter.Client == "" || v.Client == s.Filter.Client
	return atEndpoint && ofClient && (!s.Faulted || v.FaultCode != nil)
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
		for _, v := range page {
			if search.matches(v) {
				calls = append(calls, v)
			}
		}
	}
	more = next != "" || len(calls) > wanted
	return calls[:min(len(calls), wanted)], more, nil
}

// findCall returns the one call that has a Reference.
func (g gatewayFlags) findCall(t *Terminal, reference string, search callSearch) (feed.View, error) {
	// The calls that have this very Reference are all on the first page.
	var calls []feed.View
	if err := g.get(t, search.firstPage(reference, largestPage), &calls); err != nil {
		return feed.View{}, err
	}
	similar := slices.DeleteFunc(calls, func(v feed.View) bool { return !search.matches(v) })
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
