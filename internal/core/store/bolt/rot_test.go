package bolt

import (
	"bytes"
	"compress/gzip"
	"encoding/gob"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

var (
	damageCount = flag.Int("damage", 60, "how many damaged stores to try")
	damageSeed  = flag.Uint64("damage.seed", 0, "the first of their seeds")
	damageFresh = flag.Bool("damage.fresh", false, "damage a new store for every 100 seeds, every other one encrypted, and not the one in testdata")
	damageWrite = flag.Bool("damage.write", false, "replace the store in testdata, as a change to makeHistory needs")
)

// image is a store's files, by name.
type image map[string][]byte

// imageOf leaves out the part of the database that is past its last page.
func imageOf(t testing.TB, dir string) image {
	files := image{}
	for _, name := range []string{journalName, syncedName} {
		if content, err := os.ReadFile(filepath.Join(dir, name)); err == nil {
			files[name] = content
		}
	}
	file, err := os.Open(filepath.Join(dir, fileName))
	must(t, err)
	defer file.Close()
	p, err := readMetaPages(file)
	must(t, err)
	files[fileName] = make([]byte, p.count*p.pageSize)
	_, err = file.ReadAt(files[fileName], 0)
	must(t, err)
	return files
}

func (files image) writeTo(t testing.TB, dir string) {
	must(t, errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)))
	for name, content := range files {
		must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
}

// withoutSyncs is for a test whose power never fails.
func withoutSyncs(s *Store) *Store {
	s.db.NoSync = true
	s.journal.syncFile = func(*os.File) error { return nil }
	return s
}

func moment(seconds int) time.Time { return time.Unix(1_700_000_000+int64(seconds), 0) }

// history is a store that has been used in every way, and what it must say.
type history struct {
	calls           map[call.Key]call.Record
	keys            *keyring.Ring
	closed, crashed image
	journalLength   int
}

const (
	historySpan = 100
	pauseName   = store.PausePrefix + "/c"
)

func makeHistory(t *testing.T, secrets ...string) *history {
	dir := t.TempDir()
	keys, err := keyring.Parse(secrets)
	must(t, err)
	s, err := open(Dir{Path: dir, Keys: keys}, historySpan)
	must(t, err)
	must(t, withoutSyncs(s).registerKey())
	random := rand.New(rand.NewPCG(1, 2))
	h := &history{keys: keys, calls: map[call.Key]call.Record{}}
	remember := func(i int) {
		r := expiredCall(i)
		r.Finished = moment(i / 2)
		admitted, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		h.calls[r.Key] = admitted
	}
	const remembered = 300
	for i := range remembered {
		remember(i)
	}
	var unfinished []call.Key
	const count = 450
	for i := range count {
		r := call.Record{
			Key:   call.Key{Client: "c", Endpoint: []string{"/a", "/b"}[i%2], Reference: fmt.Sprint("order-", i)},
			State: call.Queued, Accepted: moment(i), Due: moment(i), Deadline: moment(9999),
			Request: call.Payload{Format: call.JSON, Body: fmt.Append(nil, "request ", i)},
		}
		if i%5 == 0 {
			r.Order = call.Order{OrderKey: fmt.Sprint("account-", i), Deduped: true}
		}
		_, _, err := s.Admit(t.Context(), r, store.Limits{})
		must(t, err)
		h.calls[r.Key] = r
		unfinished = append(unfinished, r.Key)
		// Calls end out of order, so the free pages have older copies of their records.
		if len(unfinished) > 40 {
			pick := random.IntN(len(unfinished))
			h.advance(t, s, unfinished[pick], random, moment(i))
			unfinished = slices.Delete(unfinished, pick, pick+1)
		}
		if i%50 == 10 {
			must(t, s.flush(t.Context(), false))
		}
	}
	must(t, s.PutDocument(t.Context(), pauseName, []byte("paused"), time.Time{}))
	for i := remembered; !isMerging(s); i++ {
		remember(i)
	}
	s.index.credit = 0
	if s.index.runs[0].filter != nil || packsIn(t, s) < remembered/5 {
		t.Fatal("the history lacks a run without a filter, or packs")
	}
	h.journalLength = len(s.journal.frames)
	h.crashed = imageOf(t, dir)
	must(t, s.Close())
	h.closed = imageOf(t, dir)
	return h
}

// keptHistory has its files from testdata. bbolt lays out the same history differently each time, so only then is a seed one fault.
func keptHistory(t *testing.T) *history {
	h := makeHistory(t)
	path := filepath.Join("testdata", "history.gob.gz")
	kept := []any{&h.closed, &h.crashed, &h.journalLength}
	if *damageWrite {
		var file bytes.Buffer
		zipped := gzip.NewWriter(&file)
		encoder := gob.NewEncoder(zipped)
		for _, part := range kept {
			must(t, encoder.Encode(part))
		}
		must(t, zipped.Close())
		must(t, os.WriteFile(path, file.Bytes(), 0o644))
	}
	file, err := os.ReadFile(path)
	must(t, err)
	unzipped, err := gzip.NewReader(bytes.NewReader(file))
	must(t, err)
	decoder := gob.NewDecoder(unzipped)
	for _, part := range kept {
		must(t, decoder.Decode(part))
	}
	return h
}

func (h *history) advance(t *testing.T, s *Store, key call.Key, random *rand.Rand, now time.Time) {
	answer := fmt.Sprint("paid 1000 for ", key.Reference)
	if random.IntN(100) == 0 {
		answer = strings.Repeat(answer, 1000)
	}
	answered := call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: []byte(answer)}}, now)
	lives := [][]call.Transition{
		{call.Start(now)},
		{call.Start(now), call.Settle(1, call.Outcome{Verdict: call.Lost}, now)},
		{call.Cancel(now)},
		{call.Start(now), answered, call.Erase},
		{call.Start(now), answered, call.Expire(0)},
		{call.Start(now), answered, call.PromiseCallback("target", "receiver", now)},
		{call.Start(now), answered},
		{call.Start(now), answered},
	}
	for _, transition := range lives[random.IntN(len(lives))] {
		_, err := s.Update(t.Context(), key, transition)
		must(t, err)
	}
	r, err := s.GetWithRequest(t.Context(), key)
	h.calls[key] = r
	if errors.Is(err, store.ErrNotFound) {
		delete(h.calls, key)
	} else {
		must(t, err)
	}
}

// damage returns the files of a stopped store with one fault, and says which.
func (h *history) damage(random *rand.Rand) (image, string) {
	files := maps.Clone([]image{h.closed, h.crashed}[random.IntN(2)])
	name := fileName
	used := len(files[name])
	if files[journalName] != nil && random.IntN(3) == 0 {
		name = journalName
		used = h.journalLength
	}
	if files[syncedName] != nil && random.IntN(100) == 0 {
		name = syncedName
		used = syncedSize
	}
	content := bytes.Clone(files[name])
	files[name] = content
	at := random.IntN(used)
	page := at / os.Getpagesize() * os.Getpagesize()
	switch kind := random.IntN(20); {
	case kind == 0:
		files[name] = content[:at]
		return files, fmt.Sprintf("%s cut at %d", name, at)
	case kind == 1:
		sector := at / sectorSize * sectorSize
		clear(content[sector:min(sector+sectorSize, len(content))])
		return files, fmt.Sprintf("%s with the sector at %d zeroed", name, sector)
	case kind < 4:
		clear(content[page:min(page+os.Getpagesize(), len(content))])
		return files, fmt.Sprintf("%s with the page at %d zeroed", name, page)
	case kind < 12 && name == fileName: // most of a page is values, so aim at what steers bbolt
		at = page + random.IntN(16<<random.IntN(6))
	}
	for tries := 0; content[at] == 0 && tries < 2 && at-page > 512; tries++ { // and less at its empty end
		at = page + random.IntN(at-page)
	}
	bit := random.IntN(8)
	content[at] ^= 1 << bit
	return files, fmt.Sprintf("%s with bit %d of byte %d flipped", name, bit, at)
}

func sameOutcome(a, b call.Record) bool {
	return a.Key == b.Key && a.State == b.State && bytes.Equal(a.Result.Body, b.Result.Body)
}

// trial is one damaged store.
type trial struct {
	*testing.T
	what  string
	keys  *keyring.Ring
	calls map[call.Key]call.Record
	// failed is the first error that the store gave.
	failed error
}

func (tr *trial) fail(format string, args ...any) {
	tr.Helper()
	tr.Fatalf("%s: %.400s", tr.what, fmt.Sprintf(format, args...))
}

// refused reports whether there was an error, which must tell of damage.
func (tr *trial) refused(err error) bool {
	tr.Helper()
	if err != nil && !store.IsUnreadable(err) {
		tr.fail("%v", err)
	}
	if tr.failed == nil {
		tr.failed = err
	}
	return err != nil
}

// serve opens the store, repeats every call, and reports whether it could be opened.
func (tr *trial) serve(dir string, use func(*Store)) bool {
	s, err := open(Dir{Path: dir, Keys: tr.keys}, historySpan)
	if tr.refused(err) {
		return false
	}
	defer withoutSyncs(s).Close()
	for key, want := range tr.calls {
		got, err := s.Get(tr.Context(), key)
		if !tr.refused(err) && !sameOutcome(got, want) {
			tr.fail("%v is %v with %q, and was %v", key, got.State, got.Result.Body, want.State)
		}
		if want.Deduped && (want.State == call.Done || want.State == call.Queued) {
			if ends, err := s.Line(tr.Context(), want.Line()); !tr.refused(err) && ends.Last.Key != key {
				tr.fail("a repeat of %v would follow %v", key, ends.Last.Key)
			}
		}
		if err == nil {
			continue
		}
		if _, created, _ := s.Admit(tr.Context(), call.Record{Key: key, State: call.Running}, store.Limits{}); created {
			tr.fail("%v would run again", key)
		}
	}
	if body, err := s.Document(tr.Context(), pauseName); !tr.refused(err) && string(body) != "paused" {
		tr.fail("the pause is %q", body)
	}
	use(s)
	return true
}

// goOn uses a damaged store, which must not make things worse.
func (tr *trial) goOn(s *Store) {
	for _, endpoint := range []string{"/a", "/b"} {
		claimed, _, err := s.Claim(tr.Context(), store.Turn{Endpoint: endpoint}, 99, store.Limits{}, moment(999))
		tr.refused(err)
		for _, r := range claimed {
			was := tr.calls[r.Key]
			if was.State != call.Queued || r.Endpoint != endpoint || !bytes.Equal(r.Request.Body, was.Request.Body) {
				tr.fail("%v, which was %v, is sent to %s with %q", r.Key, was.State, endpoint, r.Request.Body)
			}
			tr.calls[r.Key] = r
		}
	}
	callbacks, _, err := s.ClaimCallbacks(tr.Context(), "receiver", 999, moment(999))
	tr.refused(err)
	for _, r := range callbacks {
		if !sameOutcome(r, tr.calls[r.Key]) {
			tr.fail("the callback of %v has %q", r.Key, r.Result.Body)
		}
	}
	_, err = s.Expire(tr.Context(), moment(200), moment(100), time.Since)
	tr.refused(err)
	for key, was := range tr.calls {
		got, err := s.Get(tr.Context(), key)
		givenUp := was.State == call.Queued && got.State == call.Undelivered // for its damaged request
		expired := was.State == call.Done && was.Finished.Before(moment(200)) && got.State == call.Expired
		switch {
		case was.State.Final() && was.Finished.Before(moment(100)):
			delete(tr.calls, key)
		case err == nil && (givenUp || expired):
			tr.calls[key] = got
		}
	}
	for range 2 {
		for range 5 {
			r := newCall([]byte("request"))
			if _, _, err := s.Admit(tr.Context(), r, store.Limits{}); !tr.refused(err) {
				tr.calls[r.Key] = r
			}
		}
		tr.refused(s.flush(tr.Context(), false))
	}
}

// copied holds a backup, or what fsck saves, to the calls. It returns how many are missing.
func (tr *trial) copied(contents store.Contents, mayDoubt bool) (missing int, _ error) {
	left := maps.Clone(tr.calls)
	for item, err := range contents.Items {
		if err != nil {
			return 0, err
		}
		if r := item.Call; r != nil {
			was := left[r.Key]
			whole := sameOutcome(*r, was) && bytes.Equal(r.Request.Body, was.Request.Body)
			if whole || mayDoubt && r.State == call.Unknown && was.State != 0 {
				delete(left, r.Key)
			} else if !mayDoubt || !isEarlier(r, was) {
				tr.fail("a copy has %v as %v with %q, and it was %v", r.Key, r.State, r.Result.Body, was.State)
			}
		}
	}
	return len(left), nil
}

// isEarlier is true of a call whose last changes fsck may have lost, but of which it still says nothing false.
func isEarlier(saved *call.Record, was call.Record) bool {
	answered := saved.State == call.Done && bytes.HasPrefix(saved.Result.Body, []byte("paid 1000 for "+saved.Reference))
	return saved.State == call.Unknown || answered && (was.State == 0 || was.State == call.Expired)
}

func (tr *trial) salvage(dir Dir) (findings int, lost bool) {
	found := func(damage store.Damage) {
		findings++
		lost = lost || damage.Lost
	}
	missing := 0
	err := dir.Salvage(tr.Context(), found, func(contents store.Contents) (err error) {
		missing, err = tr.copied(contents, true)
		return err
	})
	if err != nil {
		return 1, true
	}
	if missing > 0 && !lost {
		tr.fail("fsck loses %d calls, and does not say so", missing)
	}
	return findings, lost
}

// Run with -damage 10000 for the long version.
func TestNoDamageGivesAnotherAnswerOrASecondRun(t *testing.T) {
	t.Parallel()
	h := keptHistory(t)
	dir := filepath.Join(t.TempDir(), "data")
	outcomes := map[string]int{}
	for i := range uint64(*damageCount) {
		seed := *damageSeed + i
		if *damageFresh && i%100 == 0 {
			h = makeHistory(t, []string{keyring.NewSecret()}[:i/100%2]...)
		}
		files, what := h.damage(rand.New(rand.NewPCG(seed, 0)))
		files.writeTo(t, dir)
		tr := &trial{T: t, what: fmt.Sprintf("seed %d, %s", seed, what), keys: h.keys, calls: maps.Clone(h.calls)}
		findings, lost := tr.salvage(Dir{Path: dir, Keys: h.keys})
		tr.refused(Dir{Path: dir, Keys: h.keys}.Export(t.Context(), func(contents store.Contents) error {
			missing, err := tr.copied(contents, false)
			if missing > 0 {
				tr.fail("a backup lacks %d calls", missing)
			}
			return err
		}))
		started := tr.serve(dir, tr.goOn)
		if started {
			tr.serve(dir, func(*Store) {})
		}
		if tr.failed != nil && findings == 0 {
			tr.fail("fsck finds nothing, though %v", tr.failed)
		}
		outcomes[fmt.Sprintf("started=%v errors=%v findings=%v lost=%v", started, tr.failed != nil, findings > 0, lost)]++
	}
	for _, outcome := range slices.Sorted(maps.Keys(outcomes)) {
		t.Logf("%5d %s", outcomes[outcome], outcome)
	}
}

func TestASoundStoreHasNoFindings(t *testing.T) {
	t.Parallel()
	h := makeHistory(t)
	for _, files := range []image{h.closed, h.crashed} {
		dir := t.TempDir()
		files.writeTo(t, dir)
		tr := &trial{T: t, calls: maps.Clone(h.calls)}
		findings, _ := tr.salvage(Dir{Path: dir})
		tr.serve(dir, tr.goOn)
		tr.serve(dir, func(*Store) {})
		if findings > 0 || tr.failed != nil {
			t.Errorf("%d findings, and %v", findings, tr.failed)
		}
	}
}
