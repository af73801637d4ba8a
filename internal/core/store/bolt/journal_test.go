package bolt

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func running(t *testing.T, s *Store) int {
	counts, err := s.Count(t.Context(), "/a")
	must(t, err)
	return counts.Running
}

// Each round leaves in the file the frames of the one before, whose salt is gone.
func TestAPowerCutLosesOnlyTheFrameThatWasBeingWritten(t *testing.T) {
	dir := t.TempDir()
	s := opened(t, dir, defaultRunSpan)
	admit := func() {
		_, _, err := s.Admit(t.Context(), newCall([]byte("request")), store.Limits{})
		must(t, err)
	}
	read := func(name string) []byte {
		content, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		return content
	}
	for range 6 {
		admit()
	}
	must(t, s.flush(t.Context(), false))
	admit()
	before, start := read(journalName), len(s.journal.frames)
	admit()
	file, after, end := read(fileName), read(journalName), len(s.journal.frames)

	image := t.TempDir()
	must(t, os.WriteFile(filepath.Join(image, fileName), file, 0o600))
	if _, err := Open(image); err == nil || !strings.Contains(err.Error(), journalName+", which has its latest calls, is not beside it") {
		t.Errorf("without its journal: %v", err)
	}
	for cut := end; cut >= start; cut -= 1 + (end-cut)/4 {
		torn := append(bytes.Clone(after[:cut]), before[cut:]...)
		must(t, os.WriteFile(filepath.Join(image, journalName), torn, 0o600))
		want := 7
		if bytes.Equal(torn, after) {
			want = 8
		}
		recovered := opened(t, image, defaultRunSpan)
		if got := running(t, recovered); got != want {
			t.Errorf("cut at %d of %d: %d calls", cut, end, got)
		}
		must(t, recovered.Close())
	}

	for at := range start {
		flipped := bytes.Clone(after[:end])
		if flipped[at] ^= 1; func() error { _, err := s.journal.validFrames(flipped); return err }() == nil {
			t.Fatalf("damage at byte %d passes for the end", at)
		}
	}
	must(t, os.Remove(filepath.Join(image, fileName)))
	if _, err := Open(image); err == nil || !strings.Contains(err.Error(), "is missing, though") {
		t.Errorf("a journal alone: %v", err)
	}

	must(t, s.Close())
	if _, err := os.Stat(filepath.Join(dir, journalName)); !errors.Is(err, os.ErrNotExist) || running(t, opened(t, dir, defaultRunSpan)) != 8 {
		t.Errorf("after Close, the journal: %v", err)
	}
}

func TestAListingCrossesPagesThatWereEmptied(t *testing.T) {
	s := opened(t, t.TempDir(), defaultRunSpan)
	for _, kept := range []int{0, 2} {
		for range 2 {
			for range kept / 2 {
				_, _, err := s.Admit(t.Context(), newCall(nil), store.Limits{})
				must(t, err)
			}
			complete(t, s, 200, 20, nil)
		}
		must(t, s.flush(t.Context(), false))
		_, err := s.Expire(t.Context(), time.Now(), time.Now(), time.Since)
		must(t, err)
		for _, filter := range []store.Filter{{}, {Endpoint: "/a"}} {
			listing, err := s.List(t.Context(), filter, "", 9)
			if err != nil || len(listing.Records) != kept || kept > 0 && listing.Records[1].State != call.Running || len(s.journal.frames) == 0 {
				t.Errorf("%d of %d are listed: %v", len(listing.Records), kept, err)
			}
		}
	}
}

func TestADamagedPageCostsOnlyItsCalls(t *testing.T) {
	dir, spoilt := t.TempDir(), []byte(strings.Repeat("spoilt", 100))
	s := opened(t, dir, defaultRunSpan)
	complete(t, s, 100, 10, nil)
	r := newCall(nil)
	_, _, err := s.Admit(t.Context(), r, store.Limits{})
	must(t, err)
	_, err = s.Update(t.Context(), r.Key, call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: spoilt}}, time.Now()))
	must(t, err)
	complete(t, s, 300, 10, make([]byte, 100))
	must(t, s.Close())
	file, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	page := bytes.Index(file, spoilt) / os.Getpagesize() * os.Getpagesize()
	clear(file[page : page+os.Getpagesize()])
	must(t, os.WriteFile(filepath.Join(dir, fileName), file, 0o600))

	s = opened(t, dir, defaultRunSpan)
	_, getErr := s.Get(t.Context(), r.Key)
	_, expireErr := s.Expire(t.Context(), time.Now(), time.Time{}, time.Since)
	if !errors.Is(getErr, errBadPage) || !errors.Is(expireErr, errBadPage) {
		t.Errorf("%v; %v", getErr, expireErr)
	}
	complete(t, s, 1, 1, nil)
}

func FuzzJournal(f *testing.F) {
	s := opened(f, f.TempDir(), defaultRunSpan)
	complete(f, s, 1, 1, []byte("body"))
	f.Add(bytes.Clone(s.journal.frames[frameHeader:]))
	f.Fuzz(func(t *testing.T, data []byte) {
		if whole, _ := s.journal.validFrames(data); !bytes.HasPrefix(data, whole) {
			t.Errorf("%q has the frames %q", data, whole)
		}
		undo := errors.New("undo")
		if err := s.write(t.Context(), func(*batch) error { return errors.Join(eachEdit(data, s.tables(nil).replayEdit), undo) }); !errors.Is(err, undo) || s.broken != nil {
			t.Error(err)
		}
	})
}

// With one salt in 4096, some place in the journal has the mark 0.
func TestTheUnwrittenPartOfAJournalIsNoFrame(t *testing.T) {
	var j journal
	for n := 0; j.salt == nil || -j.firstMark() > journalSize/2; n++ {
		j.salt = strconv.AppendInt(nil, int64(n), 10)
	}
	if frames, err := j.validFrames(make([]byte, journalSize)); err != nil || len(frames) > 0 {
		t.Errorf("zeros were read as %d bytes of frames: %v", len(frames), err)
	}
}
