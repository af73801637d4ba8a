package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
)

// bbolt checks nothing but its two meta pages, and follows whatever the others say. So
// this file reads its pages too, and trusts none of their lengths, counts or pointers.
//
//	page:           id (8 bytes), kind (2), count (2), pages that follow (4), elements, keys and values
//	leaf element:   flags, where its key is, the key's size, the value's size (4 bytes each)
//	branch element: where its key is (4), the key's size (4), the child's page (8)
//	bucket:         its root page (8), its sequence (8), and if that page is 0, a leaf
const (
	pageHeaderSize   = 16
	elementSize      = 16
	bucketHeaderSize = 16
	// metaSize is the part of a meta page that is used, which ends with a checksum.
	metaSize = 80

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
)

var native = binary.NativeEndian

// badPage is damage to bbolt's own structure.
func badPage(id uint64, problem string) error {
	return fmt.Errorf("%w: page %d %s", errBadPage, id, problem)
}

// pages is the file as one commit left it.
type pages struct {
	file     io.ReaderAt
	pageSize uint64
	// count is how many pages there are, used or free.
	count          uint64
	root, freelist uint64
	commit         uint64
}

// readMetaPages returns what the newest good meta page says, if there is one. Its error tells
// of a bad one, since bbolt would go back a commit without a word.
func readMetaPages(file io.ReaderAt) (*pages, error) { return readMetaPagesIf(file, isMetaPage) }

func readMetaPagesIf(file io.ReaderAt, isGood func(data []byte) bool) (*pages, error) {
	var newest *pages
	var problems error
	offset := int64(0)
	for id := range uint64(2) {
		data := make([]byte, metaSize)
		if _, err := file.ReadAt(data, offset); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		offset = int64(os.Getpagesize())
		if !isGood(data) {
			problems = errors.Join(problems, badPage(id, "is a meta page, and its checksum does not match"))
			continue
		}
		p := parseMetaPage(file, data)
		offset = int64(p.pageSize)
		if newest == nil || p.commit > newest.commit {
			newest = p
		}
	}
	return newest, problems
}

func isMetaPage(data []byte) bool {
	sum := fnv.New64a()
	sum.Write(data[pageHeaderSize : metaSize-8])
	return sum.Sum64() == native.Uint64(data[metaSize-8:])
}

func parseMetaPage(file io.ReaderAt, data []byte) *pages {
	return &pages{
		file:     file,
		pageSize: uint64(native.Uint32(data[24:])),
		root:     native.Uint64(data[32:]),
		freelist: native.Uint64(data[48:]),
		count:    native.Uint64(data[56:]),
		commit:   native.Uint64(data[64:]),
	}
}

// pageHeader is the start of a page.
type pageHeader []byte

func (h pageHeader) kind() uint16 { return native.Uint16(h[8:]) }
func (h pageHeader) count() int   { return int(native.Uint16(h[10:])) }

// span is how many pages of the file this one takes.
func (h pageHeader) span() uint64 { return uint64(native.Uint32(h[12:])) + 1 }

// read returns so many pages, starting at one that must know its own id.
func (p *pages) read(id, span uint64) ([]byte, error) {
	if id < 2 || id >= p.count || span > p.count-id {
		return nil, badPage(id, "is not within the file")
	}
	data := make([]byte, span*p.pageSize)
	_, err := p.file.ReadAt(data, int64(id*p.pageSize))
	switch {
	case errors.Is(err, io.EOF):
		return nil, badPage(id, "is past the file's end")
	case err != nil:
		return nil, err
	case native.Uint64(data) != id:
		return nil, badPage(id, "has been written over")
	}
	return data, nil
}

// node is a page of a bucket's tree.
type node struct {
	isLeaf bool
	span   uint64
	keys   [][]byte
	// values belong to a leaf, and children to a branch.
	values   [][]byte
	children []uint64
}

// element says where a key and its value are in a page.
type element struct{ key, value, end, flags, child uint64 }

func elementOf(page []byte, i int) element {
	at := uint64(pageHeaderSize + i*elementSize)
	field := func(n uint64) uint64 { return uint64(native.Uint32(page[at+4*n:])) }
	if pageHeader(page).kind() == branchPage {
		key := at + field(0)
		return element{key: key, value: key + field(1), end: key + field(1), child: native.Uint64(page[at+8:])}
	}
	key := at + field(1)
	return element{key: key, value: key + field(2), end: key + field(2) + field(3), flags: field(0)}
}

// node reads a leaf or a branch. With an error, it still returns the keys that it can make out, if any.
func (p *pages) node(id uint64, holdsBuckets bool) (*node, error) {
	data, err := p.read(id, 1)
	if err != nil {
		return nil, err
	}
	span := pageHeader(data).span()
	// A damaged span must not decide how much is read, so the last element has to agree with it.
	agreed := p.spanOfElements(id, data) == span
	if agreed && span > 1 {
		data, err = p.read(id, span)
		if err != nil {
			return nil, err
		}
	}
	n, err := parseNode(id, data, holdsBuckets)
	n.span = uint64(len(data)) / p.pageSize
	if err == nil && !agreed {
		err = badPage(id, "has the wrong length")
	}
	return n, err
}

// spanOfElements returns how many pages the keys and values take, or 0 if that cannot be told.
func (p *pages) spanOfElements(id uint64, first []byte) uint64 {
	count := pageHeader(first).count()
	if count == 0 {
		return 1
	}
	table := first
	if span := p.spanOf(uint64(pageHeaderSize + count*elementSize)); span > 1 {
		var err error
		table, err = p.read(id, span)
		if err != nil {
			return 0
		}
	}
	return p.spanOf(elementOf(table, count-1).end)
}

func (p *pages) spanOf(size uint64) uint64 { return (size + p.pageSize - 1) / p.pageSize }

// parseNode checks that each element starts where the last one ended, and that the keys are in order.
// That leaves no count, length or offset that could change unnoticed, but for the last value's length.
func parseNode(id uint64, page []byte, holdsBuckets bool) (*node, error) {
	header := pageHeader(page)
	n := &node{isLeaf: header.kind() != branchPage}
	count := min(header.count(), (len(page)-pageHeaderSize)/elementSize)
	sound := count == header.count() && (header.kind() == leafPage || header.kind() == branchPage && count > 0)
	n.keys = make([][]byte, 0, count)
	n.values = make([][]byte, 0, count)
	next := uint64(pageHeaderSize + count*elementSize)
	if count == 0 {
		sound = sound && len(bytes.TrimLeft(page[pageHeaderSize:], "\x00")) == 0
	}
	for i := range count {
		e := elementOf(page, i)
		if e.key == e.value || e.end > uint64(len(page)) {
			sound = false
			continue
		}
		key := page[e.key:e.value]
		inOrder := len(n.keys) == 0 || bytes.Compare(n.keys[len(n.keys)-1], key) < 0
		isBucket := e.flags == 1
		sound = sound && inOrder && e.key == next && e.flags <= 1 && isBucket == (holdsBuckets && n.isLeaf)
		next = e.end
		n.keys = append(n.keys, key)
		if n.isLeaf {
			n.values = append(n.values, page[e.value:e.end])
		} else {
			n.children = append(n.children, e.child)
		}
	}
	if !sound {
		return n, badPage(id, "is malformed")
	}
	return n, nil
}

// freePages returns the pages on the freelist, and those that the list itself takes.
func (p *pages) freePages() (free []uint64, span uint64, err error) {
	data, err := p.read(p.freelist, 1)
	if err != nil {
		return nil, 0, err
	}
	header := pageHeader(data)
	span = header.span()
	count := uint64(header.count())
	start := uint64(pageHeaderSize)
	if count == 0xffff { // the real count comes first
		count = native.Uint64(data[start:])
		start += 8
	}
	// bbolt makes room for the list before it takes that room off the list.
	fits := count < p.count && p.spanOf(start+8*count) <= span && span <= p.spanOf(start+8*(count+span))+1
	if header.kind() != freelistPage || !fits {
		return nil, 0, badPage(p.freelist, "is the list of free pages, and is malformed")
	}
	data, err = p.read(p.freelist, span)
	if err != nil {
		return nil, 0, err
	}
	free = make([]uint64, count)
	for i := range count {
		free[i] = native.Uint64(data[start+8*i:])
	}
	return free, span, nil
}
