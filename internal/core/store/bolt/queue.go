package bolt

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// The queue and outbox buckets each hold many queues. A key is the queue's
// names, each ended by a zero, and then a due time and an id.

// queuePrefix leaves room for the rest of a key.
func queuePrefix(names ...string) []byte {
	size := timeKeySize
	for _, name := range names {
		size += len(name) + 1
	}
	prefix := make([]byte, 0, size)
	for _, name := range names {
		prefix = append(append(prefix, name...), 0)
	}
	return prefix
}

// queueKey is a key of a queue.
type queueKey []byte

func (e queueKey) prefix() []byte { return e[:len(e)-timeKeySize] }
func (e queueKey) name() string   { return string(e[:len(e)-timeKeySize-1]) }
func (e queueKey) due() time.Time { return readTime(e[len(e)-timeKeySize:]) }
func (e queueKey) id() uint64     { return readID(e[len(e)-8:]) }

func (e queueKey) comesBefore(other queueKey) bool {
	return bytes.Compare(e[len(e)-timeKeySize:], other[len(other)-timeKeySize:]) < 0
}

// never is the due time of a call that is behind another in its line.
var never = bytes.Repeat([]byte{0xff}, 8)

func (e queueKey) behind() queueKey { return slices.Concat(e.prefix(), never, e[len(e)-8:]) }
func (e queueKey) isBehind() bool   { return bytes.HasPrefix(e[len(e)-timeKeySize:], never) }

func (e queueKey) lane() store.Lane {
	_, lane, _ := strings.Cut(e.name(), "\x00")
	return store.ParseLane(lane)
}

func queueKeyOf(id uint64, r *call.Record) queueKey {
	return timeKey(queuePrefix(r.Endpoint, store.LaneOf(r).String()), r.Due, id)
}

// afterQueue returns the least key after all that start with a queue's prefix.
func afterQueue(prefix []byte) []byte { return slices.Concat(prefix[:len(prefix)-1], []byte{1}) }

// heads yields the first entry of each queue within a prefix, starting at from.
func (t tables) heads(name, within, from []byte) iter.Seq[queueKey] {
	return func(yield func(queueKey) bool) {
		c := t.bucket(name).Cursor()
		key, _ := c.Seek(from)
		for key != nil && bytes.HasPrefix(key, within) && yield(key) {
			key, _ = c.Seek(afterQueue(queueKey(key).prefix()))
		}
	}
}

// placeInQueue is the key of a queued call, as its line now stands.
func (b *batch) placeInQueue(id uint64, r *call.Record) queueKey {
	key := queueKeyOf(id, r)
	if b.isBehind(r) {
		return key.behind()
	}
	return key
}

// countQueued tallies all that is queued, and reads no record.
func (b *batch) countQueued() {
	c := b.bucket(queueBucket).Cursor()
	for key, value := c.First(); key != nil; {
		head := queueKey(key)
		var load store.Load
		for ; bytes.HasPrefix(key, head.prefix()); key, value = c.Next() {
			size, _ := binary.Uvarint(value) // format 1 has none
			load.Queued++
			load.Bytes += int64(size)
		}
		endpoint, _, _ := strings.Cut(head.name(), "\x00")
		b.changeTally(endpoint).Add(head.lane(), load)
	}
}
