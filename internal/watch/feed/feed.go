// Package feed shows the store's calls as live resources.
package feed

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/srgp/live"
)

// Feed wakes those who watch calls. Set Progress before it is read.
type Feed struct {
	// Progress returns what a running call last said of itself.
	Progress func(call.Key) string

	store store.Store
	// watchers are by a call's Key, by that less its Reference, and by the zero Key.
	watchers wakeup.Group[call.Key]
	// Close stops the feed.
	Close func()
}

// New starts to listen to a store.
func New(s store.Store) *Feed {
	f := &Feed{store: s}
	f.Close = s.Watch(func(change store.Change) {
		if change.State == 0 {
			f.watchers.NotifyAll()
			return
		}
		for _, key := range [...]call.Key{change.Key, {Client: change.Client, Endpoint: change.Endpoint}, {}} {
			f.watchers.Notify(key)
		}
		if isLineTrouble(change) {
			f.watchers.Notify(lineTrouble(change.Key))
		}
	})
	return f
}

// Progressed wakes a call's watchers.
func (f *Feed) Progressed(key call.Key) { f.watchers.Notify(key) }

func explain(err error) error {
	_, noRoom := errors.AsType[*memory.NoRoomError](err)
	switch {
	case noRoom:
		return &live.Error{Status: http.StatusServiceUnavailable, Text: err.Error()}
	case err == nil:
		return nil
	case errors.Is(err, store.ErrTooOld):
		return live.ErrTooOld
	case errors.Is(err, store.ErrNotFound):
		const text = "the gateway knows no call with this Reference: none arrived, or it is too old to be remembered"
		return &live.Error{Status: http.StatusNotFound, Text: text}
	}
	return &live.Error{Status: http.StatusServiceUnavailable, Text: "the gateway's store is unavailable"}
}

// Call is one call as a [live.Object].
type Call struct {
	*Feed
	Scope Scope
	Key   call.Key
	// Check says whether the watcher may see the call's result, or the call at all.
	Check func(*call.Record) (withResult bool, err error)
}

// Watch implements [live.Resource].
func (c Call) Watch(wake func()) (stop func()) {
	stopOwn := c.watchers.Watch(c.Key, wake)
	stopLine := c.watchers.Watch(lineTrouble(c.Key), wake)
	return func() {
		stopOwn()
		stopLine()
	}
}

// read returns a call, once ctx's room can hold its result.
func (f *Feed) read(ctx context.Context, key call.Key) (*call.Record, error) {
	r := new(call.Record)
	err := memory.Fetch(ctx, func() (err error) {
		*r, err = f.store.Get(ctx, key)
		return err
	})
	return r, err
}

// Get implements [live.Object].
func (c Call) Get(ctx context.Context) (live.Value, error) {
	r, err := c.read(ctx, c.Key)
	if err != nil {
		return live.Value{}, explain(err)
	}
	withResult, err := c.Check(r)
	if err != nil {
		return live.Value{}, err
	}
	room := memory.From(ctx)
	if withResult {
		const copiesInView = 2
		needed := answers.WorkingMemory(r, format.Own, nil) + copiesInView*len(r.Result.Body)
		if err := room.Take(ctx, needed); err != nil {
			return live.Value{}, explain(err)
		}
	}
	view, err := c.Whole(c.Scope, r, withResult)
	text := view.JSON()
	room.Keep(len(text))
	return live.Value{JSON: text, Header: http.Header{"Call-State": {view.State}, "Reference": {r.Reference}}}, err
}

// Calls is calls as a [live.Collection].
type Calls struct {
	*Feed
	Filter store.Filter
	// Exact are calls to put first if they match. A search reads a page at a time,
	// and would be long in coming to an old call that its Reference names outright.
	Exact []call.Key
}

func (c Calls) scope() Scope { return c.Filter.Endpoint == "" }

// Watch implements [live.Resource].
func (c Calls) Watch(wake func()) (stop func()) {
	return c.watchers.Watch(call.Key{Client: c.Filter.Client, Endpoint: c.Filter.Endpoint}, wake)
}

// List implements [live.Collection].
func (c Calls) List(ctx context.Context, page string, n int) (live.Items, error) {
	listing, err := c.store.List(ctx, c.Filter, page, n)
	for _, key := range c.Exact {
		listing.Records = slices.DeleteFunc(listing.Records, func(r call.Record) bool { return r.Key == key })
		r, err := c.read(ctx, key)
		if page == "" && err == nil && c.Filter.Matches(*r) {
			listing.Records = slices.Insert(listing.Records, 0, *r)
		}
	}
	return c.items(listing), explain(err)
}

// Changes implements [live.Collection].
func (c Calls) Changes(ctx context.Context, checkpoint string, n int) (live.Items, error) {
	listing, err := c.store.Changes(ctx, c.Filter, checkpoint, n)
	return c.items(listing), explain(err)
}

func (c Calls) items(listing store.Listing) live.Items {
	items := live.Items{Checkpoint: listing.Checkpoint, Next: listing.Next, More: listing.More}
	for _, r := range listing.Records {
		if r.State == call.Withdrawn {
			items.JSON = append(items.JSON, live.Deleted(c.scope().id(r.Key)))
		} else {
			items.JSON = append(items.JSON, c.scope().Summary(&r).JSON())
		}
	}
	return items
}
