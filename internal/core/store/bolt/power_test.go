package bolt

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

var powerCuts = flag.Int("powercuts", 25, "how many power cuts to simulate")

// sectorSize is what a disk writes wholly or not at all.
const sectorSize = 512

// disk knows what of a store's files has been synced. It sees the journal's syncs as they
// are made. bbolt's it infers from a new meta page: first the other pages, and then that one.
type disk struct {
	t       *testing.T
	dir     string
	random  *rand.Rand
	durable image
	// fuse counts the moments until the power fails, and left is what the disk then has.
	fuse int
	left image
}

// tear keeps some of the sectors that were written since a sync, in no order.
func (d *disk) tear(synced, written []byte) []byte {
	torn := make([]byte, max(len(synced), len(written)))
	copy(torn, synced)
	share := []float64{0, 0.5, 0.9, 1}[d.random.IntN(4)]
	for at := 0; at < len(written); at += sectorSize {
		if d.random.Float64() < share {
			copy(torn[at:], written[at:min(at+sectorSize, len(written))])
		}
	}
	return torn
}

func (d *disk) maybeCut(written image) {
	d.fuse--
	if d.fuse != 0 {
		return
	}
	d.left = maps.Clone(d.durable)
	for _, name := range slices.Sorted(maps.Keys(written)) {
		d.left[name] = d.tear(d.durable[name], written[name])
	}
}

// look notices a commit, and returns the files as they have been written.
func (d *disk) look() image {
	now := imageOf(d.t, d.dir)
	metaPages := 2 * os.Getpagesize()
	old := d.durable[fileName]
	if bytes.Equal(old[:metaPages], now[fileName][:metaPages]) {
		return now
	}
	pagesOnly := slices.Concat(old[:metaPages], now[fileName][metaPages:])
	for _, synced := range [][]byte{pagesOnly, now[fileName]} {
		d.maybeCut(image{fileName: synced})
		d.durable[fileName] = synced
	}
	return now
}

func (d *disk) sync(file *os.File) error {
	now := d.look()
	d.maybeCut(now)
	name := filepath.Base(file.Name())
	d.durable[name] = now[name]
	return nil
}

// Each cut falls on the store that the one before has left. Run with -powercuts 1000 for the long version.
func TestAPowerCutLosesNothingThatWasPromised(t *testing.T) {
	t.Parallel()
	t.Run("calls' lives", func(t *testing.T) { cutPower(t, 20, *powerCuts, someWrite) })
	t.Run("packs and merges", func(t *testing.T) {
		var packs, merged int
		cutPower(t, 3, 2**powerCuts, func(t *testing.T, s *Store, promised map[string]call.Record, random *rand.Rand, name string) call.Record {
			packs = max(packs, packsIn(t, s))
			merged = max(merged, len(encodeMerged(s.index.runs)))
			return rememberOrForget(t, s, promised, random, name)
		})
		if packs == 0 || merged == 0 {
			t.Errorf("there were at most %d packs, and %d bytes to list the merged runs", packs, merged)
		}
	})
}

type workload func(t *testing.T, s *Store, promised map[string]call.Record, random *rand.Rand, name string) call.Record

func cutPower(t *testing.T, span uint64, cuts int, write workload) {
	t.Parallel()
	random := rand.New(rand.NewPCG(3, 4))
	dir := filepath.Join(t.TempDir(), "data")
	promised := map[string]call.Record{}
	var inFlight call.Record // as the write that the cut fell in would have left it
	var kept, dropped int
	for cut := 0; ; cut++ {
		s, err := open(Dir{Path: dir}, span)
		if err != nil || s.db.NoSync {
			t.Fatalf("after cut %d: %v", cut, err)
		}
		if got, _ := s.Get(t.Context(), inFlight.Key); cut > 0 && (sameOutcome(got, inFlight) || got.State == 0 && inFlight.State == call.Withdrawn) {
			promised[inFlight.Reference] = inFlight
			kept++
		}
		if s.journal.dropped >= 0 {
			dropped++
		}
		expectPromised(t, s, promised, cut)
		if cut == cuts {
			must(t, s.Close())
			break
		}

		d := &disk{t: t, dir: dir, random: random, durable: imageOf(t, dir), fuse: 1 + random.IntN(16)}
		s.journal.syncFile = d.sync
		for step := 0; d.left == nil; step++ {
			inFlight = write(t, s, promised, random, fmt.Sprint(cut, ".", step))
			now := d.look()
			if d.left == nil {
				promised[inFlight.Reference] = inFlight
				d.maybeCut(now)
			}
		}
		left := d.left
		must(t, s.Close())
		left.writeTo(t, dir)
	}
	t.Logf("%d cuts: the last write was kept in %d, and a torn frame was dropped in %d", cuts, kept, dropped)
}

func expectPromised(t *testing.T, s *Store, promised map[string]call.Record, cut int) {
	var tally store.Tally
	for reference, want := range promised {
		got, err := s.Get(t.Context(), want.Key)
		if want.State == call.Withdrawn && errors.Is(err, store.ErrNotFound) {
			delete(promised, reference)
		} else if err != nil || !sameOutcome(got, want) {
			t.Fatalf("after cut %d, %s is %v and was %v: %v", cut, reference, got.State, want.State, err)
		}
		tally.Count(&want, 1)
	}
	if got, err := s.Count(t.Context(), "/a"); err != nil || got != tally.All {
		t.Fatalf("after cut %d, it has %+v and had %+v: %v", cut, got, tally.All, err)
	}
}

// someWrite takes a call one step through its life, or makes a new one.
func someWrite(t *testing.T, s *Store, promised map[string]call.Record, random *rand.Rand, name string) call.Record {
	size := []int{10, 10, 10, 700, 700, 5000, 5000, 40_000, 150_000}[random.IntN(9)]
	if random.IntN(40) == 0 {
		size = journalSize
	}
	body := bytes.Repeat([]byte(name), size/len(name))
	var old call.Record
	if pick := random.IntN(40); pick < len(promised) {
		old = promised[slices.Sorted(maps.Keys(promised))[pick]]
	}
	transition := map[call.State]call.Transition{
		call.Queued:  call.Start(moment(1)),
		call.Running: call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: body}}, moment(2)),
		call.Done:    call.Erase,
	}[old.State]
	if transition == nil {
		r := call.Record{Key: call.Key{Endpoint: "/a", Reference: name}, State: call.Queued, Deadline: moment(9)}
		r.Request.Body = body
		stored, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		return stored
	}
	r, err := s.Update(t.Context(), old.Key, transition)
	must(t, err)
	return r
}

// rememberOrForget adds an expired call, or now and then erases one.
func rememberOrForget(t *testing.T, s *Store, promised map[string]call.Record, random *rand.Rand, name string) call.Record {
	if pick := random.IntN(5*len(promised) + 1); pick < len(promised) {
		if old := promised[slices.Sorted(maps.Keys(promised))[pick]]; old.State == call.Expired {
			r, err := s.Update(t.Context(), old.Key, call.Erase)
			must(t, err)
			return r
		}
	}
	stored, _, err := s.Admit(t.Context(), call.Record{Key: call.Key{Endpoint: "/a", Reference: name}, State: call.Expired}, store.Limits{})
	must(t, err)
	return stored
}
