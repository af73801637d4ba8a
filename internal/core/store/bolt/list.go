package bolt

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A search may look at thousands of calls, and the newest are only in the open transaction, which
// every write needs too. So it holds that just long enough to copy a few records, and reads them afterwards.
const (
	// scanLimit bounds the calls that one search looks at.
	scanLimit = 20_000
	// scanStep is how many it copies at a time.
	scanStep = 64
	// scanBytes ends a step sooner, as packs do.
	scanBytes = 32 << 10
)

// scan is one search.
type scan struct {
	store *Store
	// seen is the last batch that it has looked at.
	seen int
	// found is what the last step copied, into buffer.
	found  []copied
	buffer []byte
	pack   lastPack
}

// copied is a stored record or pack, with the entry of the feed that led to it, if one did.
type copied struct {
	// id is the one under which it is stored.
	id     uint64
	record []byte // or nil, if the call is gone
	// only is the one call that is wanted of a pack, or 0.
	only   uint64
	number uint64
	entry  feedEntry
}

// step lets read copy some records, and then lets others run.
func (s *scan) step(read func(tables) error) (err error) {
	s.found = s.found[:0]
	s.buffer = s.buffer[:0]
	s.store.scanMu.Lock()
	defer s.store.scanMu.Unlock()
	if s.seen > 0 {
		runtime.Gosched()
	}
	s.seen, err = s.store.readNow(read)
	return err
}

func (s *scan) add(c copied) {
	if last := len(s.found) - 1; last >= 0 && s.found[last].id == c.id {
		c.record = s.found[last].record
	} else if c.record != nil {
		s.buffer = append(s.buffer, c.record...)
		c.record = s.buffer[len(s.buffer)-len(c.record):]
	}
	s.found = append(s.found, c)
}

// end waits until what the search saw is on disk.
func (s *scan) end(err error) error {
	return cmp.Or(s.store.awaitSync(s.seen), s.store.noteDamage(err))
}

// List implements [store.Feed]. A page is the id that it starts below. Its checkpoint
// is from before its first step, so Changes tells of whatever happens between the steps.
func (s *Store) List(_ context.Context, filter store.Filter, page string, n int) (listing store.Listing, err error) {
	below := uint64(math.MaxUint64)
	if page != "" {
		below, err = strconv.ParseUint(page, 10, 64)
		if err != nil {
			return listing, store.ErrTooOld
		}
	}
	search := scan{store: s}
	for scanned := 0; ; {
		err := search.step(func(t tables) error {
			if listing.Checkpoint == "" {
				listing.Checkpoint = s.checkpoint(t.bucket(feedBucket).Sequence())
			}
			return search.copyCalls(t, filter, below)
		})
		if err != nil {
			return listing, search.end(err)
		}
		before := scanned
		for c, err := range search.callsBelow(below) {
			if len(listing.Records) == n || scanned == scanLimit {
				listing.Next = strconv.FormatUint(c.Number+1, 10)
				return listing, search.end(nil)
			}
			if err != nil {
				return listing, search.end(err)
			}
			scanned++
			below = c.Number
			if filter.Matches(c.Record) {
				listing.Records = append(listing.Records, c.Record)
			}
		}
		if scanned == before {
			return listing, search.end(nil)
		}
	}
}

// callsBelow yields the calls that a step has copied, newest first. One that cannot be read has only its number, and is the last.
func (s *scan) callsBelow(below uint64) iter.Seq2[*layout.Numbered, error] {
	return func(yield func(*layout.Numbered, error) bool) {
		for _, found := range s.found {
			calls, err := s.pack.decode(s.store.cipher, found.id, found.record)
			if err == nil && found.only != 0 && callNumbered(calls, found.only) == nil {
				err = strayEntry(attentionBucket, found.only)
			}
			if err != nil {
				yield(&layout.Numbered{Number: min(found.id, below-1)}, err)
				return
			}
			for i := len(calls) - 1; i >= 0; i-- {
				c := &calls[i]
				if c.Number >= below || found.only != 0 && c.Number != found.only {
					continue
				}
				below = c.Number
				if !yield(c, nil) {
					return
				}
			}
		}
	}
}

// copyCalls copies the newest records below an id, from the smallest bucket that has all that a filter can match.
func (s *scan) copyCalls(t tables, filter store.Filter, below uint64) error {
	name := callsBucket
	prefix := []byte(nil)
	if filter.WithinAttention() {
		name = attentionBucket
	} else if filter.Endpoint != "" {
		name = ownedBucket
		prefix = queuePrefix(filter.Endpoint, filter.Client)
	}
	calls := t.bucket(callsBucket).Cursor()
	var at, record []byte
	if bytes.Equal(name, callsBucket) {
		// A pack is under its last id, and may have some that are below.
		if key, value := calls.Seek(idKey(below)); layout.IsPack(value) {
			s.add(copied{id: readID(key), record: value})
		}
	}
	for key := range t.keysBelow(name, slices.Concat(prefix, idKey(below))) {
		if !bytes.HasPrefix(key, prefix) || len(s.found) == scanStep {
			break
		}
		id := key[len(prefix):]
		if at != nil {
			at, record = calls.Prev() // which is mostly the one, and quicker than a seek
		}
		if !bytes.Equal(at, id) {
			at, record = calls.Seek(id)
		}
		if !bytes.Equal(at, id) && !layout.IsPack(record) || readID(id) >= below {
			return strayEntry(name, readID(id))
		}
		below = readID(id)
		found := copied{id: readID(at), record: record}
		if bytes.Equal(name, attentionBucket) {
			found.only = below
		}
		s.add(found)
		if len(s.buffer) > scanBytes {
			break
		}
	}
	return nil
}

// Changes implements [store.Feed].
func (s *Store) Changes(_ context.Context, filter store.Filter, checkpoint string, n int) (listing store.Listing, err error) {
	_, digits, _ := strings.Cut(checkpoint, ".")
	after, _ := strconv.ParseUint(digits, 10, 64)
	if checkpoint != s.checkpoint(after) {
		return listing, store.ErrTooOld
	}
	search := scan{store: s}
	places := map[call.Key]int{}
	scanned := 0
	for last := false; !last && !listing.More; {
		if err := search.step(func(t tables) error { return search.copyChanges(t, after) }); err != nil {
			return listing, search.end(err)
		}
		last = len(search.found) < scanStep
		for _, found := range search.found {
			if len(listing.Records) == n || scanned == scanLimit {
				listing.More = true
				break
			}
			scanned++
			after = found.number
			r, err := search.changed(&found, filter)
			if err != nil {
				return listing, search.end(err)
			}
			if i, seen := places[r.Key]; seen {
				listing.Records[i] = r
			} else if r.State != 0 {
				places[r.Key] = len(listing.Records)
				listing.Records = append(listing.Records, r)
			}
		}
	}
	listing.Checkpoint = s.checkpoint(after)
	return listing, search.end(nil)
}

// copyChanges copies the entries of the feed that follow a number, with their records.
func (s *scan) copyChanges(t tables, after uint64) error {
	feed := t.bucket(feedBucket)
	calls := t.bucket(callsBucket).Cursor()
	c := feed.Cursor()
	key, data := c.Seek(idKey(after + 1))
	if key == nil && after != feed.Sequence() {
		return store.ErrTooOld
	}
	for ; key != nil && len(s.found) < scanStep; key, data = c.Next() {
		after++
		if readID(key) != after {
			return store.ErrTooOld
		}
		entry, err := decodeFeedEntry(data)
		if err != nil {
			return err
		}
		found := copied{id: entry.id, number: after, entry: entry}
		if at, record := calls.Seek(idKey(entry.id)); at != nil && (readID(at) == entry.id || layout.IsPack(record)) {
			found.id = readID(at)
			found.record = record
		}
		s.add(found)
	}
	return nil
}

// changed returns what a feed's entry means under a filter, or the zero Record.
func (s *scan) changed(c *copied, filter store.Filter) (call.Record, error) {
	entry := &c.entry
	if entry.deleted != 0 {
		// It may have left the filter before it was deleted, which only this entry can now tell.
		if filter.Lasting().Matches(entry.before.Rewind(call.Record{Key: entry.key, Method: entry.method})) {
			return call.Record{Key: entry.key, State: call.Withdrawn}, nil
		}
		return call.Record{}, nil
	}
	if c.record == nil {
		return call.Record{}, nil
	}
	calls, err := s.pack.decode(s.store.cipher, c.id, c.record)
	stored := callNumbered(calls, entry.id)
	if stored == nil {
		return call.Record{}, err
	}
	r := stored.Record
	if filter.Matches(r) {
		return r, nil
	}
	// It does not match now, so the watcher is told only if it did before.
	r = entry.before.Rewind(r)
	if r.State != 0 && filter.Matches(r) {
		return call.Record{Key: r.Key, State: call.Withdrawn}, nil
	}
	return call.Record{}, nil
}
