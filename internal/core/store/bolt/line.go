package bolt

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// The lines bucket has an entry for each call in a line, whose value is the key that the call has in
// the queue when it is first. Until then its key there has a due time that never comes.

// lineEntry dies with the transaction.
type lineEntry struct {
	key   []byte
	place int64
	// queued is nil if there is no such entry.
	queued queueKey
}

func linePrefix(line call.Line) []byte { return queuePrefix(line.Endpoint, line.Client, line.OrderKey) }

func placeKey(line call.Line, place int64) []byte {
	return binary.BigEndian.AppendUint64(linePrefix(line), uint64(place))
}

func entryOf(line call.Line, key, value []byte) lineEntry {
	place, found := bytes.CutPrefix(key, linePrefix(line))
	if !found {
		return lineEntry{}
	}
	return lineEntry{key, int64(readID(place)), value}
}

func (t tables) firstInLine(line call.Line) lineEntry {
	key, value := t.bucket(linesBucket).Cursor().Seek(placeKey(line, store.DedupedPlace+1))
	return entryOf(line, key, value)
}

// lastInLine may return the entry at [store.DedupedPlace].
func (t tables) lastInLine(line call.Line) lineEntry {
	for key := range t.keysBelow(linesBucket, afterQueue(linePrefix(line))) {
		return entryOf(line, key, t.bucket(linesBucket).Get(key))
	}
	return lineEntry{}
}

func (t tables) callAt(entry lineEntry) (call.Record, error) {
	if entry.queued == nil {
		return call.Record{}, nil
	}
	return t.callInLine(entry.key, entry.queued)
}

// Line implements [store.Lines].
func (s *Store) Line(_ context.Context, line call.Line) (ends store.LineEnds, err error) {
	err = s.view(func(t tables) error {
		first, firstErr := t.callAt(t.firstInLine(line))
		last, lastErr := t.callAt(t.lastInLine(line))
		ends = store.LineEnds{First: first, Last: last}
		return errors.Join(firstErr, lastErr, t.checkLineEnds(line))
	})
	return ends, err
}

// placesFor returns those of a new call's line.
func (t tables) placesFor(r *call.Record) store.Places {
	if !r.InLine() {
		return store.Places{}
	}
	first := t.firstInLine(r.Line())
	if first.queued == nil {
		return store.Places{}
	}
	return store.Places{First: first.place, Last: t.lastInLine(r.Line()).place}
}

// isBehind reports whether another call is before r in its line.
func (t tables) isBehind(r *call.Record) bool {
	if !r.InLine() {
		return false
	}
	first := t.firstInLine(r.Line())
	return first.queued != nil && first.place < r.Place
}

// moveInLine brings a call's line into step with a change to it.
func (b *batch) moveInLine(id uint64, old, next *call.Record) error {
	var err error
	switch {
	case next.InLine() && !old.InLine():
		err = b.enterLine(id, next)
	case next.InLine() && next.State == call.Queued: // it may be due at another time
		err = b.putInLine(id, next, next.Place)
	case old.InLine() && !next.InLine():
		err = b.leaveLine(old)
	}
	return errors.Join(err, b.rememberDeduped(id, old, next))
}

func (b *batch) putInLine(id uint64, r *call.Record, place int64) error {
	return b.bucket(linesBucket).Put(placeKey(r.Line(), place), queueKeyOf(id, r))
}

func (b *batch) enterLine(id uint64, r *call.Record) error {
	if first := b.firstInLine(r.Line()); first.place > r.Place {
		if _, err := b.moveInQueue(first.queued, first.queued.behind()); err != nil {
			return err
		}
	}
	return b.putInLine(id, r, r.Place)
}

func (b *batch) leaveLine(r *call.Record) error {
	if err := b.bucket(linesBucket).Delete(placeKey(r.Line(), r.Place)); err != nil {
		return err
	}
	first := b.firstInLine(r.Line())
	if first.place < r.Place {
		return nil
	}
	moved, err := b.moveInQueue(first.queued.behind(), first.queued)
	if moved {
		b.changes = append(b.changes, store.MovedUp(r.Endpoint))
	}
	return err
}

// moveInQueue does nothing for a call that is not queued.
func (b *batch) moveInQueue(from, to queueKey) (moved bool, _ error) {
	queue := b.bucket(queueBucket)
	size := bytes.Clone(queue.Get(from))
	if size == nil {
		return false, nil
	}
	return true, errors.Join(queue.Put(bytes.Clone(to), size), queue.Delete(from))
}

func (b *batch) rememberDeduped(id uint64, old, next *call.Record) error {
	change := store.DedupeChangeOf(old, next)
	switch change {
	case store.KeepDeduped:
		return nil
	case store.SetDeduped:
		return b.putInLine(id, next, store.DedupedPlace)
	default:
	}
	lines := b.bucket(linesBucket)
	key := placeKey(next.Line(), store.DedupedPlace)
	remembered := queueKey(lines.Get(key))
	if remembered == nil || change == store.DropDeduped && remembered.id() != id {
		return nil
	}
	return lines.Delete(key)
}
