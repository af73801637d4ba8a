package sartra

import "sync/atomic"

// budget is the work that a batch's rules may still do. A step is about one node
// looked at, or one byte kept, so it bounds both time and memory.
type budget struct{ left atomic.Int64 }

func newBudget(steps int64) *budget {
	b := new(budget)
	b.left.Store(steps)
	return b
}

// spend reports whether the work may go on. Once it may not, it never may again.
func (b *budget) spend(steps int) bool { return b.left.Add(-int64(steps)) >= 0 }

func (b *budget) spent() bool { return b.left.Load() < 0 }

// end stops every rule at its next step.
func (b *budget) end() { b.left.Store(-1) }
