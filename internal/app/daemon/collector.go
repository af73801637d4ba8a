package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/core/engine"
)

// The gateway keeps next to nothing in memory, so by default Go would collect
// garbage every few hundred calls. And while a large reply passes, it would let
// garbage grow as large again.
const (
	// leastGarbage is how much may gather between collections, and leastPercent how
	// much beside a live heap that is larger.
	leastGarbage = 32 << 20
	leastPercent = 25
	// Each collection reads all that the running calls hold, so with many of those more
	// may gather: so much for each, up to a share of limits.memory.
	garbagePerCall = 128 << 10
	shareForCalls  = 4
	// smallestHeap is what the runtime counts a smaller heap as.
	smallestHeap = 4 << 20
)

// The collector is the process's, so these are too.
var (
	// memoryLimit is limits.memory.
	memoryLimit atomic.Int64
	// pacedEngine is nil until one has started.
	pacedEngine atomic.Pointer[engine.Engine]
)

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
	heap := int64(samples[0].Value.Uint64())
	stacksInUse := int64(samples[1].Value.Uint64())
	stacks := int64(samples[2].Value.Uint64())
	debug.SetGCPercent(gcPercent(memoryLimit.Load(), heap+stacksInUse, runningCalls()))
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(softLimit(memoryLimit.Load(), heap+stacks))
	}
	runtime.AddCleanup(new([32]byte), repace, struct{}{})
}

func runningCalls() (total int64) {
	if e := pacedEngine.Load(); e != nil {
		for _, running := range e.Running() {
			total += int64(running)
		}
	}
	return total
}

func gcPercent(setting, live, calls int64) int {
	garbage := leastGarbage + min(calls*garbagePerCall, setting/shareForCalls)
	return int(max(100*garbage/max(live, smallestHeap), leastPercent))
}

// softLimit has the runtime give freed memory back at once when the process nears limits.memory, which
// it would otherwise do slowly. It stays above what is live, or the collector would never rest.
func softLimit(setting, live int64) int64 {
	return max(setting+setting/8, live+live/8+2*leastGarbage)
}
