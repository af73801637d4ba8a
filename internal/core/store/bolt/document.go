package bolt

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"
)

// documentMark tells a document's name from a Token in the keep bucket.
const documentMark = "\x00"

// Document implements [store.Documents].
func (s *Store) Document(_ context.Context, name string) (body []byte, err error) {
	err = s.view(func(t tables) error {
		body = t.document(name)
		return nil
	})
	return body, err
}

// Documents implements [store.Documents].
func (s *Store) Documents(_ context.Context, prefix string) (bodies [][]byte, err error) {
	err = s.view(func(t tables) error {
		c := t.bucket(documentsBucket).Cursor()
		for name, data := c.Seek([]byte(prefix)); name != nil && bytes.HasPrefix(name, []byte(prefix)); name, data = c.Next() {
			bodies = append(bodies, slices.Clone(data[8:]))
		}
		return nil
	})
	return bodies, err
}

// PutDocument implements [store.Documents].
func (s *Store) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	return s.write(ctx, func(b *batch) error { return b.putDocument(name, body, keep) })
}

// UpdateDocument implements [store.Documents].
func (s *Store) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	return s.write(ctx, func(b *batch) error {
		old := b.document(name)
		if next := change(old); !bytes.Equal(old, next) {
			return b.putDocument(name, next, keep)
		}
		return nil
	})
}

func (t tables) document(name string) []byte {
	if data := t.bucket(documentsBucket).Get([]byte(name)); data != nil {
		return slices.Clone(data[8:])
	}
	return nil
}

func (b *batch) putDocument(name string, body []byte, keep time.Time) (err error) {
	keepKey := func(at time.Time) []byte { return append(appendTime(nil, at), documentMark+name...) }
	b.dirty = true
	documents := b.bucket(documentsBucket)
	if old := documents.Get([]byte(name)); old != nil {
		err = errors.Join(b.bucket(keepBucket).Delete(keepKey(readTime(old))), documents.Delete([]byte(name)))
	}
	if len(body) == 0 {
		return err
	}
	if !keep.IsZero() {
		err = errors.Join(err, b.bucket(keepBucket).Put(keepKey(keep), nil))
	}
	return errors.Join(err, documents.Put([]byte(name), append(appendTime(nil, keep), body...)))
}
