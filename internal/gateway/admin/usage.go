package admin

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

// Counted is a report that is summed in the store: /_/usage or /_/comparisons.
type Counted struct {
	Name   string
	Report func(context.Context) (any, error)
	Reset  func(context.Context) error
}

// ServeCounted answers a GET with the report. A POST can reset it.
func (a *Routes) ServeCounted(x *httpio.Exchange, c Counted) error {
	if !x.Caller.Admin {
		return a.ErrNotAdmin()
	}
	send := func() error {
		report, err := c.Report(x.R.Context())
		if err != nil {
			return errCounts(err)
		}
		return x.SendJSON(report)
	}
	reset := func() error {
		o, err := a.readOrder(x)
		if err != nil {
			return err
		}
		if o.Action != "reset" {
			return httpio.Refusef(http.StatusBadRequest, "%s is not an action: the only one is reset", excerpt.Quote(o.Action))
		}
		if err := c.Reset(x.R.Context()); err != nil {
			return errCounts(err)
		}
		a.Record(x, "reset "+c.Name, call.Key{}, o.Note)
		return send()
	}
	return x.ByVerb(httpio.On(http.MethodGet, send), httpio.On(http.MethodHead, send), httpio.On(http.MethodPost, reset))
}

func errCounts(err error) error {
	if store.IsUnreadable(err) {
		return httpio.Refusef(http.StatusServiceUnavailable, "%v; a reset starts the counts again", err)
	}
	return httpio.Refusef(http.StatusServiceUnavailable, "the gateway's store is unavailable")
}
