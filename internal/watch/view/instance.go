package view

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/ledger"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/xpc"
)

const (
	// patience is how long a poll may take before the view is stale.
	patience = 10 * time.Second
	// ledgerKept is how long after its last change a collection's checkpoints survive a restart.
	ledgerKept = 7 * 24 * time.Hour
)

// instance is a view with one set of values.
type instance struct {
	*View
	set    *Set
	name   string
	record call.Record
	signal wakeup.Signal
	// resolvedAt belongs to the set.
	resolvedAt time.Time

	mu sync.Mutex
	// state is nil until the backend has answered. It is replaced, never changed.
	state *state
	// trouble is why state is stale, or missing.
	trouble  error
	polledAt time.Time
	// settled is set during a poll, and closed when that ends or runs out of patience.
	settled chan struct{}
	// cold is set if that poll follows a time with no watchers.
	cold  bool
	timer *time.Timer
}

func (i *instance) idle() bool {
	// The set's lock is held, and a poll that is starting wants it.
	if !i.mu.TryLock() {
		return false
	}
	defer i.mu.Unlock()
	return i.settled == nil && !i.signal.Watched()
}

// Watch implements [live.Resource].
func (i *instance) Watch(wake func()) (stop func()) {
	stop = i.signal.Watch(wake)
	i.mu.Lock()
	defer i.mu.Unlock()
	i.schedule()
	return stop
}

// schedule has the next poll made when it is due, if anyone is watching by then.
func (i *instance) schedule() {
	if i.timer != nil || i.settled != nil {
		return
	}
	i.timer = time.AfterFunc(time.Until(i.polledAt.Add(i.Every)), func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		i.timer = nil
		if i.signal.Watched() && !i.pollIfDue() && time.Since(i.polledAt) < i.Every {
			i.schedule()
		}
	})
}

func (i *instance) pollIfDue() (polling bool) {
	if i.settled == nil && time.Since(i.polledAt) >= i.Every {
		if settled := make(chan struct{}); i.set.begin(func() { i.poll(settled) }) {
			i.settled, i.cold = settled, !i.signal.Watched() || time.Since(i.polledAt) > i.Every+max(i.Every, time.Second)
		}
	}
	return i.settled != nil
}

// current waits for a poll only if what is at hand is older than a watcher's would be.
func (i *instance) current(ctx context.Context) (_ *state, stale string, _ error) {
	i.mu.Lock()
	if i.pollIfDue() && i.cold {
		settled := i.settled
		i.mu.Unlock()
		select {
		case <-settled:
		case <-ctx.Done():
		}
		i.mu.Lock()
	}
	defer i.mu.Unlock()
	known, isKnown := errors.AsType[*live.Error](i.trouble)
	switch {
	case isKnown && (i.state == nil || known.Status == http.StatusNotFound):
		return nil, "", known
	case i.state == nil:
		return nil, "", &live.Error{Status: http.StatusServiceUnavailable, Text: fmt.Sprint("the view has no value yet: ", i.trouble)}
	case i.trouble != nil:
		stale = i.trouble.Error()
	}
	return i.state, stale, nil
}

func (i *instance) poll(settled chan struct{}) {
	settle := sync.OnceFunc(func() { close(settled) })
	overdue := time.AfterFunc(patience, func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.settled == settled {
			i.trouble = i.unlessMissing(fmt.Errorf("the backend has not answered for %v", patience))
			settle()
			i.signal.Notify()
		}
	})
	defer overdue.Stop()
	i.mu.Lock()
	last := i.state
	i.mu.Unlock()

	next, err := i.fetch(last)

	i.mu.Lock()
	defer i.mu.Unlock()
	err = i.unlessMissing(err)
	changed := (err == nil) != (i.trouble == nil) || err != nil && err.Error() != i.trouble.Error() || err == nil && !next.same(last)
	i.trouble = err
	i.polledAt = time.Now()
	i.settled = nil
	if err == nil {
		i.state = next
	}
	settle()
	if changed {
		i.signal.Notify()
	}
	if i.signal.Watched() {
		i.schedule()
	}
}

// unlessMissing keeps an outage from bringing back what the backend has said is gone.
func (i *instance) unlessMissing(err error) error {
	if known, ok := errors.AsType[*live.Error](i.trouble); ok && known.Status == http.StatusNotFound && err != nil {
		return known
	}
	return err
}

func (i *instance) fetch(last *state) (*state, error) {
	r := i.record
	r.Accepted = time.Now()
	r.Due, r.Deadline = r.Accepted, r.Accepted.Add(i.Endpoint.QueueTimeout)
	r, err := i.set.ask(r)
	if err != nil {
		return nil, err
	} else if r.State != call.Done {
		return nil, errors.New(endpoint.Cause(r))
	}

	var value xpc.Value
	switch answer := backend.Read(r.Result, r.Cause).(type) {
	case *xpc.Response:
		value = answer.Value
	case *xpc.Fault:
		switch {
		case !slices.Contains(i.Missing, int(answer.Code)):
			return nil, &live.Error{Status: http.StatusBadGateway, Text: answer.Error()}
		case i.ID == nil:
			return nil, missing(answer)
		}
		value = xpc.Array{}
	}
	next, err := i.read(value)
	if err != nil {
		return nil, &live.Error{Status: http.StatusBadGateway, Text: "the backend's answer does not fit the view: " + err.Error()}
	}
	if i.ID != nil {
		next.ledger = i.enter(last, next)
	}
	return next, nil
}

// enter numbers a collection's changes, and stores that before anyone is given a
// checkpoint. Nodes that share a store all number in its one ledger.
func (i *instance) enter(last, next *state) (book *ledger.Ledger) {
	number := func(stored []byte) []byte {
		book = ledger.New()
		changed := json.Unmarshal(stored, book) != nil || book.Entries == nil
		if changed {
			book = ledger.New()
			if last != nil {
				*book = *last.ledger
				book.Entries = maps.Clone(book.Entries)
			}
		}
		for _, id := range slices.Sorted(maps.Keys(book.Entries)) {
			changed = book.Set(id, next.items[id].tag) || changed
		}
		for _, id := range next.order {
			changed = book.Set(id, next.items[id].tag) || changed
		}
		if changed {
			stored, _ = json.Marshal(book) // which has only texts and numbers
		}
		return stored
	}
	if i.set.documents.UpdateDocument(context.Background(), i.name, number, time.Now().Add(ledgerKept)) != nil {
		// Another node, or this one after a restart, would give these numbers to other changes.
		number(nil)
		if last == nil || book.Last != last.ledger.Last {
			book.Epoch = ledger.New().Epoch
		}
	}
	return book
}

// isAhead reports whether a checkpoint is from a node that has polled more lately than this one.
func (i *instance) isAhead(ctx context.Context, own *ledger.Ledger, checkpoint string) bool {
	var stored ledger.Ledger
	if document, err := i.set.documents.Document(ctx, i.name); err != nil || json.Unmarshal(document, &stored) != nil {
		return false
	}
	_, _, known := stored.Since(checkpoint, 1)
	return known && stored.Epoch == own.Epoch && stored.Last > own.Last
}
