package bolt

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
)

const (
	// maxDepth is more than any file's trees have, and ends a descent that goes round in a circle.
	maxDepth = 32
	// maxCachedPages bounds what a tree keeps of the pages that it has read.
	maxCachedPages = 256
	// directoryName stands for the tree that lists the buckets.
	directoryName = "of buckets"
)

var errSkipPage = errors.New("skip this page")

// tree is a bucket as the last commit left it.
type tree struct {
	pages    *pages
	name     string
	sequence uint64
	root     uint64
	// inline is the one leaf of a small bucket, which lies within the page that lists it.
	inline []byte

	cache       map[uint64]*node
	cachedPages uint64
	// checked has the keys of each leaf that check has passed, and lastChecked those of the latest.
	checked     map[*node]*keyRange
	lastChecked *keyRange
}

// keyRange is the keys from low up to high, less high itself. nil is no bound.
type keyRange struct {
	low, high []byte
	// first is the key by which a branch knows the page, which must be the page's own first. If it
	// is not, a commit adds the page's new copy to the branch, and leaves the old one there too.
	first []byte
}

func (r keyRange) holds(keys [][]byte) bool {
	if len(keys) == 0 {
		return r.first == nil
	}
	return (r.first == nil || bytes.Equal(keys[0], r.first)) && r.has(keys[0]) && r.has(keys[len(keys)-1])
}

func (r keyRange) has(key []byte) bool {
	return bytes.Compare(key, r.low) >= 0 && (r.high == nil || bytes.Compare(key, r.high) < 0)
}

// ofChild narrows a branch's range to one child's.
func (r keyRange) ofChild(branch *node, i int) keyRange {
	r.first = branch.keys[i]
	if i > 0 {
		r.low = branch.keys[i]
	}
	if i+1 < len(branch.keys) {
		r.high = branch.keys[i+1]
	}
	return r
}

// directory is the tree that lists the buckets.
func (p *pages) directory() *tree { return &tree{pages: p, name: directoryName, root: p.root} }

// trees returns every bucket, by name. With an error, it still returns those that it can make out.
func (p *pages) trees() (map[string]*tree, error) {
	trees := map[string]*tree{}
	var problems error
	err := p.directory().walk(nil, func(id uint64, n *node, _ keyRange, problem error) error {
		problems = cmp.Or(problems, problem)
		if n == nil {
			return nil
		}
		for i, header := range n.values {
			t := p.parseBucket(id, string(n.keys[i]), header)
			if t == nil {
				problems = cmp.Or(problems, badPage(id, "lists the buckets, and is malformed"))
				continue
			}
			trees[t.name] = t
		}
		return nil
	})
	return trees, cmp.Or(problems, err)
}

// parseBucket returns nil for a header that is malformed.
func (p *pages) parseBucket(page uint64, name string, header []byte) *tree {
	if len(header) < bucketHeaderSize {
		return nil
	}
	t := &tree{pages: p, name: name, root: native.Uint64(header), sequence: native.Uint64(header[8:])}
	switch rest := header[bucketHeaderSize:]; {
	case t.root != 0 && len(rest) == 0:
		return t
	case t.root == 0 && len(rest) >= pageHeaderSize && pageHeader(rest).kind() == leafPage:
		t.root = page
		t.inline = rest
		return t
	}
	return nil
}

// read returns a page of the tree, and an error unless it is sound and its keys are within their range.
func (t *tree) read(id uint64, within keyRange) (n *node, err error) {
	if t.inline != nil {
		n, err = parseNode(id, t.inline, false)
		return n, t.named(err)
	}
	n, err = t.pages.node(id, t.name == directoryName)
	if err == nil && !within.holds(n.keys) {
		err = badPage(id, "does not have the keys that its branch says")
	}
	return n, t.named(err)
}

func (t *tree) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w, in the bucket %s", err, t.name)
}

func (t *tree) readCached(id uint64, within keyRange) (*node, error) {
	if n := t.cache[id]; n != nil {
		return n, nil
	}
	n, err := t.read(id, within)
	if err != nil {
		return n, err
	}
	if t.cache == nil || t.cachedPages > maxCachedPages {
		t.cache = map[uint64]*node{}
		t.checked = map[*node]*keyRange{}
		t.cachedPages = 0
	}
	t.cache[id] = n
	t.cachedPages += n.span
	return n, nil
}

// leafOf returns the leaf in which a key belongs. With before, that is the one for the keys just below it.
func (t *tree) leafOf(key []byte, before bool) (*node, keyRange, error) {
	id := t.root
	var within keyRange
	for range maxDepth {
		n, err := t.readCached(id, within)
		if err != nil || n.isLeaf {
			return n, within, err
		}
		i, found := slices.BinarySearchFunc(n.keys, key, bytes.Compare)
		if before || !found {
			i = max(i-1, 0)
		}
		id = n.children[i]
		within = within.ofChild(n, i)
	}
	return nil, within, t.named(badPage(id, "is its own ancestor"))
}

// check returns an error unless bbolt can be trusted to find a key, and to change it. The
// leaves on either side count too: a damaged branch may send it to the wrong one of two, and
// a commit may merge them.
func (t *tree) check(key []byte) error {
	if t == nil || t.lastChecked != nil && t.lastChecked.has(key) {
		return nil
	}
	leaf, within, err := t.leafOf(key, false)
	if err != nil {
		return err
	}
	t.lastChecked = t.checked[leaf]
	if t.lastChecked != nil {
		return nil
	}
	var left, right error
	if within.low != nil {
		_, _, left = t.leafOf(within.low, true)
	}
	if within.high != nil {
		_, _, right = t.leafOf(within.high, false)
	}
	if err := cmp.Or(left, right); err != nil {
		return err
	}
	t.lastChecked = new(within)
	t.checked[leaf] = t.lastChecked
	return nil
}

// visitor is shown a page with its problem, if it has one. The node is nil if nothing can be made of it.
// A visitor that returns [errSkipPage] is not shown the page's children.
type visitor func(id uint64, n *node, within keyRange, problem error) error

// walk shows a visitor every page that may have keys from a given one on, in order.
func (t *tree) walk(from []byte, visit visitor) error {
	return t.walkPage(t.root, keyRange{}, from, visit, 0)
}

func (t *tree) walkPage(id uint64, within keyRange, from []byte, visit visitor, depth int) error {
	if depth == maxDepth {
		return t.named(badPage(id, "is its own ancestor"))
	}
	n, problem := t.read(id, within)
	err := visit(id, n, within, problem)
	if errors.Is(err, errSkipPage) {
		return nil
	}
	if err != nil || n == nil {
		return err
	}
	for i, child := range n.children {
		part := within.ofChild(n, i)
		if part.high != nil && bytes.Compare(part.high, from) < 0 {
			continue
		}
		if err := t.walkPage(child, part, from, visit, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// checkFrom returns an error unless a cursor that starts at a key will see every later one.
func (t *tree) checkFrom(from []byte) error {
	if t == nil { // the bucket is newer than the last commit
		return nil
	}
	return t.walk(from, func(_ uint64, _ *node, _ keyRange, problem error) error { return problem })
}
