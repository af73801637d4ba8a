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

// followEvery is how late the leader can learn of a subscription that another server took.
const followEvery = time.Second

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
		if sub, kept := stored[name]; kept && sends && w.hooks[name].sending && w.hooks[name].Edition == sub.Edition {
			delete(stored, name)
		} else {
			w.halt(name)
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

func (w *Webhooks) follow() {
	for led := false; ; {
		if leads := w.sends(); leads || led {
			led = w.edit(w.ctx, func() error { return nil }) != nil || leads
		}
		if !backoff.Sleep(w.ctx, followEvery) {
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
