package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/srgpd/srgpd/internal/watch/compare"
)

// CompareCommand is srgpd compare.
type CompareCommand struct {
	Method string      `arg:"" help:"Only these methods; * stands for any text." optional:""`
	Report reportFlags `embed:""`
}

// Run prints each compared method's counts, and then what differed.
func (c *CompareCommand) Run(t *Terminal) error {
	var report compare.Report
	if err := c.Report.fetch(t, "/_/comparisons", c.Method, &report); err != nil {
		return err
	}
	wanted := c.Report.filter(c.Method)
	report.Rows = slices.DeleteFunc(report.Rows, func(r compare.Row) bool { return !wanted(r.Endpoint, r.Method) })
	if c.Report.JSON {
		return json.NewEncoder(t.Out).Encode(report)
	}
	if len(report.Rows) == 0 {
		_, err := fmt.Fprintln(t.Out, "No such call has been compared. Give a method's table compare = \"ADDRESS\".")
		return err
	}
	var counts, findings [][]string
	for _, r := range report.Rows {
		r.Method = cmp.Or(r.Method, "(unlisted)")
		counts = append(counts, []string{
			r.Endpoint, r.Method, r.With,
			fmt.Sprint(r.Same), fmt.Sprint(r.Different), fmt.Sprint(r.Failed), fmt.Sprint(r.Skipped),
		})
		findings = append(findings, findingsOf(r)...)
	}
	if err := t.table("ENDPOINT\tMETHOD\tWITH\tSAME\tDIFFERENT\tFAILED\tSKIPPED", counts); err != nil || findings == nil {
		return err
	}
	fmt.Fprintln(t.Out)
	return t.table("METHOD\tCALLS\tKIND\tWHERE OR WHY", findings)
}

func findingsOf(r compare.Row) (rows [][]string) {
	for _, d := range r.Differences {
		rows = append(rows, []string{r.Method, fmt.Sprint(d.Calls), d.Kind, d.Path})
	}
	if r.MoreDifferences {
		rows = append(rows, []string{r.Method, "-", "-", "there are more differences than are listed"})
	}
	if r.Failed > 0 {
		rows = append(rows, []string{r.Method, fmt.Sprint(r.Failed), "failed", r.FailCause})
	}
	if r.Skipped > 0 {
		rows = append(rows, []string{r.Method, fmt.Sprint(r.Skipped), "skipped", r.SkipCause})
	}
	return rows
}
