package bolt

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	// defaultFeedLength is how many changes are kept, at about 40 bytes each.
	defaultFeedLength = 1_000_000
	// usualFeedEntrySize is that of a change which deletes nothing.
	usualFeedEntrySize = 11
	// scanStep bounds a read, since a long one keeps freed pages from being reused.
	scanStep = 20_000
)

// feedEntry says that a call changed, and from what. If the change deleted it,
// it has what a filter needs to know of the call.
type feedEntry struct {
	id      uint64
	deleted uint8
	before  layout.Before
	was     call.Record
}

func (e *feedEntry) walk(c *layout.Codec) {
	e.id = c.Number(e.id, 8)
	e.before.Walk(c)
	c.Bytes(&e.deleted)
	if e.deleted != 0 {
		c.Texts(&e.was.Client, &e.was.Endpoint, &e.was.Reference, &e.was.Method)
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

func (b *batch) addToFeed(id uint64, old *call.Record, next call.State) error {
	entry := feedEntry{id: id, before: layout.BeforeChangeTo(old), was: *old}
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
	if first == nil || feed.Sequence()-readID(first) < b.store.feedLength {
		return false, nil
	}
	b.dirty = true
	from := readID(first)
	last := feed.Sequence() - b.store.feedLength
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

// List implements [store.Feed]. A page is the id that it starts below.
func (s *Store) List(_ context.Context, filter store.Filter, page string, n int) (listing store.Listing, err error) {
	below := uint64(math.MaxUint64)
	if page != "" {
		below, err = strconv.ParseUint(page, 10, 64)
		if err != nil {
			return listing, store.ErrTooOld
		}
	}
	name := callsBucket
	prefix := []byte(nil)
	if filter.WithinAttention() {
		name = attentionBucket
	} else if filter.Endpoint != "" {
		name = ownedBucket
		prefix = queuePrefix(filter.Endpoint, filter.Client)
	}
	err = s.view(func(t tables) error {
		listing.Checkpoint = s.checkpoint(t.bucket(feedBucket).Sequence())
		scanned := 0
		for key := range t.keysBelow(name, slices.Concat(prefix, idKey(below))) {
			if !bytes.HasPrefix(key, prefix) {
				break
			}
			id := readID(key[len(prefix):])
			scanned++
			if len(listing.Records) == n || scanned > scanStep {
				listing.Next = strconv.FormatUint(id+1, 10)
				return nil
			}
			r, err := t.record(id)
			if err != nil {
				return err
			}
			if filter.Matches(r.Record) {
				listing.Records = append(listing.Records, r.Record)
			}
		}
		return nil
	})
	return listing, err
}

// Changes implements [store.Feed].
func (s *Store) Changes(_ context.Context, filter store.Filter, checkpoint string, n int) (listing store.Listing, err error) {
	_, digits, _ := strings.Cut(checkpoint, ".")
	after, _ := strconv.ParseUint(digits, 10, 64)
	err = s.view(func(t tables) error {
		feed := t.bucket(feedBucket)
		c := feed.Cursor()
		key, data := c.Seek(idKey(after + 1))
		unbroken := after == feed.Sequence() || key != nil && readID(key) == after+1
		if checkpoint != s.checkpoint(after) || !unbroken {
			return store.ErrTooOld
		}
		places := map[call.Key]int{}
		for scanned := 0; key != nil; key, data = c.Next() {
			scanned++
			if len(listing.Records) == n || scanned > scanStep {
				listing.More = true
				break
			}
			after = readID(key)
			r, err := t.changed(data, filter)
			if err != nil {
				return err
			}
			if i, seen := places[r.Key]; seen {
				listing.Records[i] = r
			} else if r.State != 0 {
				places[r.Key] = len(listing.Records)
				listing.Records = append(listing.Records, r)
			}
		}
		listing.Checkpoint = s.checkpoint(after)
		return nil
	})
	return listing, err
}

// changed returns what a feed's entry means under a filter, or the zero Record.
func (t tables) changed(data []byte, filter store.Filter) (call.Record, error) {
	var entry feedEntry
	c := layout.Codec{Data: data, Reading: true}
	entry.walk(&c)
	if !c.Whole() {
		return call.Record{}, fmt.Errorf("an entry of the feed %w", store.ErrDamaged)
	}
	if entry.deleted != 0 {
		// It may have left the filter before it was deleted, which only this entry can now tell.
		if filter.Lasting().Matches(entry.before.Rewind(entry.was)) {
			return call.Record{Key: entry.was.Key, State: call.Withdrawn}, nil
		}
		return call.Record{}, nil
	}
	stored, err := t.record(entry.id)
	if errors.Is(err, store.ErrNotFound) {
		return call.Record{}, nil
	}
	r := stored.Record
	if err != nil || filter.Matches(r) {
		return r, err
	}
	// It does not match now, so the watcher is told only if it did before.
	r = entry.before.Rewind(r)
	if r.State != 0 && filter.Matches(r) {
		return call.Record{Key: r.Key, State: call.Withdrawn}, nil
	}
	return call.Record{}, nil
}
