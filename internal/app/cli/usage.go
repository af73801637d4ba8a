package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/watch/usage"
)

// reportFlags are those of the reports that are summed in the store.
type reportFlags struct {
	Endpoint string       `help:"Only this endpoint's." placeholder:"PATH"`
	JSON     bool         `help:"Print the report as JSON."`
	Reset    bool         `help:"Forget all that has been counted, at every endpoint."`
	Gateway  gatewayFlags `embed:""`
}

// fetch reads a report, after resetting it if that is asked for.
func (f reportFlags) fetch(t *Terminal, path, method string, report any) error {
	if !f.Reset {
		return f.Gateway.get(t, path, report)
	}
	if f.Endpoint+method != "" {
		return fmt.Errorf("--reset forgets all of %s, so it takes no method or endpoint", path)
	}
	return f.Gateway.post(t, path, action{Name: "reset"}, report)
}

// filter returns a test of a row. One that names no method may stand for any.
func (f reportFlags) filter(method string) func(endpoint, method string) bool {
	methods := pattern.NewSet([]string{cmp.Or(method, "*")})
	path := strings.Trim(f.Endpoint, "/")
	return func(endpoint, method string) bool {
		return (f.Endpoint == "" || strings.Trim(endpoint, "/") == path) && (method == "" || methods.Has(method))
	}
}

// UsageCommand is srgpd usage.
type UsageCommand struct {
	Method string      `arg:"" help:"Only these methods; * stands for any text." optional:""`
	Report reportFlags `embed:""`
}

// Run prints who has called what, and why anyone may be missing.
func (c *UsageCommand) Run(t *Terminal) error {
	var report usage.Report
	if err := c.Report.fetch(t, "/_/usage", c.Method, &report); err != nil {
		return err
	}
	wanted := c.Report.filter(c.Method)
	report.Rows = slices.DeleteFunc(report.Rows, func(r usage.Row) bool { return !wanted(r.Endpoint, r.Method) })
	if c.Report.JSON {
		return json.NewEncoder(t.Out).Encode(report)
	}
	fmt.Fprintf(t.Out, "Counted from %s to %s.\n", localTime(report.Since), localTime(report.Until))
	for _, warning := range report.Warnings {
		fmt.Fprintln(t.Out, printableLine(warning))
	}
	var rows [][]string
	for _, r := range report.Rows {
		rows = append(rows, usageCells(r))
	}
	return t.table("ENDPOINT\tMETHOD\tCLIENT\tUSER\tFORMAT\tCALLS\tFAULTS\tFAILED\tREFUSED\tUSUAL\tFIRST\tLAST\tAGENT", rows)
}

func usageCells(r usage.Row) []string {
	if r.Unlisted {
		r.Method = cmp.Or(r.Method, "(unlisted)")
		r.Client = "(unlisted)"
	}
	if r.MoreAgents {
		r.Agents = append(r.Agents, "and others")
	}
	usual := "-"
	if r.Usual > 0 {
		usual = fmt.Sprintf("%.1fms", r.Usual)
	}
	return []string{
		r.Endpoint, r.Method, orDash(r.Client), orDash(r.User), orDash(r.Format),
		fmt.Sprint(r.Calls), fmt.Sprint(r.Faults), fmt.Sprint(r.Failed), fmt.Sprint(r.Refused),
		usual, localTime(r.First), localTime(r.Last), orDash(strings.Join(r.Agents, ", ")),
	}
}
