package ledger

import (
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestAFollowerCatchesUpOrIsToldThatItCannot(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	l, items, copied := New(), map[string]string{}, map[string]string{}
	checkpoint, refusals := l.Checkpoint(), 0
	for round := range 60 {
		for range 1 << (round % 15) {
			id, tag := strconv.Itoa(random.IntN(20_000)), strconv.Itoa(random.IntN(3))
			if l.Set(id, tag); random.IntN(8) > 0 {
				l.Set(id, "")
				delete(items, id)
			} else {
				items[id] = tag
			}
		}
		for checkpoint != l.Checkpoint() {
			ids, next, ok := l.Since(checkpoint, 300)
			if checkpoint = next; !ok {
				checkpoint, copied, refusals = l.Checkpoint(), maps.Clone(items), refusals+1
			}
			for _, id := range ids {
				if copied[id] = items[id]; items[id] == "" {
					delete(copied, id)
				}
			}
		}
		if !maps.Equal(copied, items) || len(l.Entries) > 2*len(items)+3*deletionsKept {
			t.Fatalf("round %d: %d items, %d copied, %d entries", round, len(items), len(copied), len(l.Entries))
		}
	}
	if refusals == 0 || refusals > 20 {
		t.Errorf("%d checkpoints were too old", refusals)
	}
}
