package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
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

// memoryLimit is limits.memory. The collector is the process's, so this is too.
var memoryLimit atomic.Int64

// paceCollector sets the collector's pace after each collection, unless the operator has.
var paceCollector = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		repace(struct{}{})
	}
})

func repace(struct{}) {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"},
	}
	metrics.Read(samples)
	debug.SetGCPercent(gcPercent(samples[0].Value.Uint64() + samples[1].Value.Uint64()))
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(softLimit(memoryLimit.Load(), int64(samples[0].Value.Uint64()+samples[2].Value.Uint64())))
	}
	runtime.AddCleanup(new([32]byte), repace, struct{}{})
}

func gcPercent(live uint64) int {
	return int(max(100*leastGarbage/max(live, smallestHeap), leastPercent))
}

// softLimit has the runtime give freed memory back at once when the process nears limits.memory, which
// it would otherwise do slowly. It stays above what is live, or the collector would never rest.
func softLimit(setting, live int64) int64 {
	return max(setting+setting/8, live+live/8+2*leastGarbage)
}
