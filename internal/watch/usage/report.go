package usage

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/watch/totals"
)

// Report is /_/usage.
type Report struct {
	totals.Coverage
	// Warnings say why a caller or a method may be missing. Without any, none is, from Since to Until.
	Warnings []string `json:"warnings"`
	Rows     []Row    `json:"rows"`
}

// Row is one caller's calls of one method.
type Row struct {
	Key
	Counts
	// Usual is the geometric mean of the times at the backend, in milliseconds, or 0 if none is known.
	Usual float64 `json:"usual_ms,omitempty"`
	// Backend is where the method goes now, if its endpoint has several.
	Backend string `json:"backend,omitempty"`
}

// Report has the rows in order of their endpoints, methods and callers.
func (c *Counter) Report(ctx context.Context) (Report, error) {
	t, coverage, err := c.Read(ctx)
	if err != nil {
		return Report{}, err
	}
	report := Report{Coverage: coverage, Rows: []Row{}}
	for _, e := range t.entries {
		row := Row{Key: e.Key, Counts: e.Counts}
		row.First = row.First.UTC()
		row.Last = row.Last.UTC()
		if e.Timed > 0 {
			row.Usual = math.Round(math.Exp(e.LogTime/float64(e.Timed))) / 1000
		}
		report.Rows = append(report.Rows, row)
	}
	slices.SortFunc(report.Rows, func(a, b Row) int {
		return cmp.Or(cmp.Compare(a.Endpoint, b.Endpoint), cmp.Compare(a.Method, b.Method),
			cmp.Compare(a.Client, b.Client), cmp.Compare(a.User, b.User), cmp.Compare(a.Format, b.Format))
	})
	report.Warnings = report.warnings()
	return report, nil
}

func (r Report) warnings() []string {
	warnings := []string{}
	warn := func(text string, args ...any) {
		if warning := fmt.Sprintf(text, args...); !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	if n := len(r.Gaps); n > 0 {
		warn("Callers and methods may be missing: a gateway has not saved what it counted after %s, and may have crashed.",
			r.Gaps[n-1].Format(time.RFC3339))
		if n > 1 {
			warn("There are %d such gaps, the first after %s.", n, r.Gaps[0].Format(time.RFC3339))
		}
	}
	for _, row := range r.Rows {
		switch {
		case row.Unlisted && row.Method == "":
			warn("Methods of %s are missing: there is no room to name more, and their calls are counted together.", row.Endpoint)
		case row.Unlisted:
			warn("Callers of %s are missing: past %d rows, calls are counted only by method.", row.Endpoint, maxCallers)
		case row.Method == endpoint.Unreadable:
			warn("Methods of %s may be missing: some calls did not plainly name what they would run.", row.Endpoint)
		}
	}
	return warnings
}
