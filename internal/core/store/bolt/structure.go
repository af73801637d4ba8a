package bolt

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
)

// checkFile is what a start checks before bbolt reads anything: both meta pages, the meta
// bucket, the list of free pages and the branches. Those are under 1% of a file.
func checkFile(file *os.File) error {
	p, err := readMetaPages(file)
	if err != nil {
		return err
	}
	trees, err := p.trees()
	if err != nil {
		return err
	}
	meta, err := readMeta(trees)
	if err := cmp.Or(err, checkMeta(trees, meta), p.checkSize(file)); err != nil {
		return err
	}
	taken, err := p.takeFreePages()
	if err != nil {
		return err
	}
	trees[directoryName] = p.directory()
	for _, t := range trees {
		if t.inline != nil {
			continue
		}
		if _, err := t.takePages(taken, t.root, keyRange{}, unknownHeight); err != nil {
			return err
		}
	}
	return nil
}

// pagesOf is the file as a transaction found it.
func pagesOf(tx *bbolt.Tx, file *os.File) *pages {
	pageSize := uint64(tx.DB().Info().PageSize)
	return &pages{file: file, pageSize: pageSize, count: uint64(tx.Size()) / pageSize, root: uint64(tx.Cursor().Bucket().Root())}
}

func (p *pages) checkSize(file *os.File) error {
	info, err := file.Stat()
	if err == nil && uint64(info.Size()) < p.count*p.pageSize {
		return fmt.Errorf("%w: its end is missing", errBadPage)
	}
	return err
}

// pageSet has a bit for each page of a file.
type pageSet struct {
	count uint64
	bits  []uint64
}

func (s pageSet) has(id uint64) bool { return id < s.count && s.bits[id/64]&(1<<(id%64)) != 0 }

// take adds pages that must not have been taken yet. A free page holds what was once
// true, such as a call that was still queued, so no pointer may lead to one.
func (s pageSet) take(id, span uint64) error {
	if id < 2 || id >= s.count || span > s.count-id {
		return badPage(id, "is not within the file")
	}
	for page := id; page < id+span; page++ {
		if s.has(page) {
			return badPage(page, "is free and in use, or is used twice")
		}
		s.bits[page/64] |= 1 << (page % 64)
	}
	return nil
}

// takeFreePages starts a set with the freelist and the pages that are on it.
func (p *pages) takeFreePages() (pageSet, error) {
	taken := pageSet{count: p.count, bits: make([]uint64, p.count/64+1)}
	free, span, err := p.freePages()
	if err != nil {
		return taken, err
	}
	err = taken.take(p.freelist, span)
	for _, id := range free {
		err = cmp.Or(err, taken.take(id, 1))
	}
	return taken, err
}

const unknownHeight = -1

// takePages takes a page and all below it, and returns its height. Leaves all have
// the height 0, so once one has been found, no other is read.
func (t *tree) takePages(taken pageSet, id uint64, within keyRange, height int) (int, error) {
	if err := taken.take(id, 1); err != nil || height == 0 {
		return height, t.named(err)
	}
	branch, err := t.read(id, within)
	switch {
	case branch == nil && errors.Is(err, errBadPage): // bbolt will not follow it either, so it costs only its own keys
		return height, nil
	case branch != nil && branch.isLeaf && err == nil && height == unknownHeight:
		return 0, nil
	case branch != nil && branch.isLeaf:
		return height, nil
	case err != nil:
		return height, err
	}
	below := max(height-1, unknownHeight)
	for i, child := range branch.children {
		below, err = t.takePages(taken, child, within.ofChild(branch, i), below)
		if err != nil {
			return height, err
		}
	}
	if below == unknownHeight {
		return height, nil
	}
	return below + 1, nil
}

// readMeta returns the meta bucket. With an error, it still returns what it can make out.
func readMeta(trees map[string]*tree) (map[string][]byte, error) {
	t := trees[string(metaBucket)]
	if t == nil {
		return nil, errors.New("it has no format version")
	}
	meta := map[string][]byte{}
	var problems error
	err := t.walk(nil, func(_ uint64, n *node, _ keyRange, problem error) error {
		problems = cmp.Or(problems, problem)
		if n != nil {
			for i, value := range n.values {
				meta[string(n.keys[i])] = value
			}
		}
		return nil
	})
	return meta, cmp.Or(problems, err)
}

var errMetaChecksum = fmt.Errorf("%w: its settings do not match their checksum", errBadPage)

// checkMeta refuses a newer format, and a meta bucket that is not as it was stamped.
func checkMeta(trees map[string]*tree, meta map[string][]byte) error {
	version, err := strconv.Atoi(string(meta[string(versionKey)]))
	if err == nil && version > formatVersion {
		return fmt.Errorf("it %w: it has format %d, and this one reads formats up to %d", store.ErrNewer, version, formatVersion)
	}
	// A store that has never been stamped with a checksum has only these keys.
	older := [][]byte{versionKey, secretKey, sealedKey, saltKey, epochKey, movedKey}
	unchecked := err == nil
	var sum metaChecksum
	for key, value := range meta {
		sum.addValue([]byte(key), value)
		unchecked = unchecked && slices.ContainsFunc(older, func(known []byte) bool { return string(known) == key })
	}
	for name, t := range trees {
		sum.addBucket([]byte(name), t.sequence)
	}
	if !unchecked && !bytes.Equal(meta[string(checkKey)], sum.bytes()) {
		return errMetaChecksum
	}
	return nil
}

// metaChecksum covers the meta bucket, and each bucket's name and sequence. One wrong bit in the secret,
// the salt or the calls' sequence would lose References. The order of its parts does not matter.
type metaChecksum uint32

func (s *metaChecksum) addValue(key, value []byte) {
	if !bytes.Equal(key, checkKey) {
		*s += metaChecksum(crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value))
	}
}

func (s *metaChecksum) addBucket(name []byte, sequence uint64) { s.addValue(idKey(sequence), name) }

func (s *metaChecksum) bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(*s)) }

// stamp is the last edit of every commit. It stores the format's version and the meta bucket's checksum.
func stamp(tx *bbolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if err := meta.Put(versionKey, []byte(strconv.Itoa(formatVersion))); err != nil {
		return err
	}
	var sum metaChecksum
	c := meta.Cursor()
	for key, value := c.First(); key != nil; key, value = c.Next() {
		sum.addValue(key, value)
	}
	c = tx.Cursor()
	for name, _ := c.First(); name != nil; name, _ = c.Next() {
		sum.addBucket(name, tx.Bucket(name).Sequence())
	}
	return meta.Put(checkKey, sum.bytes())
}
