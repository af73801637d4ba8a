package cli

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/xpc"
)

// ResolveCommand is srgpd resolve.
type ResolveCommand struct {
	Reference string       `arg:"" help:"The call's Reference."`
	Rerun     bool         `help:"Send an unknown call again. It may then have run twice." required:"" xor:"action"`
	Response  *string      `help:"${resolveResponse}" placeholder:"VALUE" required:"" xor:"action"`
	Fault     *string      `help:"${resolveFault}" placeholder:"TEXT" required:"" xor:"action"`
	Redeliver bool         `help:"Send its callback again." required:"" xor:"action"`
	Dismiss   bool         `help:"Give up its parked callback." required:"" xor:"action"`
	Cancel    bool         `help:"Cancel a queued call." required:"" xor:"action"`
	Code      int64        `default:"-32500" help:"The fault's code."`
	Note      string       `help:"Say why, for the call's history." placeholder:"TEXT"`
	Filter    callFilter   `embed:""`
	Gateway   gatewayFlags `embed:""`
}

// Run acts on the call.
func (c *ResolveCommand) Run(t *Terminal) error {
	a, err := c.action(t)
	if err != nil {
		return err
	}
	id, err := c.findCall(t)
	if err != nil {
		return err
	}
	var changed feed.View
	if err := c.Gateway.post(t, "/_/calls/"+id, a, &changed); err != nil {
		return err
	}
	callback := ""
	if changed.Callback.State != "" {
		callback = ", and its callback is " + changed.Callback.State
	}
	_, err = fmt.Fprintf(t.Out, "%s at %s is now %s%s.\n", changed.Reference, changed.Endpoint, changed.State, callback)
	return err
}

func (c *ResolveCommand) action(t *Terminal) (action, error) {
	switch {
	case c.Rerun:
		return action{Name: "rerun", Note: c.Note}, nil
	case c.Redeliver:
		return action{Name: "redeliver", Note: c.Note}, nil
	case c.Dismiss:
		return action{Name: "dismiss", Note: c.Note}, nil
	case c.Cancel:
		return action{Name: "cancel", Note: c.Note}, nil
	}
	result, err := c.result(t)
	return action{Name: "settle", Note: c.Note, Result: result}, err
}

// result is the answer that --fault or --response gives, in the JSON form.
func (c *ResolveCommand) result(t *Terminal) ([]byte, error) {
	if c.Fault != nil {
		return xpc.EncodeJSON(&xpc.Fault{Code: c.Code, Text: *c.Fault})
	}
	value, err := t.argument(*c.Response)
	if err != nil {
		return nil, fmt.Errorf("--response: %w", err)
	}
	return xpc.EncodeJSON(&xpc.Response{Value: value})
}

// findCall returns the ID of the one call that has the Reference.
func (c *ResolveCommand) findCall(t *Terminal) (string, error) {
	// The calls that have this very Reference are all on the first page.
	var calls []feed.View
	if err := c.Gateway.get(t, "/_/calls/?reference="+url.QueryEscape(c.Reference), &calls); err != nil {
		return "", err
	}
	calls = slices.DeleteFunc(calls, func(v feed.View) bool { return v.Reference != c.Reference || !c.Filter.matches(v) })
	switch {
	case len(calls) == 0:
		return "", fmt.Errorf("no call has the Reference %q", c.Reference)
	case len(calls) > 1:
		return "", fmt.Errorf("%d calls have the Reference %q: choose with --endpoint or --client", len(calls), c.Reference)
	}
	return calls[0].ID, nil
}
