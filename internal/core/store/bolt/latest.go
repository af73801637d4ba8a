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
	seed  maphash.Seed
	calls [latestCalls]*call.Record
}

func (l *latest) slot(key call.Key) **call.Record {
	return &l.calls[maphash.Comparable(l.seed, key)%latestCalls]
}

// find returns nil for a call that is not here, which may still be in the store.
func (l *latest) find(key call.Key) *call.Record {
	if r := *l.slot(key); r != nil && r.Key == key {
		return r
	}
	return nil
}

func (l *latest) update(change store.Change) {
	r := change.Record
	if r != nil && (r.State == call.Withdrawn || sizeOf(r) > latestSize) {
		r = nil
	}
	*l.slot(change.Key) = r
}

// sizeOf counts the parts of a record that can be large.
func sizeOf(r *call.Record) int {
	return cap(r.Result.Body) + len(r.Request.Header) + len(r.Result.Header) + len(r.NewerFields)
}
