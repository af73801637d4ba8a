package bolt

import (
	"bytes"
	"iter"
	"slices"
	"strings"
	"time"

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

// nextInTurn returns the first due call of the next client that has one, or else
// the call that is due soonest, or else the id 0.
func (t tables) nextInTurn(turn store.Turn, now time.Time) (id uint64, due time.Time) {
	endpoint := queuePrefix(turn.Endpoint)
	for _, from := range [][]byte{afterQueue(queuePrefix(turn.Endpoint, turn.After)), endpoint} {
		for head := range t.heads(queueBucket, endpoint, from) {
			if !head.due().After(now) {
				return head.id(), head.due()
			}
			if id == 0 || head.due().Before(due) {
				id = head.id()
				due = head.due()
			}
		}
	}
	return id, due
}

// eachQueued reports how many calls each client has queued at each endpoint.
func (t tables) eachQueued(report func(endpoint, client string, queued int)) {
	c := t.bucket(queueBucket).Cursor()
	for key, _ := c.First(); key != nil; {
		head := queueKey(key)
		queued := 0
		for ; bytes.HasPrefix(key, head.prefix()); key, _ = c.Next() {
			queued++
		}
		endpoint, client, _ := strings.Cut(head.name(), "\x00")
		report(endpoint, client, queued)
	}
}
