package live

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
)

// syncInterval is how late the leader can learn of a subscription that another server took.
const syncInterval = time.Second

// cluster is a [Store] that several servers share. Any of them edits the
// subscriptions, and the one that leads sends for them all.
type cluster interface {
	Leads() bool
	UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error
}

func (w *Webhooks) sends() bool { return w.cluster == nil || w.cluster.Leads() }

// load brings the hooks into line with the store. It needs editing held.
func (w *Webhooks) load(ctx context.Context) error {
	documents, err := w.config.Store.Documents(ctx, subscriptionPrefix)
	stored := map[string]subscription{}
	for _, document := range documents {
		var sub subscription
		err = errors.Join(err, json.Unmarshal(document, &sub))
		stored[sub.name()] = sub
	}
	if err != nil {
		return fmt.Errorf("the subscriptions cannot be read: %w", err)
	}
	sends := w.sends()
	for _, name := range slices.Collect(maps.Keys(w.hooks)) {
		// A hook that is at work is ahead of what is stored.
		h := w.hooks[name]
		sub, isStored := stored[name]
		if isStored && sends && h.sending && h.Edition == sub.Edition {
			delete(stored, name)
		} else {
			w.stopHook(name)
		}
	}
	for _, sub := range stored {
		w.start(sub)
	}
	return nil
}

// edit runs change on subscriptions that are up to date.
func (w *Webhooks) edit(ctx context.Context, change func() error) error {
	w.editing.Lock()
	defer w.editing.Unlock()
	if w.cluster != nil && w.load(ctx) != nil {
		return errCannotStore
	}
	return change()
}

// syncWhileLeading reloads the subscriptions while this server leads, and once
// more after that, which stops its hooks from sending.
func (w *Webhooks) syncWhileLeading() {
	mayBeSending := false
	for {
		if leads := w.sends(); leads || mayBeSending {
			err := w.edit(w.ctx, func() error { return nil })
			mayBeSending = leads || err != nil
		}
		if !backoff.Sleep(w.ctx, syncInterval) {
			return
		}
	}
}

// advance stores how far a hook has come, unless its subscription has been ended or made again.
func (w *Webhooks) advance(ctx context.Context, sub subscription) error {
	if w.cluster == nil {
		return w.save(ctx, sub)
	}
	return w.cluster.UpdateDocument(ctx, sub.name(), func(old []byte) []byte {
		var stored subscription
		if json.Unmarshal(old, &stored) != nil || stored.Edition != sub.Edition {
			return old
		}
		document, _ := json.Marshal(sub) // which has only texts
		return document
	}, time.Time{})
}
