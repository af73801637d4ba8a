package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/srgpd/srgpd/internal/watch/feed"
)

// callFilter narrows calls to an endpoint or a client.
type callFilter struct {
	Endpoint string `help:"Only at this endpoint." placeholder:"/PATH"`
	Client   string `help:"Only this client's." placeholder:"NAME"`
}

func (f callFilter) matches(v feed.View) bool {
	atEndpoint := f.Endpoint == "" || v.Endpoint == endpointPath(f.Endpoint)
	ofClient := f.Client == "" || v.Client == f.Client
	return atEndpoint && ofClient
}

// CallsCommand is srgpd calls.
type CallsCommand struct {
	Reference string       `arg:"" help:"Only those whose Reference has this in it." optional:""`
	Attention bool         `help:"Only those that need an operator: unknown outcomes and parked callbacks."`
	State     []string     `help:"Only those in these states." placeholder:"STATE"`
	Method    string       `help:"Only those of this method." placeholder:"NAME"`
	Filter    callFilter   `embed:""`
	Max       int          `default:"50" help:"Show at most this many, newest first." short:"n"`
	JSON      bool         `help:"Print a line of JSON for each."`
	Gateway   gatewayFlags `embed:""`
}

// Run lists the calls.
func (c *CallsCommand) Run(t *Terminal) error {
	calls, more, err := c.list(t)
	if err != nil {
		return err
	}
	if more {
		defer fmt.Fprintln(t.Err, "There may be more: see --max.")
	}
	if c.JSON {
		for _, v := range calls {
			fmt.Fprintf(t.Out, "%s\n", v.JSON())
		}
		return nil
	}
	var rows [][]string
	for _, v := range calls {
		rows = append(rows, callRow(v))
	}
	return t.table("ACCEPTED\tSTATE\tENDPOINT\tCLIENT\tREFERENCE\tMETHOD\tTROUBLE", rows)
}

// list reads pages until it has --max calls. more says that some may have been left out.
func (c *CallsCommand) list(t *Terminal) (calls []feed.View, more bool, err error) {
	const largestPage = 1000
	wanted := max(c.Max, 1)
	query := url.Values{
		"state":     c.State,
		"method":    {c.Method},
		"reference": {c.Reference},
		"attention": {strconv.FormatBool(c.Attention)},
		"max":       {strconv.Itoa(min(wanted, largestPage))},
	}
	next := "/_/calls/?" + query.Encode()
	for next != "" && len(calls) < wanted {
		var page []feed.View
		next, err = c.Gateway.request(t, http.MethodGet, next, nil, &page)
		if err != nil {
			return nil, false, err
		}
		for _, v := range page {
			if c.Filter.matches(v) {
				calls = append(calls, v)
			}
		}
	}
	more = next != "" || len(calls) > wanted
	return calls[:min(len(calls), wanted)], more, nil
}

func callRow(v feed.View) []string {
	trouble := v.Cause
	if trouble == "" && v.Callback.State == "parked" {
		trouble = "callback parked: " + v.Callback.Cause
	}
	return []string{localTime(v.Accepted), v.State, v.Endpoint, orDash(v.Client), v.Reference, v.Method, trouble}
}
