package bolt

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A run has an entry for each call in a range of ids: a hash of its Key, and its id. It is split into
// shards by the hash's first bits, so a lookup reads one small value. A shard never changes.
//
// A first run is in the index bucket. It has 1,024 shards, less those that are empty.
//
//	key:    first id, last id, shard (2 bytes)
//	value:  entries of 8 bytes: the hash's last 44 bits, then 20 bits of id less first id;
//	        and then a checksum of 4 bytes, except in format 1
//
// A merged run is in the merged bucket. It has every one of its shards, so one that is missing is damage.
//
//	key:    first id, last id, shard (4 bytes)
//	value:  entries of 12 bytes: the hash, then 42 bits of id less first id; and then a checksum
const (
	hashBits = 54
	// hashEnd is above every hash.
	hashEnd = 1 << hashBits

	firstShardBits = 10
	shardKeySize   = 18
	entrySize      = 8
	offsetBits     = 20

	mergedKeySize   = 20
	mergedEntrySize = 12

	// A filter has 16 words for each shard. With 64 entries in that, it takes 2 bytes a call.
	filterWordBits  = 4
	entriesPerShard = 64
)

// run is not changed once the index has it, but for the part of its filter that is not yet in use.
type run struct {
	first, last uint64
	merged      bool
	shardBits   uint8
	// count is how many entries it has been given.
	count uint64
	// filter is a Bloom filter. A large run has none.
	filter []uint64

	// sources are two runs that are still being merged into this one. It has
	// the hashes below mergedTo, and they have the rest.
	sources  []*run
	mergedTo uint64
}

func newFirstRun(first, last uint64) *run {
	r := &run{first: first, last: last, shardBits: firstShardBits}
	r.makeFilter()
	return r
}

// size is how many entries a run has, or at most will have.
func (r *run) size() uint64 {
	if r.sources != nil {
		return r.sources[0].count + r.sources[1].count
	}
	return r.count
}

func (r *run) shardOf(hash uint64) uint64  { return hash >> (hashBits - r.shardBits) }
func (r *run) startOf(shard uint64) uint64 { return shard << (hashBits - r.shardBits) }

func (r *run) bucket() []byte {
	if r.merged {
		return mergedBucket
	}
	return indexBucket
}

// prefix leaves room for the rest of a shard's key.
func (r *run) prefix() []byte {
	prefix := binary.BigEndian.AppendUint64(make([]byte, 0, mergedKeySize), r.first)
	return binary.BigEndian.AppendUint64(prefix, r.last)
}

func (r *run) shardKey(shard uint64) []byte {
	if r.merged {
		return binary.BigEndian.AppendUint32(r.prefix(), uint32(shard))
	}
	return binary.BigEndian.AppendUint16(r.prefix(), uint16(shard))
}

// appendEntry adds to a shard that is being made.
func (r *run) appendEntry(shard []byte, hash, id uint64) []byte {
	r.count++
	r.addToFilter(hash)
	offset := id - r.first
	if !r.merged {
		return binary.BigEndian.AppendUint64(shard, hash<<offsetBits|offset)
	}
	shard = binary.BigEndian.AppendUint64(shard, hash<<(64-hashBits)|offset>>32)
	return binary.BigEndian.AppendUint32(shard, uint32(offset))
}

// cutEntry reads the first of a shard's entries.
func (r *run) cutEntry(shard uint64, entries []byte) (hash, id uint64, rest []byte) {
	word := binary.BigEndian.Uint64(entries)
	if !r.merged {
		return r.startOf(shard) | word>>offsetBits, r.first + word%(1<<offsetBits), entries[entrySize:]
	}
	offset := word%(1<<(64-hashBits))<<32 | uint64(binary.BigEndian.Uint32(entries[8:]))
	return word >> (64 - hashBits), r.first + offset, entries[mergedEntrySize:]
}

func (r *run) putShard(t tables, shard uint64, entries []byte) error {
	key := r.shardKey(shard)
	return t.bucket(r.bucket()).Put(key, layout.AppendChecksum(entries, key))
}

// readShard returns a shard's entries, which die with the transaction.
func (r *run) readShard(t tables, shard uint64) ([]byte, error) {
	if !r.merged && r.isEmpty(shard) {
		return nil, nil
	}
	key := r.shardKey(shard)
	return shardEntries(r.bucket(), key, t.bucket(r.bucket()).Get(key))
}

// shardEntries checks a stored shard, since a damaged entry would pass for a Reference that is free.
func shardEntries(name, key, value []byte) ([]byte, error) {
	keySize := mergedKeySize
	if string(name) == string(indexBucket) {
		keySize = shardKeySize
	}
	if len(key) != keySize {
		return nil, fmt.Errorf("a key of the index %w", store.ErrDamaged)
	}
	if keySize == shardKeySize && len(value) > 0 && len(value)%entrySize == 0 { // format 1
		return value, nil
	}
	entries, err := layout.CutChecksum(value, key)
	if err != nil {
		return nil, fmt.Errorf("the index of the calls from number %d %w", readID(key), err)
	}
	return entries, nil
}

func (r *run) makeFilter() { r.filter = make([]uint64, 1<<(r.shardBits+filterWordBits)) }

// probe is the six bits that a hash sets in a word of a filter.
func probe(hash uint64) (bits uint64) {
	for range 6 {
		bits |= 1 << (hash % 64)
		hash /= 64
	}
	return bits
}

func (r *run) filterWord(hash uint64) *uint64 {
	return &r.filter[hash>>(hashBits-r.shardBits-filterWordBits)]
}

func (r *run) addToFilter(hash uint64) {
	if r.filter != nil {
		*r.filterWord(hash) |= probe(hash)
	}
}

// fillFilter adds a stored shard's entries, and returns how many those are.
func (r *run) fillFilter(shard uint64, entries []byte) (count uint64) {
	for len(entries) > 0 {
		count++
		var hash uint64
		hash, _, entries = r.cutEntry(shard, entries)
		r.addToFilter(hash)
	}
	return count
}

// isEmpty asks the filter, so that a shard which goes missing is not taken for an empty one.
func (r *run) isEmpty(shard uint64) bool {
	return slices.Max(r.filter[shard<<filterWordBits:(shard+1)<<filterWordBits]) == 0
}

// appendHolders adds the run, or its sources, if they may have a hash. bits are its probe.
func (r *run) appendHolders(holders []*run, hash, bits uint64) []*run {
	switch {
	case r.sources != nil && hash >= r.mergedTo:
		holders = r.sources[1].appendHolders(holders, hash, bits)
		return r.sources[0].appendHolders(holders, hash, bits)
	case r.filter == nil || *r.filterWord(hash)&bits == bits:
		return append(holders, r)
	}
	return holders
}
