package view

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/ledger"
)

// updateLedger numbers a collection's changes, and stores that before anyone is given
// a checkpoint. Nodes that share a store all number in its one ledger.
func (i *instance) updateLedger(last, next *state) *ledger.Ledger {
	var book *ledger.Ledger
	update := func(stored []byte) []byte {
		book = ledger.New()
		isStored := json.Unmarshal(stored, book) == nil && book.Entries != nil
		if !isStored {
			book = last.copyLedger()
		}
		changed := next.recordIn(book)
		if changed || !isStored {
			stored, _ = json.Marshal(book) // which has only texts and numbers
		}
		return stored
	}
	err := i.set.documents.UpdateDocument(context.Background(), i.name, update, time.Now().Add(ledgerRetention))
	if err == nil {
		return book
	}

	// Number the changes in memory, under a new epoch: another node, or this one after
	// a restart, would give the same numbers to other changes.
	book = last.copyLedger()
	next.recordIn(book)
	if last == nil || book.Last != last.ledger.Last {
		book.Epoch = ledger.New().Epoch
	}
	return book
}

// copyLedger returns a new ledger if there is no state yet.
func (s *state) copyLedger() *ledger.Ledger {
	book := ledger.New()
	if s != nil {
		*book = *s.ledger
		book.Entries = maps.Clone(book.Entries)
	}
	return book
}

// recordIn brings a ledger up to date with the state's items, and reports whether any had changed.
func (s *state) recordIn(book *ledger.Ledger) (changed bool) {
	known := slices.Sorted(maps.Keys(book.Entries))
	for _, id := range slices.Concat(known, s.order) {
		// An item that is gone has the empty tag.
		if book.Set(id, s.items[id].tag) {
			changed = true
		}
	}
	return changed
}

// isAhead reports whether a checkpoint is from a node that has polled more lately than this one.
func (i *instance) isAhead(ctx context.Context, own *ledger.Ledger, checkpoint string) bool {
	document, err := i.set.documents.Document(ctx, i.name)
	if err != nil {
		return false
	}
	var stored ledger.Ledger
	if json.Unmarshal(document, &stored) != nil {
		return false
	}
	_, _, known := stored.Since(checkpoint, 1)
	return known && stored.Epoch == own.Epoch && stored.Last > own.Last
}
