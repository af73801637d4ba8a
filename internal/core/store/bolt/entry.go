package bolt

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The buckets that put calls in order have no checksums. One wrong bit in an entry could forget a
// call early, or send it to another endpoint. So an entry counts only if its record would have made it.

var entryBuckets = [][]byte{
	resultsBucket, endedBucket, queueBucket, deadlinesBucket, runningBucket, outboxBucket, attentionBucket, ownedBucket,
}

func isEntryOf(name, entry []byte, id uint64, r *call.Record) bool {
	key := entryKey(name, id, r)
	if key != nil && bytes.Equal(name, queueBucket) && r.InLine() && bytes.Equal(entry, queueKey(key).behind()) {
		return true
	}
	return bytes.Equal(entry, key)
}

// entryKey returns a call's key in such a bucket, or nil if it has none there. For results, that is the start of its keys.
func entryKey(name []byte, id uint64, r *call.Record) []byte {
	is := func(bucket []byte) bool { return bytes.Equal(name, bucket) }
	switch {
	case is(resultsBucket) && r.State == call.Done:
		return resultKey(id, r)
	case is(endedBucket) && r.State.Final() && r.State != call.Done:
		return timeKey(nil, r.Finished, id)
	case is(queueBucket) && r.State == call.Queued:
		return queueKeyOf(id, r)
	case is(deadlinesBucket) && r.State == call.Queued:
		return timeKey(nil, r.GiveUpAt(), id)
	case is(runningBucket) && (r.State == call.Running || r.Callback.State == call.Sending):
		return idKey(id)
	case is(outboxBucket) && r.Callback.State == call.Pending:
		return outboxKey(id, r.Callback)
	case is(attentionBucket) && r.NeedsAttention():
		return idKey(id)
	case is(ownedBucket):
		return ownedKey(id, r.Key)
	}
	return nil
}

// idOfEntry returns the id that an entry names, and the entry less any piece's number. The id is 0 if it is too short.
func idOfEntry(name, key []byte) (id uint64, entry []byte) {
	if bytes.Equal(name, resultsBucket) {
		key = key[:min(len(key), timeKeySize)]
	}
	if len(key) < 8 {
		return 0, key
	}
	return readID(key[len(key)-8:]), key
}

// callOfEntry returns the call that an entry names, without its bodies.
func (t tables) callOfEntry(name, key []byte) (uint64, layout.Call, error) {
	id, entry := idOfEntry(name, key)
	c, err := t.record(id)
	if errors.Is(err, store.ErrNotFound) || err == nil && !isEntryOf(name, entry, id, &c.Record) {
		return id, layout.Call{}, strayEntry(name, id)
	}
	return id, c, err
}

func strayEntry(name []byte, id uint64) error {
	return fmt.Errorf("the bucket %s %w: its entry for call number %d does not match that call", name, store.ErrDamaged, id)
}

// dropEntry takes an entry that leads to damage out of its queue, which it would hold up. The record stays as it is.
func (b *batch) dropEntry(name, key []byte, damage error) error {
	b.dirty = true
	_ = b.store.noteDamage(damage)
	return b.bucket(name).Delete(bytes.Clone(key))
}

// isLineEntry reports whether an entry of the lines bucket is one that a call can have.
func isLineEntry(key []byte, queued queueKey, r *call.Record) bool {
	isLatest := bytes.Equal(queued, queueKeyOf(queued.id(), r))
	if bytes.Equal(key, placeKey(r.Line(), store.DedupedPlace)) {
		return r.Deduped && isLatest
	}
	return r.InLine() && bytes.Equal(key, placeKey(r.Line(), r.Place)) && (isLatest || r.State != call.Queued)
}

// callInLine returns the call that an entry of the lines bucket names.
func (t tables) callInLine(key []byte, queued queueKey) (call.Record, error) {
	c, err := t.record(queued.id())
	if errors.Is(err, store.ErrNotFound) || err == nil && !isLineEntry(key, queued, &c.Record) {
		return call.Record{}, strayEntry(linesBucket, queued.id())
	}
	return c.Record, err
}

// checkLineEnds confirms that no entry of a line has been damaged into its neighbour. A repeat would then pass for a new call.
func (t tables) checkLineEnds(line call.Line) error {
	lines := t.bucket(linesBucket)
	start := linePrefix(line)
	after, _ := lines.Cursor().Seek(afterQueue(start))
	neighbours := [][]byte{after}
	for before := range t.keysBelow(linesBucket, start) {
		neighbours = append(neighbours, before)
		break
	}
	for _, key := range neighbours {
		if key == nil {
			continue
		}
		id := queueKey(lines.Get(key)).id()
		c, err := t.record(id)
		// A record that cannot be read is its own line's trouble.
		if err == nil && c.Line() == line {
			return strayEntry(linesBucket, id)
		}
	}
	return errors.Join(lines.check(start), lines.check(afterQueue(start)))
}

// checkKeepEntry holds an entry of the keep bucket to its session or document. One that is itself unreadable may go.
func checkKeepEntry(cipher layout.Cipher, key, value []byte) error {
	holder, name := keptBy(key)
	matches := len(value) >= 8 && bytes.HasPrefix(key, value[:8])
	if value != nil && bytes.Equal(holder, sessionsBucket) {
		session, err := cipher.DecodeSession(string(name), value)
		matches = err != nil || bytes.Equal(key, sessionKeepKey(session))
	}
	if !matches {
		return fmt.Errorf("the bucket %s %w: an entry does not match its session or document", keepBucket, store.ErrDamaged)
	}
	return nil
}
