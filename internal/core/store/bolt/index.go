package bolt

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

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
// An entry is only a lead. The record that it points to may be gone, or have
// another Key, so every lead is checked.
//
//	key:    first id, last id, shard (2 bytes)
//	value:  entries of 8 bytes: 44 bits of hash, then 20 bits of id less first id
const (
	defaultRunSpan = 1 << 16
	shardCount     = 1 << 10
	offsetBits     = 20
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
	runs   []*run            // replaced, never changed in place
}

type run struct {
	first, last uint64
	filter      *[shardCount * filterWordsPerShard]uint64
}

func newRun(first, last uint64) *run {
	return &run{first, last, new([shardCount * filterWordsPerShard]uint64)}
}

func (r *run) prefix() []byte { return binary.BigEndian.AppendUint64(idKey(r.first), r.last) }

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

func (r *run) note(shard int, hash uint64) {
	word, bits := filterBits(shard, hash)
	r.filter[word] |= bits
}

func (x *index) load(t tables, secret []byte) error {
	if sealed := t.bucket(metaBucket).Get(sealedKey); sealed != nil {
		x.sealed = readID(sealed)
	}
	c := t.bucket(indexBucket).Cursor()
	for key, entries := c.First(); key != nil; key, entries = c.Next() {
		if first := readID(key); len(x.runs) == 0 || x.runs[len(x.runs)-1].first != first {
			x.runs = append(x.runs, newRun(first, readID(key[8:])))
		}
		shard := int(binary.BigEndian.Uint16(key[16:]))
		for entry := range slices.Chunk(entries, 8) {
			x.runs[len(x.runs)-1].note(shard, binary.BigEndian.Uint64(entry)>>offsetBits)
		}
	}
	x.recent = map[digest]uint64{}
	c = t.bucket(callsBucket).Cursor()
	for id, data := c.Seek(idKey(x.sealed + 1)); id != nil; id, data = c.Next() {
		r, err := layout.DecodeRecord(data)
		if err != nil {
			return err
		}
		x.recent[digestOf(secret, r.Key)] = readID(id)
	}
	return nil
}

// leads are the places where a Key may be.
type leads struct {
	digest digest
	recent uint64 // an id, or 0
	runs   []*run
}

func (x *index) leads(d digest) leads {
	l := leads{digest: d, recent: x.recent[d]}
	word, bits := filterBits(d.shard(), d.hash())
	for _, r := range x.runs {
		if r.filter[word]&bits == bits {
			l.runs = append(l.runs, r)
		}
	}
	return l
}

func (l leads) none() bool { return l.recent == 0 && l.runs == nil }

// follow returns the call that has the Key, with its result.
func (l leads) follow(t tables, key call.Key) (uint64, call.Record, error) {
	ids := make([]uint64, 0, 2)
	if l.recent != 0 {
		ids = append(ids, l.recent)
	}
	for _, r := range l.runs {
		for data := range slices.Chunk(t.bucket(indexBucket).Get(r.shardKey(l.digest.shard())), 8) {
			if entry := binary.BigEndian.Uint64(data); entry>>offsetBits == l.digest.hash() {
				ids = append(ids, r.first+entry%(1<<offsetBits))
			}
		}
	}
	for _, id := range ids {
		r, err := t.header(id)
		if errors.Is(err, store.ErrNotFound) || err == nil && r.Key != key {
			continue
		}
		return id, t.withResult(id, r), err
	}
	return 0, call.Record{}, store.ErrNotFound
}

// indexChanges are what one transaction does to the index. They reach memory
// only once it has committed.
type indexChanges struct {
	added   map[digest]uint64
	sealed  *run
	dropped []*run
}

// seal writes the recent entries as a run, if there are enough of them.
func (x *index) seal(t tables, changes *indexChanges) error {
	last := t.bucket(callsBucket).Sequence()
	if last-x.sealed < x.span {
		return nil
	}
	r := newRun(x.sealed+1, last)
	shards := make([][]byte, shardCount)
	for _, entries := range []map[digest]uint64{x.recent, changes.added} {
		for d, id := range entries {
			shards[d.shard()] = binary.BigEndian.AppendUint64(shards[d.shard()], d.hash()<<offsetBits|(id-r.first))
			r.note(d.shard(), d.hash())
		}
	}
	for shard, entries := range shards {
		if entries == nil {
			continue
		}
		if err := t.bucket(indexBucket).Put(r.shardKey(shard), entries); err != nil {
			return err
		}
	}
	changes.sealed = r
	return t.bucket(metaBucket).Put(sealedKey, idKey(last))
}

// prune deletes the runs that have no calls left.
func (x *index) prune(t tables, changes *indexChanges) error {
	calls := t.bucket(callsBucket).Cursor()
	for _, r := range x.runs {
		if id, _ := calls.Seek(idKey(r.first)); id != nil && readID(id) <= r.last {
			continue
		}
		if err := t.deletePrefix(indexBucket, r.prefix()); err != nil {
			return err
		}
		changes.dropped = append(changes.dropped, r)
	}
	return nil
}

func (x *index) apply(changes indexChanges) {
	if changes.dropped != nil {
		x.runs = slices.DeleteFunc(slices.Clone(x.runs), func(r *run) bool { return slices.Contains(changes.dropped, r) })
	}
	if changes.sealed != nil {
		x.runs = append(x.runs, changes.sealed)
		x.sealed = changes.sealed.last
		clear(x.recent)
		return
	}
	for d, id := range changes.added {
		x.recent[d] = id
	}
}
