package bolt

import (
	"encoding/binary"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	// defaultFeedLength is how many changes are kept, at about 40 bytes each.
	defaultFeedLength = 1_000_000
	// usualFeedEntrySize is that of a change which deletes nothing.
	usualFeedEntrySize = 11
	// fullFeedLength is how many are kept while the disk is full, so that expiry is sure to free more than it writes.
	fullFeedLength = 1000
)

// feedEntry says that a call changed, and from what. If the change deleted it,
// it has what a filter needs to know of the call.
type feedEntry struct {
	id      uint64
	deleted uint8
	before  layout.Before
	key     call.Key
	method  string
}

func (e *feedEntry) walk(c *layout.Codec) {
	e.id = c.Number(e.id, 8)
	e.before.Walk(c)
	c.Bytes(&e.deleted)
	if e.deleted != 0 {
		c.Texts(&e.key.Client, &e.key.Endpoint, &e.key.Reference, &e.method)
	}
}

func ownedKey(id uint64, key call.Key) []byte {
	return binary.BigEndian.AppendUint64(queuePrefix(key.Endpoint, key.Client), id)
}

// updateListings keeps the buckets that List reads.
func (b *batch) updateListings(id uint64, old, next *call.Record) error {
	deleted := next.State == call.Withdrawn
	var err error
	switch {
	case old.State == 0:
		err = b.bucket(ownedBucket).Put(ownedKey(id, next.Key), nil)
	case deleted:
		err = b.bucket(ownedBucket).Delete(ownedKey(id, next.Key))
	}
	needed := old.NeedsAttention()
	needs := next.NeedsAttention() && !deleted
	switch {
	case err != nil || needs == needed:
		return err
	case needs:
		return b.bucket(attentionBucket).Put(idKey(id), nil)
	}
	return b.bucket(attentionBucket).Delete(idKey(id))
}

// announce tells of a change, to the store's watchers and in its feed.
func (b *batch) announce(id uint64, old, next *call.Record) error {
	if b.filling {
		return nil
	}
	b.changes = append(b.changes, store.ChangeOf(next))
	return b.addToFeed(id, old, next.State)
}

func (b *batch) addToFeed(id uint64, old *call.Record, next call.State) error {
	entry := feedEntry{id: id, before: layout.BeforeChangeTo(old), key: old.Key, method: old.Method}
	if next == call.Withdrawn {
		entry.deleted = 1
	}
	c := layout.Codec{Data: make([]byte, 0, usualFeedEntrySize)}
	entry.walk(&c)
	feed := b.bucket(feedBucket)
	number, err := feed.NextSequence()
	if err != nil {
		return err
	}
	return feed.Put(idKey(number), c.Data)
}

// trimFeed drops some of the changes that are too old, and reports whether more are.
func (b *batch) trimFeed() (more bool, err error) {
	feed := b.bucket(feedBucket)
	first, _ := feed.Cursor().First()
	length := b.store.feedLength
	if b.store.condition.full.Load() {
		length = min(length, fullFeedLength)
	}
	if first == nil || feed.Sequence()-readID(first) < length {
		return false, nil
	}
	b.dirty = true
	from := readID(first)
	last := feed.Sequence() - length
	for number := from; number <= last; number++ {
		if number-from == 10*expireStep {
			return true, nil
		}
		if err := feed.Delete(idKey(number)); err != nil {
			return false, err
		}
	}
	return false, nil
}

// checkpoint starts with a mark of this store, so that another's is never taken for its own.
func (s *Store) checkpoint(number uint64) string {
	return fmt.Sprintf("%08x.%d", uint32(digestOf(s.secret, call.Key{Reference: s.epoch})[0]), number)
}

func decodeFeedEntry(data []byte) (entry feedEntry, _ error) {
	c := layout.Codec{Data: data, Reading: true}
	entry.walk(&c)
	if !c.Whole() {
		return entry, fmt.Errorf("an entry of the feed %w", store.ErrDamaged)
	}
	return entry, nil
}
