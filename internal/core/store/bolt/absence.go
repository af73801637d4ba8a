package bolt

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/store"
)

// A checksum proves that what was found is right. This file proves that what was not found
// is not there, since a record that went missing would be a Reference that is free.

var errKeyDamaged = fmt.Errorf("its key %w", store.ErrDamaged)

// get returns a session or a document, or nil if there is none.
func (t tables) get(name, key []byte) ([]byte, error) {
	if value := t.bucket(name).Get(key); value != nil {
		return value, nil
	}
	return nil, t.checkAbsent(name, key, key)
}

// checkAbsent confirms that a bucket has no key from first to last, where bbolt has found none. If its
// pages are sound, such a key can only be hiding as a neighbour, and a value's checksum covers its key.
func (t tables) checkAbsent(name, first, last []byte) error {
	b := t.bucket(name)
	if err := cmp.Or(b.check(first), b.check(last), t.checkNeighbourBelow(name, first)); err != nil {
		return err
	}
	key, value := b.Cursor().Seek(last)
	return t.checkNeighbour(name, key, value)
}

// checkFrom confirms that a cursor which starts at a key will miss no later one.
func (t tables) checkFrom(name, first []byte) error {
	if err := t.trees[string(name)].checkFrom(first); err != nil || first == nil {
		return err
	}
	return cmp.Or(t.bucket(name).check(first), t.checkNeighbourBelow(name, first))
}

func (t tables) checkNeighbourBelow(name, limit []byte) error {
	for key := range t.keysBelow(name, limit) {
		return t.checkNeighbour(name, key, t.bucket(name).Get(key))
	}
	return nil
}

func (t tables) checkNeighbour(name, key, value []byte) (err error) {
	switch {
	case key == nil:
	case string(name) == string(callsBucket):
		err = t.checkNumber(key, value)
	case string(name) == string(sessionsBucket):
		_, err = t.cipher.DecodeSession(string(key), value)
	default:
		_, err = decodeDocument(t.cipher, string(key), value)
	}
	if errors.Is(err, store.ErrDamaged) {
		return fmt.Errorf("it may be one that cannot be read: %w", err)
	}
	return nil
}

func (t tables) checkNumber(key, record []byte) error {
	_, err := t.decodeCalls(key, record)
	return err
}
