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
	// The first partEntries of the transaction partXID have been read too.
	partXID, partEntries uint64
}

// after returns the position after reading, in order, every transaction that could
// be seen up to xid. running are those that could not yet be.
func (p position) after(xid uint64, running []uint64) position {
	moved := position{next: max(p.next, xid+1)}
	for _, pending := range p.pending {
		if pending > xid || slices.Contains(running, pending) {
			moved.pending = append(moved.pending, pending)
		}
	}
	for _, other := range running {
		if other >= p.next && other < moved.next {
			moved.pending = append(moved.pending, other)
		}
	}
	if p.partXID != xid {
		moved.partXID = p.partXID
		moved.partEntries = p.partEntries
	}
	return moved
}

// oldest is the least transaction that has yet to be read.
func (p position) oldest() uint64 { return slices.Min(append([]uint64{p.next}, p.pending...)) }

const signatureSize = 6

// signature tells this feed's checkpoints from any other's, and from junk.
func (s *Store) signature(data []byte) []byte {
	d := digestOf(s.meta.secret, call.Key{Client: *s.epoch.Load(), Reference: string(data)})
	return d[:signatureSize]
}

func (s *Store) checkpoint(p position) string {
	var data []byte
	for _, n := range append([]uint64{p.next, p.partXID, p.partEntries}, p.pending...) {
		data = binary.AppendUvarint(data, n)
	}
	return base64.RawURLEncoding.EncodeToString(append(s.signature(data), data...))
}

func (s *Store) parseCheckpoint(text string) (position, bool) {
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(data) < signatureSize || !bytes.Equal(data[:signatureSize], s.signature(data[signatureSize:])) {
		return position{}, false
	}
	var numbers []uint64
	for rest := bytes.NewReader(data[signatureSize:]); rest.Len() > 0; {
		n, _ := binary.ReadUvarint(rest) // the signature has vouched for it
		numbers = append(numbers, n)
	}
	if len(numbers) < 3 {
		return position{}, false
	}
	return position{next: numbers[0], partXID: numbers[1], partEntries: numbers[2], pending: numbers[3:]}, true
}
