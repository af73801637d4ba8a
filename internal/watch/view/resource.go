package view

import (
	"context"

	"github.com/srgpd/srgpd/srgp/live"
)

// object is an instance of a view with no ID, as a live resource.
type object struct{ *instance }

// collection is an instance of a view with an ID, as a live resource.
type collection struct{ *instance }

// item is one member of a collection, as a live resource.
type item struct {
	*instance
	id string
}

func (o object) Get(ctx context.Context) (live.Value, error) {
	state, stale, err := o.current(ctx)
	if err != nil {
		return live.Value{}, err
	}
	return live.Value{JSON: state.whole.json, Tag: state.whole.tag, Stale: stale}, nil
}

func (i item) Get(ctx context.Context) (live.Value, error) {
	state, stale, err := i.current(ctx)
	if err != nil {
		return live.Value{}, err
	}
	found, ok := state.items[i.id]
	if !ok {
		return live.Value{}, live.ErrNotFound
	}
	return live.Value{JSON: found.json, Tag: found.tag, Stale: stale}, nil
}

// List keeps the backend's order. A page is named by the id of its first item, so
// asking for it gives ErrTooOld once that item is gone.
func (c collection) List(ctx context.Context, page string, n int) (live.Items, error) {
	state, stale, err := c.current(ctx)
	if err != nil {
		return live.Items{}, err
	}
	first, found := state.items[page]
	if page != "" && !found {
		return live.Items{}, live.ErrTooOld
	}
	items := live.Items{Checkpoint: state.ledger.Checkpoint(), Stale: stale}
	ids := state.order
	if page != "" {
		ids = ids[first.index:]
	}
	if len(ids) > n {
		items.Next = ids[n]
		ids = ids[:n]
	}
	for _, id := range ids {
		items.JSON = append(items.JSON, state.items[id].json)
	}
	return items, nil
}

func (c collection) Changes(ctx context.Context, checkpoint string, n int) (live.Items, error) {
	state, stale, err := c.current(ctx)
	if err != nil {
		return live.Items{}, err
	}
	ids, next, ok := state.ledger.Since(checkpoint, n)
	if !ok && c.isAhead(ctx, state.ledger, checkpoint) {
		return live.Items{Checkpoint: checkpoint, Stale: stale}, nil
	}
	if !ok {
		return live.Items{}, live.ErrTooOld
	}
	items := live.Items{Checkpoint: next, More: next != state.ledger.Checkpoint(), Stale: stale}
	for _, id := range ids {
		changed := live.Deleted(id)
		if found, ok := state.items[id]; ok {
			changed = found.json
		}
		items.JSON = append(items.JSON, changed)
	}
	return items, nil
}
