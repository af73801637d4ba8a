package bolt

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The index leads from a Key to a call's id, and is never written at random.
//
// The newest calls are indexed in memory alone: their records are on disk in
// order, so a start rebuilds that part by reading them. When there are enough
// of them, their entries are written once, in order, as a run that never
// changes. A run is split into shards by hash, so a lookup reads one small
// value, and has a Bloom filter in memory, so most lookups read nothing. It is
// deleted whole when its last call has been forgotten.
//
// An entry only names a candidate. That record may be gone, or have another Key.
//
//	key:    first id, last id, shard (2 bytes)
//	value:  entries of 8 bytes: 44 bits of hash, then 20 bits of id less first id;
//	        and then a checksum of 4 bytes, except in format 1
const (
	defaultRunSpan = 1 << 16
	shardCount     = 1 << 10
	shardKeySize   = 18
	entrySize      = 8
	offsetBits     = 20
	// maxRunIDs leaves room within offsetBits for the batch that passes it.
	maxRunIDs = 1 << (offsetBits - 1)
	// With defaultRunSpan, 16 bits of filter a call: 2 MB for a million.
	filterWordsPerShard = 16
)

// digest is a keyed hash of a Key. The key keeps a caller from choosing
// References that crowd one shard.
type digest [2]uint64

func digestOf(secret []byte, key call.Key) digest {
	input := append(make([]byte, 0, 256), secret...)
	for _, part := range [...]string{key.Client, key.Endpoint, key.Reference} {
		input = append(binary.AppendUvarint(input, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(input)
	return digest{binary.BigEndian.Uint64(sum[:]), binary.BigEndian.Uint64(sum[8:])}
}

func (d digest) shard() int   { return int(d[0] % shardCount) }
func (d digest) hash() uint64 { return d[1] >> offsetBits }

type index struct {
	span   uint64            // how many calls make a run
	sealed uint64            // the last id that a run covers
	recent map[digest]uint64 // the calls after that
	runs   []*run
}

type run struct {
	first, last uint64
	filter      *[shardCount * filterWordsPerShard]uint64
}

func newRun(first, last uint64) *run {
	return &run{first, last, new([shardCount * filterWordsPerShard]uint64)}
}

// prefix leaves room for the rest of a shard's key.
func (r *run) prefix() []byte {
	prefix := binary.BigEndian.AppendUint64(make([]byte, 0, shardKeySize), r.first)
	return binary.BigEndian.AppendUint64(prefix, r.last)
}

func (r *run) shardKey(shard int) []byte {
	return binary.BigEndian.AppendUint16(r.prefix(), uint16(shard))
}

// filterBits places an entry in a filter: six bits of one word.
func filterBits(shard int, hash uint64) (word int, bits uint64) {
	for range 6 {
		bits |= 1 << (hash % 64)
		hash /= 64
	}
	return shard*filterWordsPerShard + int(hash%filterWordsPerShard), bits
}

func (r *run) addToFilter(shard int, hash uint64) {
	word, bits := filterBits(shard, hash)
	r.filter[word] |= bits
}

// shardEntries checks a stored shard, since a damaged entry would pass for a Reference that is free.
func shardEntries(key, value []byte) ([]byte, error) {
	if len(value) > 0 && len(value)%entrySize == 0 { // format 1
		return value, nil
	}
	entries, err := layout.CutChecksum(value, key)
	if err != nil {
		return nil, fmt.Errorf("the index of the calls from number %d %w", readID(key), err)
	}
	return entries, nil
}

func (x *index) load(t tables, secret []byte) error {
	if sealed := t.bucket(metaBucket).Get(sealedKey); sealed != nil {
		x.sealed = readID(sealed)
	}
	if err := x.loadRuns(t); err != nil {
		return err
	}
	x.recent = map[digest]uint64{}
	first := idKey(x.sealed + 1)
	if err := t.checkFrom(callsBucket, first); err != nil {
		return err
	}
	c := t.bucket(callsBucket).Cursor()
	for id, data := c.Seek(first); id != nil; id, data = c.Next() {
		r, err := t.cipher.DecodeNumberedCall(readID(id), data)
		if err != nil {
			return inCall(readID(id), err)
		}
		x.recent[digestOf(secret, r.Key)] = readID(id)
	}
	return nil
}

// loadRuns checks the index's pages while it reads them, since in a large store each takes a while.
func (x *index) loadRuns(t tables) (err error) {
	checked := make(chan error)
	go func() { checked <- t.checkFrom(indexBucket, nil) }()
	defer func() { err = cmp.Or(<-checked, err) }()
	return t.bucket(indexBucket).ForEach(x.loadShard)
}

// loadShard adds a shard to the filter of its run. Shards must come in order of their keys.
func (x *index) loadShard(key, value []byte) error {
	entries, err := shardEntries(key, value)
	if err != nil {
		return err
	}
	if first := readID(key); len(x.runs) == 0 || x.runs[len(x.runs)-1].first != first {
		x.runs = append(x.runs, newRun(first, readID(key[8:])))
	}
	r := x.runs[len(x.runs)-1]
	shard := int(binary.BigEndian.Uint16(key[16:]))
	for entry := range slices.Chunk(entries, entrySize) {
		r.addToFilter(shard, binary.BigEndian.Uint64(entry)>>offsetBits)
	}
	return nil
}

// candidates are the places where a Key may be.
type candidates struct {
	digest digest
	recent uint64 // an id, or 0
	runs   []*run
}

func (x *index) candidates(d digest) candidates {
	c := candidates{digest: d, recent: x.recent[d]}
	word, bits := filterBits(d.shard(), d.hash())
	for _, r := range x.runs {
		if r.filter[word]&bits == bits {
			c.runs = append(c.runs, r)
		}
	}
	return c
}

func (c candidates) none() bool { return c.recent == 0 && c.runs == nil }

// appendIDs adds the id of every candidate.
func (c candidates) appendIDs(ids []uint64, t tables) ([]uint64, error) {
	if c.recent != 0 {
		ids = append(ids, c.recent)
	}
	for _, r := range c.runs {
		key := r.shardKey(c.digest.shard())
		entries, err := shardEntries(key, t.bucket(indexBucket).Get(key))
		if err != nil {
			return nil, err
		}
		for data := range slices.Chunk(entries, entrySize) {
			if entry := binary.BigEndian.Uint64(data); entry>>offsetBits == c.digest.hash() {
				ids = append(ids, r.first+entry%(1<<offsetBits))
			}
		}
	}
	return ids, nil
}

// find returns the call that has the Key, with its result.
func (c candidates) find(t tables, key call.Key) (uint64, layout.Call, error) {
	return c.findWithin(t, key, memory.AnySize)
}

// findWithin is find, unless the result is over an allowance.
func (c candidates) findWithin(t tables, key call.Key, allowance int) (uint64, layout.Call, error) {
	ids, err := c.appendIDs(make([]uint64, 0, 2), t)
	if err != nil {
		return 0, layout.Call{}, err
	}
	for _, id := range ids {
		r, err := t.record(id)
		switch {
		case errors.Is(err, store.ErrNotFound):
			continue
		case err != nil:
			return 0, layout.Call{}, err
		case r.Key != key:
			continue
		}
		if err := t.checkResultAllowance(id, &r.Record, allowance); err != nil {
			return 0, layout.Call{}, err
		}
		t.readResult(id, &r)
		if err := r.CheckResult(); err != nil {
			return 0, layout.Call{}, inCall(id, err)
		}
		return id, r, nil
	}
	return 0, layout.Call{}, store.ErrNotFound
}

// indexChanges are what one batch does to the index. They reach memory only once it is durable.
type indexChanges struct {
	// recent has the id 0 for a call that was deleted.
	recent map[digest]uint64
	// deletedFromRun says that a run may have lost its last call.
	deletedFromRun bool

	sealed  *run
	dropped []*run
}

func (c *indexChanges) setRecent(d digest, id uint64) {
	if c.recent == nil {
		c.recent = map[digest]uint64{}
	}
	c.recent[d] = id
}

// write ends a batch: it drops the runs that are no longer needed, and makes one if that is due.
func (x *index) write(t tables, changes *indexChanges) error {
	if changes.deletedFromRun {
		if err := x.dropEmptyRuns(t, changes); err != nil {
			return err
		}
	}
	// Calls that were deleted do not count toward a run, whose filter costs the same however few it has.
	last := t.bucket(callsBucket).Sequence()
	if uint64(len(x.recent)+len(changes.recent)) < x.span && last-x.sealed < maxRunIDs {
		return nil
	}
	return x.seal(t, changes, last)
}

// seal writes the recent entries as a run that ends at last.
func (x *index) seal(t tables, changes *indexChanges, last uint64) error {
	r := newRun(x.sealed+1, last)
	shards := make([][]byte, shardCount)
	add := func(d digest, id uint64) {
		shards[d.shard()] = binary.BigEndian.AppendUint64(shards[d.shard()], d.hash()<<offsetBits|(id-r.first))
		r.addToFilter(d.shard(), d.hash())
	}
	for d, id := range x.recent {
		if _, changed := changes.recent[d]; !changed {
			add(d, id)
		}
	}
	for d, id := range changes.recent {
		if id != 0 {
			add(d, id)
		}
	}
	empty := true
	for shard, entries := range shards {
		if entries == nil {
			continue
		}
		empty = false
		key := r.shardKey(shard)
		if err := t.bucket(indexBucket).Put(key, layout.AppendChecksum(entries, key)); err != nil {
			return err
		}
	}
	changes.sealed = r
	if empty {
		changes.dropped = append(changes.dropped, r)
	}
	return t.bucket(metaBucket).Put(sealedKey, idKey(last))
}

func (x *index) dropEmptyRuns(t tables, changes *indexChanges) error {
	calls := t.bucket(callsBucket).Cursor()
	for _, r := range x.runs {
		if id, _ := calls.Seek(idKey(r.first)); id != nil && readID(id) <= r.last {
			continue
		}
		if err := t.checkAbsent(callsBucket, idKey(r.first), idKey(r.last)); err != nil {
			return err
		}
		if err := t.deletePrefix(indexBucket, r.prefix()); err != nil {
			return err
		}
		changes.dropped = append(changes.dropped, r)
	}
	return nil
}

func (x *index) apply(changes indexChanges) {
	for d, id := range changes.recent {
		if id == 0 {
			delete(x.recent, d)
		} else {
			x.recent[d] = id
		}
	}
	if changes.sealed != nil {
		x.runs = append(x.runs, changes.sealed)
		x.sealed = changes.sealed.last
		clear(x.recent)
	}
	if changes.dropped != nil {
		x.runs = slices.DeleteFunc(x.runs, func(r *run) bool { return slices.Contains(changes.dropped, r) })
	}
}
