package gateway

import (
	"context"

	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/admin"
)

// countCall counts a request that has named a method, whether or not it is taken.
func (x *exchange) countCall(sent *endpoint.Prepared, refused bool) {
	if sent.Method == "" {
		return
	}
	sent.Client = x.Caller.Name
	x.Usage.Called(sent, x.R.UserAgent(), refused)
}

func (x *exchange) serveUsage() error {
	return x.admin.ServeCounted(&x.Exchange, admin.Counted{Name: "usage", Report: x.usageReport, Reset: x.Usage.Reset})
}

func (g *Gateway) usageReport(ctx context.Context) (any, error) {
	report, err := g.Usage.Report(ctx)
	for i, row := range report.Rows {
		if e := g.byPath[trimSlash(row.Endpoint)]; e != nil && row.Method != "" {
			report.Rows[i].Backend = e.BackendOf(row.Method)
		}
	}
	return report, err
}
