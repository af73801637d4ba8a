package cli

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/watch/feed"
)

// CallsCommand is srgpd calls.
type CallsCommand struct {
	Reference string       `arg:"" help:"Only those whose Reference has this in it." optional:""`
	Search    callSearch   `embed:""`
	Max       int          `default:"50" help:"Show at most this many, newest first." short:"n"`
	JSON      bool         `help:"Print a line of JSON for each."`
	Gateway   gatewayFlags `embed:""`
}

// Run lists the calls.
func (c *CallsCommand) Run(t *Terminal) error {
	calls, more, err := c.Gateway.listCalls(t, c.Reference, c.Search, max(c.Max, 1))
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
	return t.callTable(calls)
}

func (t *Terminal) callTable(calls []feed.View) error {
	var rows [][]string
	for _, v := range calls {
		rows = append(rows, []string{
			localTime(v.Accepted), v.State, v.Endpoint, orDash(v.Client), v.Reference, v.Method, orDash(v.User), troubleOf(v),
		})
	}
	return t.table("ACCEPTED\tSTATE\tENDPOINT\tCLIENT\tREFERENCE\tMETHOD\tUSER\tTROUBLE", rows)
}

// stateOf tells a fault from a success, and a lookup from an attempt.
func stateOf(v feed.View) string {
	switch {
	case v.FaultCode != nil:
		return fmt.Sprintf("%s (fault %d)", v.State, *v.FaultCode)
	case v.Verifying:
		return v.State + " (verifying)"
	}
	return v.State
}

func troubleOf(v feed.View) string {
	switch {
	case v.Cause == "" && v.Callback.State == "parked":
		return "callback parked: " + v.Callback.Cause
	case v.Cause == "" && v.FaultCode != nil:
		return fmt.Sprint("fault ", *v.FaultCode)
	case v.Verifying:
		return "verifying: " + v.Cause
	case v.OrderKey != "" && v.State == "unknown":
		return fmt.Sprintf("%s; it holds the line %q", v.Cause, v.OrderKey)
	case v.OrderKey != "" && v.State == "queued" && v.Cause == "":
		return fmt.Sprintf("waits in the line %q", v.OrderKey)
	}
	return v.Cause
}
