package bolt

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"testing"
)

// A false alarm would refuse a good store, so every shape that bbolt can give a tree must pass.
func TestWhatBboltWritesPassesEveryCheck(t *testing.T) {
	t.Parallel()
	s := withoutSyncs(opened(t, t.TempDir(), defaultRunSpan))
	random := rand.New(rand.NewPCG(5, 6))
	const keys = 2000
	padding := bytes.Repeat([]byte("k"), 500) // so that a few keys make a deep tree
	deepest := 0
	for round := range 150 {
		must(t, s.write(t.Context(), func(b *batch) (err error) {
			b.dirty = true
			b.flush = true
			bucket := b.bucket(requestsBucket)
			for range 1 + random.IntN(4) {
				first := random.IntN(keys)
				last := min(first+random.IntN(1<<random.IntN(12)), keys)
				step := 1 + random.IntN(2)
				deletes := random.IntN(2) == 0
				if round%50 == 49 {
					first, last, step, deletes = random.IntN(2), keys, 1, true
				}
				for i := first; i <= last; i += step {
					key := append(idKey(uint64(i)), padding...)
					if deletes {
						err = errors.Join(err, bucket.Delete(key))
					} else {
						err = errors.Join(err, bucket.Put(key, make([]byte, random.IntN(1<<random.IntN(14)))))
					}
				}
			}
			return err
		}))
		must(t, s.view(func(t tables) error {
			deepest = max(deepest, t.bucket(requestsBucket).Stats().Depth)
			return errors.Join(checkFile(s.file), t.checkFrom(requestsBucket, nil))
		}))
	}
	if deepest < 4 && os.Getpagesize() == 4096 {
		t.Errorf("the tree was never deeper than %d", deepest)
	}
}

func FuzzPage(f *testing.F) {
	s := opened(f, f.TempDir(), defaultRunSpan)
	complete(f, s, 1, 1, nil)
	p, err := readMetaPages(s.file)
	must(f, err)
	for _, id := range []uint64{p.root, p.freelist} {
		page, err := p.read(id, 1)
		must(f, err)
		f.Add(bytes.TrimRight(page[8:], "\x00"))
	}
	f.Fuzz(func(t *testing.T, page []byte) {
		const size = 4096
		file := make([]byte, 4*size)
		native.PutUint64(file[2*size:], 2)
		copy(file[2*size+8:], page)
		p := &pages{file: bytes.NewReader(file), pageSize: size, count: 4, root: 2, freelist: 2}
		_, freeErr := p.takeFreePages()
		trees, treesErr := p.trees()
		errs := []error{freeErr, treesErr}
		for _, tree := range trees {
			errs = append(errs, tree.check([]byte("key")), tree.checkFrom(nil))
		}
		for _, err := range errs {
			if err != nil && !errors.Is(err, errBadPage) {
				t.Error(err)
			}
		}
	})
}
