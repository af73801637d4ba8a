package compare

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/watch/totals"
)

// maxRows bounds the methods that are named, since a pattern lets callers choose them.
const maxRows = 500

// Row is what comparing one method has found. Calls that were compared are Same or Different.
type Row struct {
	Endpoint string `json:"endpoint"`
	// Method is empty for all those that found no room.
	Method string `json:"method,omitempty"`
	With   string `json:"with"`

	Same      int64 `json:"same"`
	Different int64 `json:"different"`
	// Failed calls got no answer there, and Skipped ones were not sent. Each cause is the latest.
	Failed    int64     `json:"failed"`
	Skipped   int64     `json:"skipped"`
	FailCause string    `json:"fail_cause,omitempty"`
	SkipCause string    `json:"skip_cause,omitempty"`
	Last      time.Time `json:"last"`

	Differences []Seen `json:"differences,omitempty"`
	// MoreDifferences says that there have been others, which found no room.
	MoreDifferences bool `json:"more_differences,omitempty"`
}

// Seen is how many calls have had a difference, and when the last did.
type Seen struct {
	Difference
	Calls int64     `json:"calls"`
	Last  time.Time `json:"last"`
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (r *Row) add(other *Row) {
	r.Same += other.Same
	r.Different += other.Different
	r.Failed += other.Failed
	r.Skipped += other.Skipped
	r.FailCause = cmp.Or(other.FailCause, r.FailCause)
	r.SkipCause = cmp.Or(other.SkipCause, r.SkipCause)
	r.Last = later(r.Last, other.Last)
	r.MoreDifferences = r.MoreDifferences || other.MoreDifferences
	for _, seen := range other.Differences {
		switch i := slices.IndexFunc(r.Differences, func(s Seen) bool { return s.Difference == seen.Difference }); {
		case i >= 0:
			r.Differences[i].Calls += seen.Calls
			r.Differences[i].Last = later(r.Differences[i].Last, seen.Last)
		case len(r.Differences) < maxDifferences:
			r.Differences = append(r.Differences, seen)
		default:
			r.MoreDifferences = true
		}
	}
}

// table is a [totals.Table].
type table struct {
	Rows []Row `json:"rows"`
}

func (t *table) add(row *Row) {
	find := func(method string) int {
		return slices.IndexFunc(t.Rows, func(r Row) bool {
			return r.Method == method && r.Endpoint == row.Endpoint && r.With == row.With
		})
	}
	method := row.Method
	i := find(method)
	if i < 0 && len(t.Rows) >= maxRows {
		method = ""
		i = find(method)
	}
	if i < 0 {
		i = len(t.Rows)
		t.Rows = append(t.Rows, Row{Endpoint: row.Endpoint, Method: method, With: row.With})
	}
	t.Rows[i].add(row)
}

// Add implements [totals.Table].
func (t *table) Add(other *table) {
	for i := range other.Rows {
		t.add(&other.Rows[i])
	}
}

// Report is /_/comparisons.
type Report struct {
	totals.Coverage
	Rows []Row `json:"rows"`
}

// Report has the rows in order of their endpoints and methods.
func (c *Comparer) Report(ctx context.Context) (Report, error) {
	t, coverage, err := c.Read(ctx)
	if err != nil {
		return Report{}, err
	}
	rows := append([]Row{}, t.Rows...)
	slices.SortFunc(rows, func(a, b Row) int {
		return cmp.Or(cmp.Compare(a.Endpoint, b.Endpoint), cmp.Compare(a.Method, b.Method), cmp.Compare(a.With, b.With))
	})
	return Report{coverage, rows}, nil
}
