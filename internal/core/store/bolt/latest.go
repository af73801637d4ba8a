package bolt

import (
	"hash/maphash"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	latestCalls = 1 << 13
	// latestSize keeps the bodies among them to 16 MiB in all.
	latestSize = 2 << 10
)

// latest has some of the calls that changed last, as they are on disk. Those are the
// ones that are polled and repeated, and reading them here waits for no batch.
type latest struct {
	seed maphash.Seed
	// A call may be at either place of its pair, where the one that changed later comes first.
	pairs [latestCalls / 2][2]*call.Record
}

func (l *latest) pairOf(key call.Key) *[2]*call.Record {
	return &l.pairs[maphash.Comparable(l.seed, key)%uint64(len(l.pairs))]
}

// find returns nil for a call that is not here, which may still be in the store.
func (l *latest) find(key call.Key) *call.Record {
	for _, r := range l.pairOf(key) {
		if r != nil && r.Key == key {
			return r
		}
	}
	return nil
}

func (l *latest) update(change store.Change) {
	r := change.Record
	if r != nil && (r.State == call.Withdrawn || sizeOf(r) > latestSize) {
		r = nil
	}
	pair := l.pairOf(change.Key)
	other := pair[0]
	if other == nil || other.Key == change.Key {
		other = pair[1]
	}
	if other != nil && other.Key == change.Key {
		other = nil
	}
	*pair = [2]*call.Record{r, other}
}

// sizeOf counts the parts of a record that can be large.
func sizeOf(r *call.Record) int {
	return cap(r.Result.Body) + len(r.Request.Header) + len(r.Result.Header) + len(r.NewerFields)
}
