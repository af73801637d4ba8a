package bolt

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
	"math/bits"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// A bbolt commit rewrites a dozen scattered pages and syncs twice. So one bbolt
// transaction is kept open over many batches, and each batch is made durable by
// appending its edits to a journal, with one sync. When the journal is full, the
// transaction is committed, and the journal starts again.
//
// The journal is a file of a fixed size, and a run of frames:
//
//	mark, size and sum (4 bytes each), edits
//
// The mark is made of the salt and the frame's place, and the sum is a CRC-32C of
// those and the edits. Each commit stores a new salt, so the first frame that is
// wrong is the end: it was cut short, or is left from before. If a good one follows
// it, or it had been synced (see synced.go), the file is damaged. A store that was closed has no salt, and no journal.

const (
	journalName = "calls.journal"
	journalSize = 1 << 20
	frameHeader = 12
	// mostDeleted bounds the bodies whose deletion waits for one commit. That reads every page that they were in.
	mostDeleted = 16 << 20
)

// The kinds of edit. Each has a bucket, a key and a value, though not all use them.
const (
	putEdit uint8 = iota + 1
	deleteEdit
	sequenceEdit
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type journal struct {
	path string
	file *os.File
	// salt is nil while the journal is not in use.
	salt []byte
	// frames are as in the file. bbolt keeps pointers into them after a replay.
	frames []byte
	// next is the frame that is being made, and overflowed whether it has outgrown the file.
	next       []byte
	overflowed bool
	// pending is the bytes that next has, or would have had.
	pending int
	// deleted is the size of the bodies that have been deleted since the last commit.
	deleted int

	synced syncedFile
	// dropped is where a frame began that load found to be cut short, or -1.
	dropped int
	// syncFile is syncData, but for a test that cuts the power.
	syncFile func(*os.File) error
}

func newJournal(dir string) journal {
	return journal{
		path:     filepath.Join(dir, journalName),
		synced:   syncedFile{path: filepath.Join(dir, syncedName)},
		dropped:  -1,
		syncFile: syncData,
	}
}

// bucket is one whose edits are journalled, and are refused where its pages are damaged.
type bucket struct {
	*bbolt.Bucket
	name    []byte
	journal *journal
	trees   map[string]*tree
}

func (b bucket) check(key []byte) error { return b.trees[string(b.name)].check(key) }

func (b bucket) Put(key, value []byte) error {
	if err := b.check(key); err != nil {
		return err
	}
	b.journal.addEdit(putEdit, b.name, key, value)
	return b.Bucket.Put(key, value)
}

func (b bucket) Delete(key []byte) error {
	if err := b.check(key); err != nil {
		return err
	}
	b.journal.addEdit(deleteEdit, b.name, key, nil)
	return b.Bucket.Delete(key)
}

func (b bucket) NextSequence() (uint64, error) {
	b.journal.addEdit(sequenceEdit, b.name, nil, nil)
	return b.Bucket.NextSequence()
}

func (j *journal) begin() {
	j.next = append(j.next[:0], make([]byte, frameHeader)...)
	j.overflowed = j.salt == nil
	j.pending = 0
}

func (j *journal) addEdit(kind uint8, name, key, value []byte) {
	if j == nil { // it is being replayed
		return
	}
	const lengths = 16 // the most that an edit's kind and its three lengths take
	size := lengths + len(name) + len(key) + len(value)
	j.pending += size
	if len(j.frames)+len(j.next)+size > journalSize {
		j.overflowed = true
	}
	if j.overflowed {
		return
	}
	c := layout.Codec{Data: j.next}
	c.Bytes(&kind)
	c.Slices(&name, &key, &value)
	j.next = c.Data
}

// countDeleted has the batch committed if too much has been deleted.
func (j *journal) countDeleted(size int) {
	j.deleted += size
	if j.deleted > mostDeleted {
		j.overflowed = true
	}
}

// restart empties the journal after a commit, or removes it if that has stored no salt.
func (j *journal) restart(salt []byte) {
	j.salt = salt
	j.deleted = 0
	j.frames = j.frames[:0] // the transaction that had pointers into them has ended
	if salt == nil {
		j.remove()
	}
}

func (j *journal) firstMark() uint32 { return crc32.Checksum(j.salt, castagnoli) }

// append writes the next frame, and does not sync it.
func (j *journal) append() error {
	mark := j.firstMark() + uint32(len(j.frames))
	binary.BigEndian.PutUint32(j.next, mark)
	binary.BigEndian.PutUint32(j.next[4:], uint32(len(j.next)-frameHeader))
	binary.BigEndian.PutUint32(j.next[8:], crc32.Update(mark, castagnoli, j.next[frameHeader:]))
	if _, err := j.file.WriteAt(j.next, int64(len(j.frames))); err != nil {
		return err
	}
	j.frames = append(j.frames, j.next...)
	return nil
}

// sync makes the frames durable, and notes how far they go.
func (j *journal) sync() error {
	if err := j.syncFile(j.file); err != nil {
		return err
	}
	// The first frame's note is synced too, so that even after a power cut a journal cannot pass for an empty one.
	isFirst := len(j.frames) == len(j.next)
	if j.synced.write(j.firstMark(), len(j.frames)) && isFirst {
		return j.syncFile(j.synced.file)
	}
	return nil
}

// newSalt makes the file if need be. Without room for that, it returns nil.
func (j *journal) newSalt() []byte {
	if j.file == nil {
		file, err := os.OpenFile(j.path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil
		}
		// With its blocks all written, a sync has no metadata to wait for.
		_, err = file.Write(make([]byte, journalSize))
		j.file = file
		if errors.Join(err, j.syncFile(file), inheritOwner(j.path), SyncDir(filepath.Dir(j.path))) != nil {
			j.remove()
			return nil
		}
	}
	j.synced.open()
	return []byte(rand.Text())
}

// load reads the frames that were written with a salt.
func (j *journal) load(salt []byte) (err error) {
	j.salt = bytes.Clone(salt)
	if salt == nil {
		return nil
	}
	j.file, err = os.OpenFile(j.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	content := make([]byte, journalSize)
	if _, err := j.file.ReadAt(content, 0); err != nil {
		return errors.New(journalName + " is cut short, or cannot be read")
	}
	j.frames, err = j.validFrames(content)
	if err != nil {
		return err
	}
	if synced := j.synced.read(j.firstMark()); len(j.frames) < synced {
		return unreadableFrames(len(j.frames), synced)
	}
	if j.startsFrame(content, len(j.frames)) {
		j.dropped = len(j.frames)
	}
	// A predecessor may have died before its sync. If that sync had failed, the system
	// will not try those pages again by itself, so they are written once more.
	_, _ = j.file.WriteAt(j.frames, 0) // which only a full disk that copies on write refuses
	return j.file.Sync()
}

// validFrames returns the frames at the start of a journal's content.
func (j *journal) validFrames(content []byte) ([]byte, error) {
	end := 0
	for place, frame := range j.goodFrames(content) {
		if place != end {
			return nil, unreadableFrames(end, place)
		}
		end += len(frame)
	}
	return content[:end], nil
}

func unreadableFrames(from, to int) error {
	return fmt.Errorf("%s %w: it cannot be read from byte %d to %d", journalName, store.ErrDamaged, from, to)
}

// goodFrames yields each frame that is whole, wherever it is, with its place.
func (j *journal) goodFrames(content []byte) iter.Seq2[int, []byte] {
	first := j.firstMark()
	return func(yield func(int, []byte) bool) {
		end := 0
		for place := 0; place+frameHeader <= len(content); place++ {
			mark := first + uint32(place)
			if binary.BigEndian.Uint32(content[place:]) != mark {
				continue
			}
			frame := cutFrame(content[place:], mark)
			// Where the mark is 0, the zeros that the file was made with look like an empty frame.
			isUnwritten := mark == 0 && len(frame) == frameHeader && place != end
			if frame == nil || isUnwritten {
				continue
			}
			if !yield(place, frame) {
				return
			}
			end = place + len(frame)
			place = end - 1
		}
	}
}

// cutFrame returns the frame at the start of data, or nil unless it is whole and has a mark.
func cutFrame(data []byte, mark uint32) []byte {
	if len(data) < frameHeader || binary.BigEndian.Uint32(data) != mark {
		return nil
	}
	size := uint64(binary.BigEndian.Uint32(data[4:]))
	edits := data[frameHeader:]
	if size > uint64(len(edits)) || binary.BigEndian.Uint32(data[8:]) != crc32.Update(mark, castagnoli, edits[:size]) {
		return nil
	}
	return data[:frameHeader+size]
}

// startsFrame reports whether a frame was begun at a place: its mark is there, or all but a bit of it.
func (j *journal) startsFrame(content []byte, place int) bool {
	mark := j.firstMark() + uint32(place)
	return place+4 <= len(content) && bits.OnesCount32(binary.BigEndian.Uint32(content[place:])^mark) <= 1
}

// replay makes the journal's edits in a transaction that starts from the last commit.
func (j *journal) replay(t tables) error {
	for _, name := range laterBuckets {
		if _, err := t.tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	for rest := j.frames; len(rest) > 0; {
		end := frameHeader + int(binary.BigEndian.Uint32(rest[4:]))
		if err := eachEdit(rest[frameHeader:end], t.replayEdit); err != nil {
			return err
		}
		rest = rest[end:]
	}
	return nil
}

// edit is one change to a bucket.
type edit struct {
	kind               uint8
	bucket, key, value []byte
}

var errMalformedEdit = errors.New("an edit in " + journalName + " is malformed")

func eachEdit(edits []byte, use func(edit) error) error {
	c := layout.Codec{Data: edits, Reading: true}
	for !c.Whole() {
		var e edit
		c.Bytes(&e.kind)
		c.Slices(&e.bucket, &e.key, &e.value)
		if e.kind < putEdit || e.kind > sequenceEdit {
			return errMalformedEdit
		}
		if err := use(e); err != nil {
			return err
		}
	}
	return nil
}

func (t tables) replayEdit(e edit) error {
	b := t.bucket(e.bucket)
	switch {
	case b.Bucket == nil:
		return errMalformedEdit
	case e.kind == putEdit:
		return b.Put(e.key, e.value)
	case e.kind == deleteEdit:
		return b.Delete(e.key)
	}
	_, err := b.NextSequence()
	return err
}

func (j *journal) close() {
	if j.file != nil {
		_ = j.file.Close() // all that counts has been synced
		j.file = nil
	}
	j.synced.close()
}

// remove is for a journal whose salt is not stored.
func (j *journal) remove() {
	j.close()
	_ = errors.Join(os.Remove(j.path), os.Remove(j.synced.path)) // or else they are written over
}
