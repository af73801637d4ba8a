package bolt

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A call spends most of its life expired, when nothing changes it. So the records of a block of ids are
// then replaced with one pack, under the last of those ids, and most of their entries are deleted:
//
//   - in ended, all but the earliest, at which the pack starts to be forgotten
//   - in owned, all but each owner's first, which leads a listing to the whole pack
//
// A pack is only read. Any change to one of its calls first puts every record and entry back.

const (
	// maxPackedBytes keeps a block of large records from being packed, since a pack is read whole.
	maxPackedBytes = 64 << 10
	// maxUnpacked is how many packs a step of expiry may open.
	maxUnpacked = 8
)

// mayBePacked is false of the calls that are sure to change soon.
func mayBePacked(r *call.Record) bool { return r.State.Final() && !r.Unnamed }

// decodeCalls returns the calls in a value of the calls bucket.
func (t tables) decodeCalls(key, value []byte) ([]layout.Numbered, error) {
	calls, err := t.cipher.DecodeCalls(readID(key), value)
	return calls, inCall(readID(key), err)
}

// packAt returns the calls of the pack that spans an id, if one does.
func (t tables) packAt(id uint64) ([]layout.Numbered, error) {
	key, value := t.bucket(callsBucket).Cursor().Seek(idKey(id))
	if !layout.IsPack(value) {
		return nil, nil
	}
	calls, err := t.decodeCalls(key, value)
	if err != nil || calls[0].Number > id {
		return nil, err
	}
	return calls, nil
}

// callNumbered returns nil if none of the calls has the id.
func callNumbered(calls []layout.Numbered, id uint64) *layout.Call {
	for i := range calls {
		if calls[i].Number == id {
			return &calls[i].Call
		}
	}
	return nil
}

// lastPack saves decoding a pack again for each of its calls.
type lastPack struct {
	number uint64
	value  []byte
	calls  []layout.Numbered
}

// decode returns the calls in a record or a pack that is stored under a number.
func (p *lastPack) decode(cipher layout.Cipher, number uint64, value []byte) ([]layout.Numbered, error) {
	if p.calls != nil && p.number == number && bytes.Equal(p.value, value) {
		return p.calls, nil
	}
	calls, err := cipher.DecodeCalls(number, value)
	*p = lastPack{number, append(p.value[:0], value...), calls}
	return calls, inCall(number, err)
}

// entry is a key of a bucket that has no values.
type entry struct{ bucket, key []byte }

// entriesOf returns the entries in owned and ended that calls keep while they are a pack, and those that they do without.
func entriesOf(calls []layout.Numbered) (kept, spare []entry) {
	spare = make([]entry, 0, 2*len(calls))
	owners := map[call.Key]bool{}
	ended := make([]entry, 0, len(calls))
	for i := range calls {
		c := &calls[i]
		owned := entry{ownedBucket, ownedKey(c.Number, c.Key)}
		if owner := (call.Key{Client: c.Client, Endpoint: c.Endpoint}); owners[owner] {
			spare = append(spare, owned)
		} else {
			owners[owner] = true
			kept = append(kept, owned)
		}
		if key := entryKey(endedBucket, c.Number, &c.Record); key != nil {
			ended = append(ended, entry{endedBucket, key})
		}
	}
	slices.SortFunc(ended, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
	earliest := min(1, len(ended))
	return append(kept, ended[:earliest]...), append(spare, ended[earliest:]...)
}

func (t tables) putEntries(entries []entry) error {
	for _, e := range entries {
		if err := t.bucket(e.bucket).Put(e.key, nil); err != nil {
			return err
		}
	}
	return nil
}

// packLater has the batch consider a call's block for packing.
func (b *batch) packLater(id uint64) {
	if b.blocksToPack == nil {
		b.blocksToPack = map[uint64]bool{}
	}
	b.blocksToPack[id/b.store.index.blockSize()] = true
}

// packBlocks packs those blocks, if they are ready.
func (b *batch) packBlocks() error {
	if len(b.blocksToPack) == 0 {
		return nil
	}
	size := b.store.index.blockSize()
	for _, block := range slices.Sorted(maps.Keys(b.blocksToPack)) {
		if calls := b.readyToPack(block*size, block*size+size-1); len(calls) > 1 {
			if err := b.pack(calls); err != nil {
				return err
			}
		}
	}
	clear(b.blocksToPack)
	return nil
}

// readyToPack returns the calls from first to last, unless more may come, one is unfinished or
// cannot be read, or most still have results. A few that keep theirs for long do not hold up the rest.
func (t tables) readyToPack(first, last uint64) []layout.Numbered {
	records := t.bucket(callsBucket)
	if records.Sequence() < last {
		return nil
	}
	calls := make([]layout.Numbered, 0, last-first+1)
	var size, done int
	c := records.Cursor()
	for key, value := c.Seek(idKey(first)); key != nil; key, value = c.Next() {
		if len(key) != 8 || readID(key) > last {
			break
		}
		size += len(value)
		stored, err := t.cipher.DecodeNumberedCall(readID(key), value) // which fails for a pack too
		if err != nil || !mayBePacked(&stored.Record) || size > maxPackedBytes {
			return nil
		}
		if stored.State == call.Done {
			done++
		}
		calls = append(calls, layout.Numbered{Number: readID(key), Call: stored})
	}
	if done > len(calls)/2 {
		return nil
	}
	return calls
}

func (b *batch) pack(calls []layout.Numbered) error {
	records := b.bucket(callsBucket)
	last := len(calls) - 1
	for i := range last {
		if err := records.Delete(idKey(calls[i].Number)); err != nil {
			return err
		}
	}
	_, spare := entriesOf(calls)
	for _, e := range spare {
		if err := b.bucket(e.bucket).Delete(e.key); err != nil {
			return err
		}
	}
	return records.Put(idKey(calls[last].Number), b.store.packer.Pack(b.cipher, calls))
}

// unpack undoes pack, if a call is in one.
func (b *batch) unpack(id uint64) error {
	calls, err := b.packAt(id)
	if calls == nil {
		return err
	}
	b.unpacked = append(b.unpacked, calls)
	if b.store.condition.full.Load() {
		b.packLater(id) // or expiry could take more room than it frees
	}
	// A key among the pack's ids is a neighbour's that has been damaged. To write over that would lose a call.
	for below := range b.keysBelow(callsBucket, idKey(calls[len(calls)-1].Number)) {
		if readID(below) >= calls[0].Number {
			return inCall(readID(below), errKeyDamaged)
		}
		break
	}
	records := b.bucket(callsBucket)
	for i := range calls {
		c := &calls[i]
		if err := records.Put(idKey(c.Number), layout.EncodeNumberedCall(c.Number, c.Call)); err != nil {
			return err
		}
	}
	_, spare := entriesOf(calls)
	return b.putEntries(spare)
}

// oldestID returns an id below which there is proof that no call is left. After damage, that is 0.
func (t tables) oldestID() uint64 {
	records := t.bucket(callsBucket)
	oldest := records.Sequence() + 1
	var unreadable error
	if key, value := records.Cursor().First(); key != nil {
		var calls []layout.Numbered
		calls, unreadable = t.decodeCalls(key, value)
		if unreadable == nil {
			oldest = calls[0].Number
		}
	}
	if cmp.Or(unreadable, records.check(idKey(0)), records.check(idKey(oldest))) != nil {
		return 0
	}
	return oldest
}
