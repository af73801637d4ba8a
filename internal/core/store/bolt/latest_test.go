package bolt

import (
	"hash/maphash"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func TestTheLatestCallsAreNeverStale(t *testing.T) {
	l := &latest{seed: maphash.MakeSeed()}
	keys := []call.Key{{}}
	for i := 0; len(keys) < 4; i++ {
		if key := (call.Key{Reference: strconv.Itoa(i)}); l.pairOf(key) == l.pairOf(keys[0]) {
			keys = append(keys, key)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	stored := map[call.Key]*call.Record{}
	var previous call.Key
	for step := range 2000 {
		key := keys[random.IntN(len(keys))]
		stored[key] = &call.Record{Key: key, State: call.Running}
		change := store.ChangeOf(stored[key])
		if random.IntN(4) == 0 { // it was changed without being read whole
			change.Record = nil
			stored[key] = nil
		}
		l.update(change)
		for i, other := range keys {
			mayBeGone := other != key && other != previous
			if found := l.find(other); found != stored[other] && (found != nil || !mayBeGone) {
				t.Fatalf("at step %d, call %d is %p, want %p", step, i, found, stored[other])
			}
		}
		previous = key
	}
}
