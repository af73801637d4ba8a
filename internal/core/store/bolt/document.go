package bolt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// documentMark tells a document's name from a Token in the keep bucket.
const documentMark = "\x00"

// Document implements [store.Documents].
func (s *Store) Document(_ context.Context, name string) (body []byte, err error) {
	err = s.view(func(t tables) (err error) {
		body, err = t.document(name)
		return err
	})
	return body, err
}

// Documents implements [store.Documents].
func (s *Store) Documents(_ context.Context, prefix string) (bodies [][]byte, err error) {
	err = s.view(func(t tables) error {
		if _, err := t.get(documentsBucket, []byte(prefix)); err != nil { // which checks the place where they start
			return err
		}
		c := t.bucket(documentsBucket).Cursor()
		for name, value := c.Seek([]byte(prefix)); name != nil && bytes.HasPrefix(name, []byte(prefix)); name, value = c.Next() {
			d, err := decodeDocument(t.cipher, string(name), value)
			if err != nil {
				return err
			}
			bodies = append(bodies, d.Body)
		}
		return nil
	})
	return bodies, err
}

// PutDocument implements [store.Documents].
func (s *Store) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	return s.write(ctx, func(b *batch) error { return b.offerDocument(store.Document{Name: name, Body: body, Keep: keep}) })
}

// UpdateDocument implements [store.Documents].
func (s *Store) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	return s.write(ctx, func(b *batch) error {
		old, err := b.document(name)
		if err != nil {
			return refusal{err}
		}
		next := change(old)
		if bytes.Equal(old, next) {
			return nil
		}
		return b.offerDocument(store.Document{Name: name, Body: next, Keep: keep})
	})
}

func (t tables) document(name string) ([]byte, error) {
	value, err := t.get(documentsBucket, []byte(name))
	if value == nil {
		return nil, err
	}
	d, err := decodeDocument(t.cipher, name, value)
	return d.Body, err
}

// offerDocument is putDocument for a write that has made no edit yet, and so can be refused.
func (b *batch) offerDocument(d store.Document) error {
	if len(d.Body) > 0 {
		if err := b.needRoom(expiryReserve + sizeOnDisk(d.Body)); err != nil {
			return refusal{err}
		}
	}
	return b.putDocument(d)
}

func (b *batch) putDocument(d store.Document) error {
	b.dirty = true
	if err := b.deleteDocument(d.Name); err != nil || len(d.Body) == 0 {
		return err
	}
	if !d.Keep.IsZero() {
		if err := b.bucket(keepBucket).Put(documentKeepKey(d.Name, d.Keep), nil); err != nil {
			return err
		}
	}
	return b.bucket(documentsBucket).Put([]byte(d.Name), encodeDocument(b.cipher, d))
}

func (b *batch) deleteDocument(name string) error {
	documents := b.bucket(documentsBucket)
	old := documents.Get([]byte(name))
	if old == nil {
		return nil
	}
	return errors.Join(b.bucket(keepBucket).Delete(documentKeepKey(name, readTime(old))), documents.Delete([]byte(name)))
}

func documentKeepKey(name string, keep time.Time) []byte {
	return append(appendTime(nil, keep), documentMark+name...)
}

func encodeDocument(cipher layout.Cipher, d store.Document) []byte {
	return append(appendTime(nil, d.Keep), cipher.EncodeDocument(d)...)
}

func decodeDocument(cipher layout.Cipher, name string, value []byte) (store.Document, error) {
	if len(value) < 8 {
		return store.Document{}, fmt.Errorf("the stored document %q %w: it is cut short", name, store.ErrDamaged)
	}
	return cipher.DecodeDocument(name, value[8:], readTime(value))
}
