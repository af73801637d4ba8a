package bolt

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"go.etcd.io/bbolt"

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
// it, the file is damaged. A store that was closed has no salt, and no journal.

const (
	journalName = "calls.journal"
	journalSize = 1 << 20
	frameHeader = 12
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
}

// bucket is one whose edits are journalled.
type bucket struct {
	*bbolt.Bucket
	name    []byte
	journal *journal
}

func (b bucket) Put(key, value []byte) error {
	b.journal.addEdit(putEdit, b.name, key, value)
	return b.Bucket.Put(key, value)
}

func (b bucket) Delete(key []byte) error {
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
}

func (j *journal) addEdit(kind uint8, name, key, value []byte) {
	const lengths = 16 // the most that an edit's kind and its three lengths take
	if len(j.frames)+len(j.next)+lengths+len(name)+len(key)+len(value) > journalSize {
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

// restart empties the journal after a commit, or removes it if that has stored no salt.
func (j *journal) restart(salt []byte) {
	j.salt = salt
	j.frames = nil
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
		if errors.Join(err, file.Sync(), inheritOwner(j.path), SyncDir(filepath.Dir(j.path))) != nil {
			j.remove()
			return nil
		}
	}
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
	// A predecessor may have died before its sync. If that sync had failed, the system
	// will not try those pages again by itself, so they are written once more.
	_, _ = j.file.WriteAt(j.frames, 0) // which only a full disk that copies on write refuses
	return j.file.Sync()
}

// validFrames returns the frames at the start of a journal's content.
func (j *journal) validFrames(content []byte) ([]byte, error) {
	end := 0
	first := j.firstMark()
	for place := 0; place+frameHeader <= len(content); place++ {
		frame := content[place:]
		mark := first + uint32(place)
		if binary.BigEndian.Uint32(frame) != mark {
			continue
		}
		size := uint64(binary.BigEndian.Uint32(frame[4:]))
		edits := frame[frameHeader:]
		if size > uint64(len(edits)) || binary.BigEndian.Uint32(frame[8:]) != crc32.Update(mark, castagnoli, edits[:size]) {
			continue
		}
		if place != end {
			return nil, fmt.Errorf("%s cannot be read from byte %d to %d", journalName, end, place)
		}
		end += frameHeader + int(size)
		place = end - 1
	}
	return content[:end], nil
}

// replay makes the journal's edits in a transaction that starts from the last commit.
func (j *journal) replay(tx *bbolt.Tx) error {
	if _, err := tx.CreateBucketIfNotExists(linesBucket); err != nil {
		return err
	}
	for rest := j.frames; len(rest) > 0; {
		end := frameHeader + int(binary.BigEndian.Uint32(rest[4:]))
		if err := replayFrame(tx, rest[frameHeader:end]); err != nil {
			return err
		}
		rest = rest[end:]
	}
	return nil
}

func replayFrame(tx *bbolt.Tx, edits []byte) error {
	c := layout.Codec{Data: edits, Reading: true}
	for !c.Whole() {
		var kind uint8
		var name, key, value []byte
		c.Bytes(&kind)
		c.Slices(&name, &key, &value)
		if err := replayEdit(tables{tx: tx}.bucket(name).Bucket, kind, key, value); err != nil {
			return err
		}
	}
	return nil
}

func replayEdit(b *bbolt.Bucket, kind uint8, key, value []byte) error {
	switch {
	case b == nil:
	case kind == putEdit:
		return b.Put(key, value)
	case kind == deleteEdit:
		return b.Delete(key)
	case kind == sequenceEdit:
		_, err := b.NextSequence()
		return err
	}
	return errors.New("an edit in " + journalName + " is malformed")
}

func (j *journal) close() {
	if j.file != nil {
		_ = j.file.Close() // all that counts has been synced
		j.file = nil
	}
}

// remove is for a journal whose salt is not stored.
func (j *journal) remove() {
	j.close()
	_ = os.Remove(j.path) // or else it is written over
}
