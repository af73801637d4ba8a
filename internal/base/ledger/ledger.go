// Package ledger numbers the changes to a collection, so that it can tell which
// items have changed since a checkpoint. It holds no items.
package ledger

import (
	"cmp"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
)

// deletionsKept is how many deletions are remembered, at least.
const deletionsKept = 1000

// Ledger can be stored as JSON. It is not safe for concurrent use.
type Ledger struct {
	// Epoch tells this ledger's checkpoints from any other's.
	Epoch string `json:"epoch"`
	// Last is the latest change's number. Changes up to Floor may be forgotten.
	Last    uint64           `json:"last"`
	Floor   uint64           `json:"floor"`
	Entries map[string]Entry `json:"entries"`
	Deleted int              `json:"deleted"`
}

// Entry is an item's latest change.
type Entry struct {
	Number uint64 `json:"n"`
	// Tag differs whenever the item does. It is empty once the item is deleted.
	Tag string `json:"tag,omitempty"`
}

// New returns an empty ledger.
func New() *Ledger { return &Ledger{Epoch: rand.Text()[:8], Entries: map[string]Entry{}} }

// Set notes an item's tag, or with "" its deletion, and reports whether that is a change.
func (l *Ledger) Set(id, tag string) bool {
	old, known := l.Entries[id]
	if old.Tag == tag {
		return false
	}
	l.Last++
	l.Entries[id] = Entry{l.Last, tag}
	if tag == "" {
		l.Deleted++
	} else if known && old.Tag == "" {
		l.Deleted--
	}
	if l.Deleted >= deletionsKept+max(deletionsKept, len(l.Entries)/2) {
		l.forgetDeletions()
	}
	return true
}

func (l *Ledger) forgetDeletions() {
	for _, id := range l.after(0) {
		if entry := l.Entries[id]; entry.Tag == "" && l.Deleted > deletionsKept {
			l.Floor = entry.Number
			l.Deleted--
			delete(l.Entries, id)
		}
	}
}

// after returns the items whose latest change follows a number, oldest first.
func (l *Ledger) after(number uint64) (ids []string) {
	for id, entry := range l.Entries {
		if entry.Number > number {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, func(a, b string) int { return cmp.Compare(l.Entries[a].Number, l.Entries[b].Number) })
	return ids
}

func (l *Ledger) checkpoint(number uint64) string {
	return l.Epoch + "." + strconv.FormatUint(number, 10)
}

// Checkpoint names the present.
func (l *Ledger) Checkpoint() string { return l.checkpoint(l.Last) }

// Since returns up to n items that changed after a checkpoint, and the checkpoint
// that follows them. It is not ok if the checkpoint is too old, or another's.
func (l *Ledger) Since(checkpoint string, n int) (ids []string, next string, ok bool) {
	_, digits, _ := strings.Cut(checkpoint, ".")
	number, _ := strconv.ParseUint(digits, 10, 64)
	switch {
	case checkpoint != l.checkpoint(number) || number < l.Floor || number > l.Last:
		return nil, "", false
	case number == l.Last:
		return nil, checkpoint, true
	}
	ids = l.after(number)
	if len(ids) > n {
		return ids[:n], l.checkpoint(l.Entries[ids[n-1]].Number), true
	}
	return ids, l.Checkpoint(), true
}
