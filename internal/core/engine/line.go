package engine

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// recurrenceMark parts the Reference that dedupe made from what tells one recurrence of that call from another.
const recurrenceMark = "."

// acceptDeduped is acceptNamed for a call in a line that dedupe has named. It is a repeat only of the
// last call in that line: confirm, cancel and confirm are three calls, each with a Reference of its own.
func (e *Engine) acceptDeduped(ctx context.Context, p *Pending, r call.Record, supersedes func(call.Record) bool) error {
	name := r.Reference
	for {
		ends, err := e.store.Line(ctx, r.Line())
		if err != nil {
			return e.storeError(err)
		}
		r.Reference = name
		r.Reference, err = e.referenceAfter(ctx, ends.Last, r, supersedes)
		if err != nil {
			return e.storeError(err)
		}

		// An identical call may be choosing a Reference at this moment. The store takes only one of them.
		p.follows = &ends.Last.Reference
		err = e.acceptNamed(ctx, p, r, func(first call.Record) bool { return first.OrderKey != r.OrderKey && supersedes(first) })
		if !errors.Is(err, store.ErrLineMoved) {
			return err
		}
		p.Leave()
	}
}

// referenceAfter returns the Reference of the call that r repeats, or else one that is free.
func (e *Engine) referenceAfter(ctx context.Context, last, r call.Record, supersedes func(call.Record) bool) (string, error) {
	lastName, _, _ := strings.Cut(last.Reference, recurrenceMark)
	if lastName == r.Reference && (!last.State.Final() || !supersedes(last)) {
		return last.Reference, nil
	}
	first, err := e.get(ctx, r.Key)
	if errors.Is(err, store.ErrNotFound) {
		return r.Reference, nil
	}
	// What was accepted outside this line, as before order_by was set, is deduplicated as ever.
	if err != nil || first.OrderKey != r.OrderKey {
		return r.Reference, err
	}
	return r.Reference + recurrenceMark + newReference()[:12], nil
}

// Holder returns the call that is first in a queued call's line, if that is another.
func (e *Engine) Holder(ctx context.Context, r call.Record) (_ call.Record, found bool) {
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
