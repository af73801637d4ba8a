package bolt

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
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
// of them, their entries are written once, in order, as a run (run.go). Runs are
// merged into larger ones (merge.go), and dropped when all their calls are forgotten.
//
// An entry only names a candidate. That record may be gone, or have another Key.
const (
	defaultRunSpan = 1 << 16
	// maxRunIDs leaves room within offsetBits for the batch that passes it.
	maxRunIDs = 1 << (offsetBits - 1)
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

// hash is the part of a digest that a run keeps.
func (d digest) hash() uint64 {
	return d[0]%(1<<firstShardBits)<<(hashBits-firstShardBits) | d[1]>>offsetBits
}

type index struct {
	// span is how many calls make a first run. The other sizes follow it, so that a small one shows a test everything.
	span   uint64
	sealed uint64            // the last id that a run covers
	recent map[digest]uint64 // the calls after that

	// runs are in order of their ids, and as the open transaction has them. A change takes both
	// of the store's locks, so either will do to read them. runsBatch is the batch that last changed them.
	runs      []*run
	runsBatch int

	// These belong to the committer. credit counts the new calls that have not yet
	// been spent on a step of a merge, and stuck has the merges that have met damage.
	credit uint64
	stuck  []idRange
}

// blockSize is how many ids share a pack.
func (x *index) blockSize() uint64 { return max(x.span/1024, 4) }

func (x *index) load(t tables, secret []byte) error {
	if sealed := t.bucket(metaBucket).Get(sealedKey); sealed != nil {
		x.sealed = readID(sealed)
	}
	firstRuns, err := t.firstRuns()
	if err != nil {
		return err
	}
	x.runs, err = x.loadMerged(t, firstRuns)
	if err != nil {
		return err
	}
	x.recent = map[digest]uint64{}
	first := idKey(x.sealed + 1)
	if err := t.checkFrom(callsBucket, first); err != nil {
		return err
	}
	c := t.bucket(callsBucket).Cursor()
	for key, value := c.Seek(first); key != nil; key, value = c.Next() {
		calls, err := t.decodeCalls(key, value)
		if err != nil {
			return err
		}
		for i := range calls {
			if calls[i].Number > x.sealed {
				x.recent[digestOf(secret, calls[i].Key)] = calls[i].Number
			}
		}
	}
	return nil
}

// firstRuns reads the whole index bucket. It checks the pages meanwhile, since in a large store of format 1 each takes a while.
func (t tables) firstRuns() (runs []*run, err error) {
	checked := make(chan error)
	go func() { checked <- t.checkFrom(indexBucket, nil) }()
	defer func() { err = cmp.Or(<-checked, err) }()
	err = t.bucket(indexBucket).ForEach(func(key, value []byte) error {
		entries, err := shardEntries(indexBucket, key, value)
		if err != nil {
			return err
		}
		if first := readID(key); len(runs) == 0 || runs[len(runs)-1].first != first {
			runs = append(runs, newFirstRun(first, readID(key[8:])))
		}
		r := runs[len(runs)-1]
		r.count += r.fillFilter(uint64(binary.BigEndian.Uint16(key[16:])), entries)
		return nil
	})
	return runs, err
}

// appendHolders adds the runs that may have a hash, newest first.
func (x *index) appendHolders(holders []*run, hash uint64) []*run {
	bits := probe(hash)
	for _, r := range slices.Backward(x.runs) {
		holders = r.appendHolders(holders, hash, bits)
	}
	return holders
}

// usualHolders is more runs than a lookup mostly has to read.
const usualHolders = 8

// rulesOut reports whether memory alone can tell that no entry has a digest.
func (x *index) rulesOut(d digest) bool {
	return x.recent[d] == 0 && len(x.appendHolders(make([]*run, 0, usualHolders), d.hash())) == 0
}

// lookup is the search for one Key.
type lookup struct {
	index  *index
	key    call.Key
	digest digest
	// recent is the id that memory had, or 0. An entry only moves from there to the runs, so those can be read later.
	recent uint64
	// metCandidate is set once the search has looked for a record.
	metCandidate bool
}

func (x *index) lookup(d digest, key call.Key) lookup {
	return lookup{index: x, key: key, digest: d, recent: x.recent[d]}
}

// find returns the call that has the Key, with its result.
func (l *lookup) find(t tables) (uint64, layout.Call, error) { return l.findWithin(t, memory.AnySize) }

// findWithin is find, unless the result is over an allowance.
func (l *lookup) findWithin(t tables, allowance int) (uint64, layout.Call, error) {
	id, c, err := l.findRecord(t)
	if err != nil {
		return 0, layout.Call{}, err
	}
	if err := t.checkResultAllowance(id, &c.Record, allowance); err != nil {
		return 0, layout.Call{}, err
	}
	t.readResult(id, &c)
	if err := c.CheckResult(); err != nil {
		return 0, layout.Call{}, inCall(id, err)
	}
	return id, c, nil
}

func (l *lookup) findRecord(t tables) (uint64, layout.Call, error) {
	if l.recent != 0 {
		if c, err := l.candidate(t, l.recent); !errors.Is(err, store.ErrNotFound) {
			return l.recent, c, err
		}
	}
	wanted := l.digest.hash()
	for _, r := range l.index.appendHolders(make([]*run, 0, usualHolders), wanted) {
		shard := r.shardOf(wanted)
		entries, err := r.readShard(t, shard)
		if err != nil {
			return 0, layout.Call{}, err
		}
		for len(entries) > 0 {
			var hash, id uint64
			hash, id, entries = r.cutEntry(shard, entries)
			if hash != wanted {
				continue
			}
			if c, err := l.candidate(t, id); !errors.Is(err, store.ErrNotFound) {
				return id, c, err
			}
		}
	}
	return 0, layout.Call{}, store.ErrNotFound
}

// candidate returns a call if it has the Key.
func (l *lookup) candidate(t tables, id uint64) (layout.Call, error) {
	l.metCandidate = true
	c, err := t.record(id)
	if err == nil && c.Key != l.key {
		return layout.Call{}, store.ErrNotFound
	}
	return c, err
}

// indexChanges are what one batch does to the index.
type indexChanges struct {
	// recent has the id 0 for a call that was deleted.
	recent map[digest]uint64
	// deletedFromRun says that a run may have lost its last call.
	deletedFromRun bool
	// sealed is the last id of a run that the batch has made, or 0.
	sealed uint64

	runs        []*run
	runsChanged bool
}

func (c *indexChanges) setRecent(d digest, id uint64) {
	if c.recent == nil {
		c.recent = map[digest]uint64{}
	}
	c.recent[d] = id
}

func (c *indexChanges) setRuns(t tables, runs []*run) error {
	c.runs = runs
	c.runsChanged = true
	if list := encodeMerged(runs); list != nil {
		return t.bucket(metaBucket).Put(mergedKey, list)
	}
	return t.bucket(metaBucket).Delete(mergedKey)
}

func (c *indexChanges) runsOr(unchanged []*run) []*run {
	if c.runsChanged {
		return c.runs
	}
	return unchanged
}

// writeIndex ends a batch: it drops the runs that are no longer needed, and makes one if that is due.
func (b *batch) writeIndex() error {
	if b.index.deletedFromRun {
		if err := b.dropForgotten(); err != nil {
			return err
		}
	}
	// Calls that were deleted do not count toward a run, whose filter costs the same however few it has.
	x := &b.store.index
	last := b.bucket(callsBucket).Sequence()
	if uint64(len(x.recent)+len(b.index.recent)) < x.span && last-x.sealed < maxRunIDs {
		return nil
	}
	return x.seal(b.tables, &b.index, last)
}

// seal writes the recent entries as a run that ends at last.
func (x *index) seal(t tables, changes *indexChanges, last uint64) error {
	r := newFirstRun(x.sealed+1, last)
	shards := make([][]byte, 1<<firstShardBits)
	add := func(d digest, id uint64) {
		shard := &shards[r.shardOf(d.hash())]
		*shard = r.appendEntry(*shard, d.hash(), id)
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
	for shard, entries := range shards {
		if entries == nil {
			continue
		}
		if err := r.putShard(t, uint64(shard), entries); err != nil {
			return err
		}
	}
	if r.count > 0 {
		if err := changes.setRuns(t, append(slices.Clone(changes.runsOr(x.runs)), r)); err != nil {
			return err
		}
	}
	changes.sealed = last
	return t.bucket(metaBucket).Put(sealedKey, idKey(last))
}

// keepRuns makes a batch's runs the index's, before the transaction is let go. The shards of the old ones may be gone from that.
func (s *Store) keepRuns(changes *indexChanges) {
	if !changes.runsChanged {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.index.runs = changes.runs
	s.index.runsBatch = s.batches
}

// apply makes the rest of a batch's changes, once it is durable.
func (x *index) apply(changes *indexChanges) {
	for d, id := range changes.recent {
		if id == 0 {
			delete(x.recent, d)
		} else {
			x.recent[d] = id
		}
	}
	if changes.sealed != 0 {
		x.sealed = changes.sealed
		clear(x.recent)
	}
}
