package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

func expiredCall(i int) call.Record {
	return call.Record{
		Key:   call.Key{Client: "c", Endpoint: "/a", Reference: fmt.Sprint("old-", i)},
		State: call.Expired, Accepted: moment(i), Finished: moment(i),
	}
}

func packsIn(t *testing.T, s *Store) (packs int) {
	must(t, s.view(func(t tables) error {
		return t.bucket(callsBucket).ForEach(func(_, value []byte) error {
			if layout.IsPack(value) {
				packs++
			}
			return nil
		})
	}))
	return packs
}

func expireAll(t *testing.T, s *Store, results, records time.Time) {
	for more := true; more; {
		var err error
		more, err = s.Expire(t.Context(), results, records, time.Since)
		must(t, err)
	}
}

// shown is all that a store tells of its calls.
type shown struct {
	Calls, Listed, Changed, Exported []call.Record
}

var someFilters = []store.Filter{
	{}, {Endpoint: "/a", Client: "c0"}, {Endpoint: "/b", Client: "c2"}, {Attention: true},
	{States: []call.State{call.Expired}}, {AnyBy: "c1", Reference: "7"},
}

// show also moves each filter's checkpoint on.
func show(t *testing.T, s *Store, keys []call.Key, checkpoints map[int]string) (all shown) {
	clear(s.latest.pairs[:])
	for _, key := range keys {
		r, err := s.GetWithRequest(t.Context(), key)
		if !errors.Is(err, store.ErrNotFound) {
			must(t, err)
		}
		all.Calls = append(all.Calls, r)
	}
	for i, filter := range someFilters {
		if checkpoints[i] != "" {
			changes, err := s.Changes(t.Context(), filter, checkpoints[i], 9999)
			must(t, err)
			// Calls that expire in one round may do so in any order.
			slices.SortFunc(changes.Records, func(a, b call.Record) int { return strings.Compare(a.Reference, b.Reference) })
			all.Changed = append(all.Changed, changes.Records...)
		}
		for page, more := "", true; more; more = page != "" {
			listing, err := s.List(t.Context(), filter, page, 7)
			must(t, err)
			all.Listed = append(all.Listed, listing.Records...)
			page = listing.Next
			checkpoints[i] = listing.Checkpoint
		}
	}
	must(t, s.Export(t.Context(), func(contents store.Contents) error {
		for item, err := range contents.Items {
			must(t, err)
			all.Exported = append(all.Exported, *item.Call)
		}
		return nil
	}))
	return all
}

// liveRound adds calls, changes some old ones, and expires and forgets others. Its seed is the round.
func liveRound(t *testing.T, s *Store, round int) (keys []call.Key) {
	const perRound = 60
	random := rand.New(rand.NewPCG(uint64(round), 0))
	for i := range (round + 1) * perRound {
		keys = append(keys, call.Key{Client: fmt.Sprint("c", i/3%3), Endpoint: []string{"/a", "/b"}[i/2%2], Reference: fmt.Sprint(i)})
	}
	for i := round * perRound; i < len(keys); i++ {
		r := call.Record{Key: keys[i], State: call.Running, Attempt: 1, Accepted: moment(i)}
		r.Request.Body = []byte("request")
		outcome := call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: []byte("answer")}}
		switch random.IntN(10) {
		case 0:
			outcome = call.Outcome{Verdict: call.Lost}
		case 1:
			r.RetentionShift = perRound * time.Second
		}
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		_, err = s.Update(t.Context(), r.Key, call.Settle(1, outcome, moment(i+random.IntN(20))))
		must(t, err)
	}
	for range 6 {
		transition := []call.Transition{call.Erase, call.PromiseCallback("target", "receiver", moment(0))}[random.IntN(2)]
		_, err := s.Update(t.Context(), keys[random.IntN(len(keys))], transition)
		if !errors.Is(err, store.ErrNotFound) && !errors.Is(err, call.ErrConflict) {
			must(t, err)
		}
	}
	expireAll(t, s, moment(len(keys)-10), moment(len(keys)-3*perRound))
	return keys
}

// The store to compare with has blocks and runs so large that it never fills one.
func TestPacksAndMergesChangeNothingThatIsShown(t *testing.T) {
	t.Parallel()
	keys, err := keyring.Parse([]string{keyring.NewSecret()})
	must(t, err)
	dir := Dir{Path: t.TempDir(), Keys: keys}
	plain := withoutSyncs(opened(t, t.TempDir(), 1<<30))
	checkpoints, plainCheckpoints := map[int]string{}, map[int]string{}
	for round := range 7 {
		s, err := open(dir, 9)
		must(t, err)
		must(t, withoutSyncs(s).registerKey())
		got := show(t, s, liveRound(t, s, round), checkpoints)
		want := show(t, plain, liveRound(t, plain, round), plainCheckpoints)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("in round %d, it shows\n%+v\nand not\n%+v", round, got, want)
		}
		if packsIn(t, s) < 5 || packsIn(t, plain) > 0 {
			t.Fatalf("in round %d, they have %d and %d packs", round, packsIn(t, s), packsIn(t, plain))
		}
		must(t, killed{s}.Close())
		if round%3 == 2 {
			_, _, err = dir.Compact(t.Context())
			must(t, err)
		}
		must(t, dir.Salvage(t.Context(), func(damage store.Damage) { t.Error(damage.What) }, func(c store.Contents) error {
			return c.InChunks(func(items []store.Item) error {
				if len(items) != len(want.Exported) {
					t.Errorf("fsck saves %d of %d calls", len(items), len(want.Exported))
				}
				return nil
			})
		}))
	}
}

// restored has n expired calls, but for one that is unknown.
func restored(t *testing.T, n int) (Dir, []call.Record) {
	var calls []call.Record
	for i := range n {
		r := expiredCall(i)
		r.Reference = fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64())
		copy(r.Fingerprint[:], fmt.Sprint(rand.Uint64()))
		calls = append(calls, r)
	}
	calls[100].State = call.Unknown
	dir := Dir{Path: t.TempDir()}
	items := store.ItemsOf(func(emit func(store.Item) error) (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = emit(store.Item{Call: &calls[i]})
		}
		return err
	})
	must(t, dir.Import(t.Context(), store.Contents{Secret: make([]byte, secretSize), Items: items}, false))
	return dir, calls
}

func TestARestoredStoreIsSmallAndIsForgottenOnTime(t *testing.T) {
	t.Parallel()
	const count = 100*64 - 1
	dir, calls := restored(t, count)
	s := withoutSyncs(opened(t, dir.Path, defaultRunSpan))
	want := map[string]int{"calls": 100, "ended": 100, "owned": 100, "attention": 1, "requests": 1}
	if keys := keysIn(t, s); !reflect.DeepEqual(keys, want) || s.tx.Size() > 150*count {
		t.Errorf("%d bytes, and the buckets hold %v", s.tx.Size(), keys)
	}
	expireAll(t, s, moment(count), moment(1000))
	for i, r := range calls {
		got, err := s.Get(t.Context(), r.Key)
		if i < 1000 && !errors.Is(err, store.ErrNotFound) || i >= 1000 && !reflect.DeepEqual(got, r) {
			t.Fatalf("call %d is %+v: %v", i, got, err)
		}
	}
	s.feedLength = 0
	expireAll(t, s, moment(count), moment(count))
	if keys := keysIn(t, s); len(keys) > 0 {
		t.Errorf("with every call forgotten, the buckets hold %v", keys)
	}
}

func TestUnpackingDoesNotWriteOverADamagedNeighbour(t *testing.T) {
	s := withoutSyncs(opened(t, t.TempDir(), 1))
	for i := 1; i <= 7; i++ {
		r := expiredCall(i)
		if i == 2 {
			r.State = call.Running // so that its block stays as it is
		}
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
	}
	must(t, s.write(t.Context(), func(b *batch) error {
		b.dirty = true
		calls := b.bucket(callsBucket)
		return errors.Join(calls.Put(idKey(5), bytes.Clone(calls.Get(idKey(3)))), calls.Delete(idKey(3)))
	}))
	clear(s.latest.pairs[:])
	_, eraseErr := s.Update(t.Context(), expiredCall(6).Key, call.Erase)
	_, getErr := s.Get(t.Context(), expiredCall(3).Key)
	if !errors.Is(eraseErr, store.ErrDamaged) || !errors.Is(getErr, store.ErrDamaged) {
		t.Errorf("the change: %v; the neighbour: %v", eraseErr, getErr)
	}
}

// Each pack has one call that is due long before the rest.
func TestForgettingOnAFullDiskLeavesPacksPacked(t *testing.T) {
	const count = 20*4 - 1
	s := withoutSyncs(opened(t, t.TempDir(), 1000))
	for i := 1; i <= count; i++ {
		r := expiredCall(i)
		if i%4 != 1 {
			r.Finished = moment(9999)
		}
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
	}
	must(t, s.write(t.Context(), func(b *batch) error {
		s.setFull(true)
		return b.forget(moment(9999), new(error))
	}))
	listing, err := s.List(t.Context(), store.Filter{}, "", count)
	must(t, err)
	if keys := keysIn(t, s); keys["calls"] != 20 || len(listing.Records) != count-maxUnpacked {
		t.Errorf("%d calls are left, and the buckets hold %v", len(listing.Records), keys)
	}
}
