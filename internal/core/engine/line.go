package engine

import (
	"context"
	"maps"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Holder returns the call that is first in a queued call's line, if that is another.
func (e *Engine) Holder(ctx context.Context, r *call.Record) (_ call.Record, found bool) {
	if r.Shown() != call.Queued || !r.InLine() {
		return call.Record{}, false
	}
	ends, err := e.store.Line(ctx, r.Line())
	return ends.First, err == nil && ends.First.State != 0 && ends.First.Place < r.Place
}

// dissolveClientLines is for an endpoint with several slots. What was queued while it had one may now use them all.
func (e *Engine) dissolveClientLines(ep *activeEndpoint, g *generation) error {
	counts, err := e.store.Count(ep.retired, ep.Path)
	if err != nil || counts.Queued == 0 {
		return err
	}
	for _, client := range append(slices.Collect(maps.Keys(g.Quotas)), "") {
		for {
			ends, err := e.store.Line(ep.retired, call.Line{Client: client, Endpoint: ep.Path})
			if err != nil {
				return err
			}
			if ends.First.State == 0 {
				break
			}
			if _, err := e.store.Update(ep.retired, ends.First.Key, call.LeaveClientLine); err != nil && !overtaken(err) {
				return err
			}
		}
	}
	return nil
}
