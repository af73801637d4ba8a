package bolt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/srgpd/srgpd/internal/core/store"
)

// wreck reads a store that may be too damaged for bbolt to open, and reports what is wrong with its pages and its journal.
type wreck struct {
	found func(store.Damage)
	pages *pages
	trees map[string]*tree
	meta  map[string][]byte
	// edits are the journal's, by bucket and key. A value is nil if it was deleted.
	edits map[string]map[string][]byte
	// taken has the pages that are free, or have been read.
	taken pageSet
	// torn has the buckets of which some keys may be missing.
	torn map[string]bool
	// stale says that the latest changes may be missing, so that any unfinished call may have run.
	stale bool
}

func (w *wreck) report(format string, args ...any) {
	w.found(store.Damage{What: fmt.Sprintf(format, args...)})
}

func (w *wreck) reportStale(damage error) {
	w.stale = true
	w.found(store.Damage{What: fmt.Sprintf("%v; the latest calls may be lost", damage), Lost: true})
}

const mended = "one bit was wrong, and is put right"

func openWreck(dir Dir, file *os.File, found func(store.Damage)) (*wreck, error) {
	w := &wreck{found: found, edits: map[string]map[string][]byte{}, torn: map[string]bool{}}
	if err := w.readMetaPages(file); err != nil {
		return nil, err
	}
	if err := w.readDirectory(); err != nil {
		return nil, err
	}
	if err := w.pages.checkSize(file); err != nil {
		w.report("%v", err)
	}
	var err error
	w.taken, err = w.pages.takeFreePages()
	if err != nil {
		w.report("%v", err)
	}
	return w, w.readJournal(newJournal(dir.Path))
}

func (w *wreck) readMetaPages(file *os.File) error {
	_, damage := readMetaPages(file)
	p, err := readMetaPagesIf(file, func(data []byte) bool {
		return isMetaPage(data) || mendBit(data, func() bool { return isMetaPage(data) })
	})
	switch {
	case p == nil:
		return err
	case err != nil:
		w.reportStale(err)
	case damage != nil:
		w.report("%v; %s", damage, mended)
	}
	w.pages = p
	return nil
}

// readDirectory finds the buckets and the secret, without which nothing can be saved.
func (w *wreck) readDirectory() error {
	read := func() (err error) {
		var metaErr error
		w.trees, err = w.pages.trees()
		w.meta, metaErr = readMeta(w.trees)
		return cmp.Or(err, metaErr, checkMeta(w.trees, w.meta))
	}
	damage := read()
	if damage == nil {
		return nil
	}
	patched := &patchedFile{w.pages.file, int64(w.pages.root * w.pages.pageSize), make([]byte, w.pages.pageSize)}
	_, _ = patched.ReaderAt.ReadAt(patched.page, patched.at) // or else there is nothing to mend
	w.pages.file = patched
	used := bytes.TrimRight(patched.page, "\x00")
	if mendBit(used, func() bool { return read() == nil && w.meta[string(checkKey)] != nil }) {
		w.report("%v; %s", damage, mended)
		return nil
	}
	if errors.Is(read(), store.ErrNewer) || len(w.meta[string(secretKey)]) != secretSize {
		return damage
	}
	w.reportStale(damage)
	return nil
}

// patchedFile has one page in memory.
type patchedFile struct {
	io.ReaderAt
	at   int64
	page []byte
}

func (f *patchedFile) ReadAt(data []byte, offset int64) (int, error) {
	if offset == f.at && len(data) == len(f.page) {
		return copy(data, f.page), nil
	}
	return f.ReaderAt.ReadAt(data, offset)
}

// maxMended bounds the bytes in which mendBit looks, since its work grows with their square.
const maxMended = 32 << 10

// mendBit flips the one bit of data that makes its checksum match. If there is none, it leaves data as it was.
func mendBit(data []byte, matches func() bool) bool {
	if len(data) > maxMended {
		return false
	}
	for bit := range 8 * len(data) {
		data[bit/8] ^= 1 << (bit % 8)
		if matches() {
			return true
		}
		data[bit/8] ^= 1 << (bit % 8)
	}
	return false
}

// readJournal takes the edits of every frame that is whole, or can be mended.
func (w *wreck) readJournal(j journal) error {
	j.salt = w.meta[string(saltKey)]
	if j.salt == nil {
		return nil
	}
	content, err := os.ReadFile(j.path)
	synced := j.synced.read(j.firstMark())
	switch {
	case err != nil && !errors.Is(err, os.ErrNotExist):
		return err
	case len(content) < journalSize && synced == 0:
		w.reportStale(errors.New(journalName + " is missing, or cut short"))
	case len(content) < journalSize:
		w.report("%s is missing, or cut short", journalName)
	}
	content = append(content, make([]byte, max(journalSize-len(content), 0))...)
	end := 0
	bridge := func(to int) {
		gap := content[end:to]
		mark := j.firstMark() + uint32(end)
		if mendBit(gap, func() bool { return len(cutFrame(gap, mark)) == len(gap) }) {
			w.report("%v; %s", unreadableFrames(end, to), mended)
			w.takeEdits(gap)
		} else {
			w.reportStale(unreadableFrames(end, to))
		}
	}
	for place, frame := range j.goodFrames(content) {
		if place > end {
			bridge(place)
		}
		w.takeEdits(frame)
		end = place + len(frame)
	}
	if synced > end {
		bridge(synced)
	}
	maps.Copy(w.meta, w.edits[string(metaBucket)])
	return nil
}

func (w *wreck) takeEdits(frame []byte) {
	err := eachEdit(frame[frameHeader:], func(e edit) error {
		name := string(e.bucket)
		if w.edits[name] == nil {
			w.edits[name] = map[string][]byte{}
		}
		switch e.kind {
		case putEdit:
			w.edits[name][string(e.key)] = e.value
		case deleteEdit:
			w.edits[name][string(e.key)] = nil
		}
		return nil
	})
	if err != nil {
		w.reportStale(err)
	}
}

// get returns nil for a key that is not there, or cannot be reached.
func (w *wreck) get(name, key []byte) []byte {
	t := w.trees[string(name)]
	if value, edited := w.edits[string(name)][string(key)]; edited || t == nil {
		return value
	}
	leaf, _, _ := t.leafOf(key, false) // each reports the damage
	if leaf == nil || !leaf.isLeaf {
		return nil
	}
	i := slices.IndexFunc(leaf.keys, func(other []byte) bool { return bytes.Equal(key, other) })
	if i < 0 {
		return nil
	}
	return leaf.values[i]
}

// body returns nil unless it finds the first piece.
func (w *wreck) body(name, prefix []byte) (body []byte) {
	for n := 0; ; n++ {
		piece := w.get(name, pieceKey(prefix, n))
		if piece == nil {
			return body
		}
		if body == nil {
			body = []byte{}
		}
		body = append(body, piece...)
	}
}

// each shows visit what can be made out of a bucket, with the journal's edits, in order. A bucket can be read only once.
func (w *wreck) each(name []byte, visit func(key, value []byte) error) error {
	edits := w.edits[string(name)]
	edited := slices.Sorted(maps.Keys(edits))
	visitEdits := func(isDue func(key string) bool) error {
		for ; len(edited) > 0 && isDue(edited[0]); edited = edited[1:] {
			if value := edits[edited[0]]; value != nil {
				if err := visit([]byte(edited[0]), value); err != nil {
					return err
				}
			}
		}
		return nil
	}
	err := w.eachCommitted(string(name), func(key, value []byte) error {
		err := visitEdits(func(other string) bool { return other < string(key) })
		if _, replaced := edits[string(key)]; replaced || err != nil {
			return err
		}
		return visit(key, value)
	})
	if err != nil {
		return err
	}
	return visitEdits(func(string) bool { return true })
}

func (w *wreck) eachCommitted(name string, visit func(key, value []byte) error) error {
	t := w.trees[name]
	if t == nil {
		return nil
	}
	return t.walk(nil, func(id uint64, n *node, _ keyRange, problem error) error {
		if problem != nil && !errors.Is(problem, store.ErrDamaged) {
			problem = fmt.Errorf("page %d of %s cannot be read: %w", id, fileName, problem) // as a bad sector cannot
		}
		if n != nil && t.inline == nil {
			if err := w.taken.take(id, n.span); err != nil {
				problem = t.named(err)
				n = nil
			}
		}
		if problem != nil {
			w.report("%v", problem)
			w.torn[name] = true
		}
		if n == nil {
			return errSkipPage
		}
		for i, value := range n.values {
			if err := visit(n.keys[i], value); err != nil {
				return err
			}
		}
		return nil
	})
}
