package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/xpc"
)

// gatewayFlags reach a running daemon, as its operator.
type gatewayFlags struct {
	URL     string `default:"http://127.0.0.1:8642" env:"SRGPD_URL" help:"The running gateway."`
	Key     string `env:"SRGP_KEY" help:"An admin's key, or @FILE." placeholder:"KEY"`
	CA      string `help:"Trust the authorities in this file." placeholder:"FILE"`
	Cert    string `help:"Show this client certificate." placeholder:"FILE"`
	CertKey string `help:"The certificate's private key, if it is not in the same file." placeholder:"FILE"`
}

// ask makes one request below /_/, and reads its JSON. It returns the next page, if any.
func (g gatewayFlags) ask(t *Terminal, verb, path string, body []byte, answer any) (next string, err error) {
	e, err := (&connection{URL: g.URL, Key: g.Key, CA: g.CA, Cert: g.Cert, CertKey: g.CertKey}).open(t)
	if err != nil {
		return "", err
	}
	at, err := e.URL.Parse(path)
	if err != nil {
		return "", err
	}
	reply, err := e.Do(context.Background(), remote.Request{Verb: verb, URL: at, Body: body, Header: func(*url.URL) http.Header { return http.Header{} }})
	switch {
	case err != nil:
		return "", fmt.Errorf("no answer from the gateway at %s (--url): %w", e.URL.Host, err)
	case reply.Status != http.StatusOK:
		return "", errors.New(printable(reply.Refusal().Error()))
	}
	if m := nextLink.FindStringSubmatch(strings.Join(reply.Header["Link"], ",")); m != nil {
		next = m[1]
	}
	return next, json.Unmarshal(reply.Body, answer)
}

var nextLink = regexp.MustCompile(`<(/[^>]*)>; rel=next`)

// list reads pages until it has n calls.
func (g gatewayFlags) list(t *Terminal, query url.Values, n int, keep func(feed.View) bool) (calls []feed.View, more bool, err error) {
	query.Set("max", strconv.Itoa(min(n, 1000)))
	next := "/_/calls/?" + query.Encode()
	for next != "" && len(calls) < n && err == nil {
		var page []feed.View
		next, err = g.ask(t, http.MethodGet, next, nil, &page)
		calls = append(calls, slices.DeleteFunc(page, func(v feed.View) bool { return !keep(v) })...)
	}
	return calls[:min(len(calls), n)], next != "" || len(calls) > n, err
}

// owner narrows calls to an endpoint or a client.
type owner struct {
	Endpoint string `help:"Only at this endpoint." placeholder:"/PATH"`
	Client   string `help:"Only this client's." placeholder:"NAME"`
}

func (o owner) has(v feed.View) bool {
	return (o.Endpoint == "" || v.Endpoint == "/"+strings.Trim(o.Endpoint, "/")) && (o.Client == "" || v.Client == o.Client)
}

// CallsCommand is srgpd calls.
type CallsCommand struct {
	Reference string       `arg:"" help:"Only those whose Reference has this in it." optional:""`
	Attention bool         `help:"Only those that need an operator: unknown outcomes and parked callbacks."`
	State     []string     `help:"Only those in these states." placeholder:"STATE"`
	Method    string       `help:"Only those of this method." placeholder:"NAME"`
	Owner     owner        `embed:""`
	Max       int          `default:"50" help:"Show at most this many, newest first." short:"n"`
	JSON      bool         `help:"Print a line of JSON for each."`
	Gateway   gatewayFlags `embed:""`
}

// Run lists the calls.
func (c *CallsCommand) Run(t *Terminal) error {
	query := url.Values{"state": c.State, "method": {c.Method}, "reference": {c.Reference}, "attention": {strconv.FormatBool(c.Attention)}}
	calls, more, err := c.Gateway.list(t, query, max(c.Max, 1), c.Owner.has)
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
		trouble := v.Cause
		if v.Callback.State == "parked" {
			trouble = cmp.Or(trouble, "callback parked: "+v.Callback.Cause)
		}
		rows = append(rows, []string{v.Accepted.Local().Format(time.DateTime), v.State, v.Endpoint, cmp.Or(v.Client, "-"), v.Reference, v.Method, trouble})
	}
	return t.table("ACCEPTED\tSTATE\tENDPOINT\tCLIENT\tREFERENCE\tMETHOD\tTROUBLE", rows)
}

func (t *Terminal) table(heading string, rows [][]string) error {
	table := tabwriter.NewWriter(t.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, heading)
	for _, cells := range rows {
		for i, cell := range cells {
			cells[i] = strings.Join(strings.Fields(printable(cell)), " ")
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

// ResolveCommand is srgpd resolve.
type ResolveCommand struct {
	Reference string       `arg:"" help:"The call's Reference."`
	Rerun     bool         `help:"Send an unknown call again. It may then have run twice." required:"" xor:"action"`
	Response  *string      `help:"Settle an unknown call with this result, typed as for srgp call." placeholder:"VALUE" required:"" xor:"action"`
	Fault     *string      `help:"Settle an unknown call with a fault that has this text." placeholder:"TEXT" required:"" xor:"action"`
	Redeliver bool         `help:"Send its callback again." required:"" xor:"action"`
	Dismiss   bool         `help:"Give up its parked callback." required:"" xor:"action"`
	Cancel    bool         `help:"Cancel a queued call." required:"" xor:"action"`
	Code      int64        `default:"-32500" help:"The fault's code."`
	Note      string       `help:"Say why, for the call's history." placeholder:"TEXT"`
	Owner     owner        `embed:""`
	Gateway   gatewayFlags `embed:""`
}

func (c *ResolveCommand) order(t *Terminal) ([]byte, error) {
	order := map[string]any{"action": "settle", "note": c.Note}
	var answer xpc.Message
	for action, given := range map[string]bool{"rerun": c.Rerun, "redeliver": c.Redeliver, "dismiss": c.Dismiss, "cancel": c.Cancel} {
		if given {
			order["action"] = action
			return json.Marshal(order)
		}
	}
	if c.Fault != nil {
		answer = &xpc.Fault{Code: c.Code, Text: *c.Fault}
	} else if value, err := t.argument(*c.Response); err == nil {
		answer = &xpc.Response{Value: value}
	} else {
		return nil, fmt.Errorf("--response: %w", err)
	}
	result, err := xpc.EncodeJSON(answer)
	if err != nil {
		return nil, err
	}
	order["result"] = json.RawMessage(result)
	return json.Marshal(order)
}

// Run acts on the call.
func (c *ResolveCommand) Run(t *Terminal) error {
	order, err := c.order(t)
	if err != nil {
		return err
	}
	// The calls that have this very Reference are all on the first page.
	var calls []feed.View
	if _, err := c.Gateway.ask(t, http.MethodGet, "/_/calls/?reference="+url.QueryEscape(c.Reference), nil, &calls); err != nil {
		return err
	}
	calls = slices.DeleteFunc(calls, func(v feed.View) bool { return v.Reference != c.Reference || !c.Owner.has(v) })
	switch {
	case len(calls) == 0:
		return fmt.Errorf("no call has the Reference %q", c.Reference)
	case len(calls) > 1:
		return fmt.Errorf("%d calls have the Reference %q: choose with --endpoint or --client", len(calls), c.Reference)
	}
	var changed feed.View
	if _, err := c.Gateway.ask(t, http.MethodPost, "/_/calls/"+calls[0].ID, order, &changed); err != nil {
		return err
	}
	callback := ""
	if changed.Callback.State != "" {
		callback = ", and its callback is " + changed.Callback.State
	}
	_, err = fmt.Fprintf(t.Out, "%s at %s is now %s%s.\n", changed.Reference, changed.Endpoint, changed.State, callback)
	return err
}
