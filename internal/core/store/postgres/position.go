package postgres

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
)

// position is a place in the feed. Transactions commit in any order, so it is
// a set of them, like a snapshot, and not a number: all that are below next have
// been read, apart from those that are pending.
type position struct {
	next    uint64
	pending []uint64
	// Of the transaction partly, the first entries have been read.
	partly, entries uint64
}

// past returns the position after reading, in order, every transaction that could
// be seen up to xid. running are those that could not yet be.
func (p position) past(xid uint64, running []uint64) position {
	after := position{next: max(p.next, xid+1)}
	for _, pending := range p.pending {
		if pending > xid || slices.Contains(running, pending) {
			after.pending = append(after.pending, pending)
		}
	}
	for _, other := range running {
		if other >= p.next && other < after.next {
			after.pending = append(after.pending, other)
		}
	}
	if p.partly != xid {
		after.partly = p.partly
		after.entries = p.entries
	}
	return after
}

// oldest is the least transaction that has yet to be read.
func (p position) oldest() uint64 { return slices.Min(append([]uint64{p.next}, p.pending...)) }

const markSize = 6

// mark tells this feed's checkpoints from any other's, and from junk.
func (s *Store) mark(data []byte) []byte {
	d := digestOf(s.meta.secret, call.Key{Client: s.meta.epoch, Reference: string(data)})
	return d[:markSize]
}

func (s *Store) checkpoint(p position) string {
	var data []byte
	for _, n := range append([]uint64{p.next, p.partly, p.entries}, p.pending...) {
		data = binary.AppendUvarint(data, n)
	}
	return base64.RawURLEncoding.EncodeToString(append(s.mark(data), data...))
}

func (s *Store) parseCheckpoint(text string) (position, bool) {
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(data) < markSize || !bytes.Equal(data[:markSize], s.mark(data[markSize:])) {
		return position{}, false
	}
	var numbers []uint64
	for rest := bytes.NewReader(data[markSize:]); rest.Len() > 0; {
		n, _ := binary.ReadUvarint(rest) // the mark has vouched for it
		numbers = append(numbers, n)
	}
	if len(numbers) < 3 {
		return position{}, false
	}
	return position{numbers[0], numbers[3:], numbers[1], numbers[2]}, true
}
