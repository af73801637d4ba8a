package storetest

import (
	"runtime"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// QueueTakesNoHeap checks that nothing holds a queued call's request in memory: not the
// store, and not a record that it returns. It measures the whole heap, so no other
// test may run beside it.
func QueueTakesNoHeap(t *testing.T, place store.Place) {
	const calls, bodySize = 6, 8 << 20
	s := newSuite(t, func(*testing.T) store.Place { return place })
	changes := make(chan store.Change, 2*calls)
	defer s.store.Watch(func(change store.Change) { changes <- change })()

	before := liveHeap()
	returned := make([][]call.Record, calls)
	s.together(calls, func(i int) error {
		r := queued(i)
		r.Request.Body = make([]byte, bodySize)
		admitted, _, err := s.store.Admit(s.Context(), r, store.Limits{})
		returned[i] = append(returned[i], admitted)
		return err
	})
	check := func(when string) {
		if grown := liveHeap() - before; grown > bodySize/2 {
			t.Errorf("%s, %d queued calls of %d bytes hold %d bytes of heap", when, calls, bodySize, grown)
		}
	}
	check("once admitted")
	for i := range calls {
		got, err := s.store.Get(s.Context(), key(i))
		s.must(err)
		returned[i] = append(returned[i], got, s.update(i, call.Promise))
	}
	check("once read and updated")
	runtime.KeepAlive(returned)
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first only moves what a sync.Pool holds to its second level
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
