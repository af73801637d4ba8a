package bolt

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Two neighbouring runs are merged unless the older is more than twice the size of the newer. So the
// number of runs grows with the logarithm of the number of calls, and so do the times that an entry is copied.
//
// A merge goes through the hashes in steps. Each is one batch, which writes some shards, deletes those that
// it has used up, and stores how far it has come. So every entry is in one place after any crash.

const (
	// idleSteps is how many steps a round of expiry pays for, so that merges end though no calls come.
	idleSteps = 4
	// sweepStep is how many shards of forgotten runs are deleted at a time.
	sweepStep = 2000
)

// idRange names a run.
type idRange struct{ first, last uint64 }

// stepSize is how many shards a step writes, and how many new calls pay for one. That is
// at least 32 entries for each call, which is about twice as many as need to be copied.
func (x *index) stepSize() uint64 { return max(x.span/256, 1) }

// needsFilter holds the filters of all merged runs to about 16 MB. The few runs that are larger are asked on disk.
func (x *index) needsFilter(r *run) bool { return r.size() <= x.span*x.blockSize() }

// mergeAsPaid takes the steps that have been paid for. Each has a batch to itself, so that its failure is no call's.
func (s *Store) mergeAsPaid() {
	x := &s.index
	for x.credit >= x.stepSize() {
		x.credit -= x.stepSize()
		target := x.nextMerge()
		if target == nil {
			x.credit = 0
			return
		}
		err := s.commit([]*write{{apply: func(b *batch) error { return b.mergeStep(*target) }}})
		if errors.Is(s.noteDamage(err), store.ErrDamaged) {
			x.stuck = append(x.stuck, idRange{target.first, target.last})
		}
		if err != nil {
			x.credit = 0
		}
	}
}

// nextMerge returns the smallest merge that has begun or is due, or nil. The newest run is left as it is.
func (x *index) nextMerge() (next *run) {
	for i := 0; i < len(x.runs)-1; i++ {
		target := x.runs[i]
		if target.sources == nil {
			newer := x.runs[i+1]
			if i+2 == len(x.runs) || newer.sources != nil || target.count > 2*newer.count {
				continue
			}
			target = &run{first: target.first, last: newer.last, merged: true, sources: []*run{target, newer}}
		}
		isSmaller := next == nil || target.size() < next.size()
		if isSmaller && !slices.Contains(x.stuck, idRange{target.first, target.last}) {
			next = target
		}
	}
	return next
}

// mergeStep gives a run its next shards, less the entries of calls that have been forgotten.
func (b *batch) mergeStep(r run) error {
	x := &b.store.index
	if !b.hasRoomToSpare() {
		return nil
	}
	oldest := b.oldestID()
	if r.mergedTo == 0 {
		entries := min(r.size(), r.last+1-min(oldest, r.last))
		r.shardBits = uint8(bits.Len64((max(entries, 1) - 1) / entriesPerShard))
		if x.needsFilter(&r) {
			r.makeFilter()
		}
	}
	from := r.shardOf(r.mergedTo)
	shards := make([][]byte, min(x.stepSize(), r.shardOf(hashEnd)-from))
	for i := range shards {
		shards[i] = make([]byte, 0, (entriesPerShard+16)*mergedEntrySize)
	}
	end := r.startOf(from + uint64(len(shards)))
	for _, source := range r.sources {
		err := source.take(b.tables, r.mergedTo, end, func(hash, id uint64) {
			if id >= oldest {
				shard := &shards[r.shardOf(hash)-from]
				*shard = r.appendEntry(*shard, hash, id)
			}
		})
		if err != nil {
			return err
		}
	}
	for i, entries := range shards {
		if err := r.putShard(b.tables, from+uint64(i), entries); err != nil {
			return err
		}
	}
	r.mergedTo = end
	if end == hashEnd {
		r.sources = nil
	}
	runs := slices.DeleteFunc(slices.Clone(x.runs), r.covers)
	b.dirty = true
	return b.index.setRuns(b.tables, sortedRuns(append(runs, &r)))
}

func (r *run) covers(other *run) bool { return r.first <= other.first && other.last <= r.last }

func sortedRuns(runs []*run) []*run {
	slices.SortFunc(runs, func(a, b *run) int { return cmp.Compare(a.first, b.first) })
	return runs
}

// take shows use the entries whose hashes are from start up to end, and deletes the shards that have no later ones.
func (r *run) take(t tables, start, end uint64, use func(hash, id uint64)) error {
	for shard := r.shardOf(start); r.startOf(shard) < end; shard++ {
		entries, err := r.readShard(t, shard)
		if err != nil {
			return err
		}
		isStored := r.merged || len(entries) > 0
		for len(entries) > 0 {
			var hash, id uint64
			hash, id, entries = r.cutEntry(shard, entries)
			if start <= hash && hash < end {
				use(hash, id)
			}
		}
		if isStored && r.startOf(shard+1) <= end {
			if err := t.bucket(r.bucket()).Delete(r.shardKey(shard)); err != nil {
				return err
			}
		}
	}
	return nil
}

// dropForgotten drops the oldest runs if all their calls are gone.
func (b *batch) dropForgotten() error {
	runs := b.index.runsOr(b.store.index.runs)
	// A call's key is not below its id, so this is mostly enough to tell that none can go.
	key, _ := b.bucket(callsBucket).Cursor().First()
	if len(runs) == 0 || key != nil && readID(key) <= runs[0].last {
		return nil
	}
	oldest := b.oldestID()
	for len(runs) > 0 && runs[0].last < oldest {
		for _, r := range append([]*run{runs[0]}, runs[0].sources...) {
			if r.merged {
				continue
			}
			if err := b.deletePrefix(indexBucket, r.prefix()); err != nil {
				return err
			}
		}
		runs = runs[1:]
	}
	if err := b.index.setRuns(b.tables, slices.Clone(runs)); err != nil {
		return err
	}
	return b.sweepShards()
}

// sweepShards deletes some shards of the merged runs that have been dropped. One batch could not delete a large run.
func (b *batch) sweepShards() error {
	runs := b.index.runsOr(b.store.index.runs)
	merged := b.bucket(mergedBucket)
	var keys [][]byte
	c := merged.Cursor()
	for key, _ := c.First(); len(key) == mergedKeySize && len(keys) < sweepStep; key, _ = c.Next() {
		if len(runs) > 0 && readID(key) >= runs[0].first {
			break
		}
		keys = append(keys, key)
	}
	for _, key := range keys {
		b.dirty = true
		if err := merged.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// walk writes or reads what the meta bucket has of a merged run, or of one of its sources.
func (r *run) walk(c *layout.Codec) {
	r.first = c.Number(r.first, 8)
	r.last = c.Number(r.last, 8)
	r.count = c.Number(r.count, 8)
	r.mergedTo = c.Number(r.mergedTo, 8)
	c.Bytes(&r.shardBits)
}

// encodeMerged lists the merged runs. One that is unfinished is followed by its two sources.
func encodeMerged(runs []*run) []byte {
	var c layout.Codec
	for _, r := range runs {
		if !r.merged {
			continue
		}
		for _, part := range append([]*run{r}, r.sources...) {
			new(*part).walk(&c) // a copy, since walk assigns what it writes
		}
	}
	return c.Data
}

// loadMerged reads that list, and returns all the runs.
func (x *index) loadMerged(t tables, firstRuns []*run) ([]*run, error) {
	c := layout.Codec{Data: t.bucket(metaBucket).Get(mergedKey), Reading: true}
	next := func() *run {
		r := new(run)
		r.walk(&c)
		r.merged = r.mergedTo != 0
		if r.merged {
			return r
		}
		if i := slices.IndexFunc(firstRuns, r.covers); i >= 0 {
			r.filter = firstRuns[i].filter
		} else {
			r.makeFilter() // it has no shards left
		}
		return r
	}
	var runs []*run
	for len(c.Data) > 0 {
		r := next()
		if r.mergedTo < hashEnd {
			r.sources = []*run{next(), next()}
		}
		err := x.loadFilter(t, r, 0, r.mergedTo)
		for _, source := range r.sources {
			err = cmp.Or(err, x.loadFilter(t, source, r.mergedTo, hashEnd))
		}
		if err != nil {
			return nil, err
		}
		firstRuns = slices.DeleteFunc(firstRuns, r.covers)
		runs = append(runs, r)
	}
	if !c.Whole() {
		return nil, fmt.Errorf("the list of the index's runs %w", store.ErrDamaged)
	}
	return sortedRuns(append(runs, firstRuns...)), nil
}

// loadFilter gives a merged run its filter, if it needs one, for the hashes from start up to end.
func (x *index) loadFilter(t tables, r *run, start, end uint64) error {
	if !r.merged || !x.needsFilter(r) {
		return nil
	}
	r.makeFilter()
	for shard := r.shardOf(start); r.startOf(shard) < end; shard++ {
		entries, err := r.readShard(t, shard)
		if err != nil {
			return err
		}
		r.fillFilter(shard, entries)
	}
	return nil
}
