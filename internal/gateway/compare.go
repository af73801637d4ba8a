package gateway

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/admin"
	"github.com/srgpd/srgpd/internal/watch/compare"
)

// beginComparison returns nil for most calls. A repeat is not compared: its stored answer may be old.
func (x *exchange) beginComparison(sent *endpoint.Prepared, stored *call.Record) *compare.Job {
	if sent.Comparison == nil || !stored.Accepted.Equal(sent.Accepted) {
		return nil
	}
	job := x.Comparer.Begin(sent.Comparison, stored)
	if job != nil {
		engine := x.Engine
		job.Paused = func() bool { return engine.Paused(job.Endpoint) }
		x.comparisons = append(x.comparisons, job)
	}
	return job
}

// finishComparisons comes once a request has been answered.
func (x *exchange) finishComparisons() {
	if x.comparisons == nil {
		return
	}
	_ = http.NewResponseController(x.W).Flush() // or else the answer leaves as the handler returns
	for _, job := range x.comparisons {
		job.Finish()
	}
}

func (x *exchange) serveComparisons() error {
	report := func(ctx context.Context) (any, error) { return x.Comparer.Report(ctx) }
	return x.admin.ServeCounted(&x.Exchange, admin.Counted{Name: "comparisons", Report: report, Reset: x.Comparer.Reset})
}
