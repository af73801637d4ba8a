package bolt

import (
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// putItems adds to a store that is being filled from another.
func (b *batch) putItems(items []store.Item) error {
	b.filling = true
	for len(items) > 0 {
		taken, err := b.putBlock(items)
		if taken == 0 && err == nil {
			taken = 1
			err = b.putItem(items[0])
		}
		if err != nil {
			return err
		}
		items = items[taken:]
	}
	return nil
}

func (b *batch) putItem(item store.Item) error {
	switch {
	case item.Session != nil:
		return b.putSession(call.Session{}, *item.Session)
	case item.Document != nil:
		return b.putDocument(*item.Document)
	}
	if _, err := b.insert(digestOf(b.store.secret, item.Call.Key), *item.Call); err != nil || !b.startsBlock() {
		return err
	}
	return b.packBlocks() // now, since it is slow to delete from a page that has grown through a whole batch
}

// startsBlock reports whether the next call would.
func (b *batch) startsBlock() bool {
	return (b.bucket(callsBucket).Sequence()+1)%b.store.index.blockSize() == 0
}

// needsMoreThanPack is false of a call that has entries only in owned and ended, as most of a large store's do.
func needsMoreThanPack(item store.Item) bool {
	r := item.Call
	return r == nil || r.State != call.Expired || !mayBePacked(r) ||
		r.Callback.State != 0 || r.Order != call.Order{} || r.NeedsAttention()
}

// putBlock writes the next block straight as a pack, if it can, which takes half the time. It returns how many items that took.
func (b *batch) putBlock(items []store.Item) (taken int, _ error) {
	size := int(b.store.index.blockSize())
	if !b.startsBlock() || len(items) < size || slices.ContainsFunc(items[:size], needsMoreThanPack) {
		return 0, nil
	}
	records := b.bucket(callsBucket)
	calls := make([]layout.Numbered, size)
	for i := range calls {
		calls[i].Number = records.Sequence() + 1 + uint64(i)
		calls[i].Record = *items[i].Call
	}
	pack := b.store.packer.Pack(b.cipher, calls)
	if b.store.packer.PlainSize() > maxPackedBytes {
		return 0, nil
	}
	b.dirty = true
	for i := range calls {
		if _, err := b.number(digestOf(b.store.secret, calls[i].Key)); err != nil {
			return 0, err
		}
	}
	if err := records.Put(idKey(records.Sequence()), pack); err != nil {
		return 0, err
	}
	kept, _ := entriesOf(calls)
	return size, b.putEntries(kept)
}
