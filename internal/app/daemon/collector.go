package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// The gateway keeps next to nothing in memory, so by default Go would collect
// garbage every few hundred calls. And while a large reply passes, it would let
// garbage grow as large again.
const (
	// leastGarbage is how much may gather between collections, and leastPercent how
	// much beside a live heap that is larger.
	leastGarbage = 32 << 20
	leastPercent = 25
	// smallestHeap is what the runtime counts a smaller heap as.
	smallestHeap = 4 << 20
)

// paceCollector sets the collector's pace after each collection, unless the operator has.
var paceCollector = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		repace(struct{}{})
	}
})

func repace(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	debug.SetGCPercent(gcPercent(samples[0].Value.Uint64() + samples[1].Value.Uint64()))
	runtime.AddCleanup(new([32]byte), repace, struct{}{})
}

func gcPercent(live uint64) int {
	return int(max(100*leastGarbage/max(live, smallestHeap), leastPercent))
}
