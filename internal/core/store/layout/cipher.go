package layout

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// Cipher writes and reads as this package's functions do, with encryption if it has keys.
//
// A record, a session or a document is encrypted whole, so that a new field cannot be overlooked. It keeps
// its marker and its checksum, which tells damage from a wrong key, and has one field: the sealed others.
// A body is sealed for its call's Key, and has a checksum likewise. Its record has the checksum of what it says.
type Cipher struct{ Keys *keyring.Ring }

// sealedField starts that one field. Its tag is odd, and below every other.
const sealedField = 1<<kindBits | countedKind

// What is sealed, which is part of the place that it is bound to.
const (
	aRecord   = "record"
	aSession  = "session"
	aDocument = "document"
	aRequest  = "request"
	anAnswer  = "answer"
)

func placeOf(what string, names ...string) []byte {
	size := len(what)
	for _, name := range names {
		size += binary.MaxVarintLen16 + len(name)
	}
	c := Codec{Data: append(make([]byte, 0, size), what...)}
	for _, name := range names {
		c.Texts(&name)
	}
	return c.Data
}

// recordPlace needs no name, since a record holds its own Key.
var recordPlace = placeOf(aRecord)

func placeOfValue(what, name string) []byte {
	if what == aRecord {
		return recordPlace
	}
	return placeOf(what, name)
}

// finish ends a value that a marker has started.
func (c Cipher) finish(m marker, f *fields, what, name, newer string) []byte {
	if !c.Keys.Seals() {
		return f.finish(name, newer)
	}
	plain := append(f.Data, newer...)[len(m):]
	size := len(plain) + keyring.Overhead
	data := make([]byte, 0, len(m)+1+binary.MaxVarintLen32+size+checksumSize)
	data = binary.AppendUvarint(append(append(data, m...), sealedField), uint64(size))
	return AppendChecksum(c.Keys.Seal(data, plain, placeOfValue(what, name)), []byte(name))
}

// reader undoes finish.
func (c Cipher) reader(m marker, what, name string, data []byte, mask uint32) (fields, error) {
	f, err := m.reader(name, data, mask)
	if err != nil {
		return f, err
	}
	if len(f.Data) == 0 || f.Data[0] != sealedField {
		c.Keys.NoteClear()
		return f, nil
	}
	f.Data = f.Data[1:]
	sealed := f.readCounted()
	if !f.Whole() {
		return fields{}, errMalformed
	}
	f.Data, err = c.Keys.Open(sealed, placeOfValue(what, name))
	if errors.Is(err, keyring.ErrForged) {
		err = fmt.Errorf("%w: %w", store.ErrDamaged, err)
	}
	return f, err
}

func placeOfBody(what string, key call.Key) []byte {
	return placeOf(what, key.Client, key.Endpoint, key.Reference)
}

// SealRequest returns a call's request as it is to be stored.
func (c *Call) SealRequest(body []byte) []byte { return c.seal(aRequest, body) }

// SealResult returns a call's result as it is to be stored.
func (c *Call) SealResult(body []byte) []byte { return c.seal(anAnswer, body) }

func (c *Call) seal(what string, body []byte) []byte {
	if !c.cipher.Keys.Seals() || len(body) == 0 {
		return body
	}
	sealed := make([]byte, 0, len(body)+keyring.Overhead+checksumSize)
	return AppendChecksum(c.cipher.Keys.Seal(sealed, body, placeOfBody(what, c.Key)), nil)
}

// OpenRequest undoes SealRequest. What it cannot decrypt it returns as it is, for the check of its checksum to explain.
func (c *Call) OpenRequest(stored []byte) []byte { return c.open(aRequest, stored) }

// OpenResult does the same for a result.
func (c *Call) OpenResult(stored []byte) []byte { return c.open(anAnswer, stored) }

func (c *Call) open(what string, stored []byte) []byte {
	keys := c.cipher.Keys
	if keys == nil || len(stored) == 0 {
		return stored
	}
	if len(stored) <= checksumSize || !keys.HasKeyFor(stored) {
		keys.NoteClear()
		return stored
	}
	body, err := keys.Open(stored[:len(stored)-checksumSize], placeOfBody(what, c.Key))
	if err != nil {
		return stored
	}
	return body
}

// lacksKey returns the error for a body that is whole, and is sealed with a key that is not at hand.
func (c *Call) lacksKey(body []byte) error {
	sealed, err := CutChecksum(body, nil)
	if err != nil {
		return nil //nolint:nilerr // it is damaged, which the caller reports
	}
	if _, err := c.cipher.Keys.Open(sealed, nil); errors.Is(err, keyring.ErrNoKey) {
		return err
	}
	return nil
}

// KeyPrefix and a key's id name a document that is put before anything else is encrypted with that key. A start
// reads those, and so finds out that it lacks a key before it has touched a call. Only a rewrite of all leaves them out.
const KeyPrefix = "keys/"

// KeyDocument returns the first key's document, or nil if nothing is to be encrypted.
func (c Cipher) KeyDocument() *store.Document {
	if !c.Keys.Seals() {
		return nil
	}
	return &store.Document{Name: KeyPrefix + c.Keys.First(), Body: []byte("in use")}
}

// CheckKeyDocument refuses one that cannot be decrypted. One that is damaged shows nothing.
func (c Cipher) CheckKeyDocument(name string, data []byte) error {
	if _, err := c.DecodeDocument(name, data, Time(0)); errors.Is(err, keyring.ErrNoKey) {
		return fmt.Errorf("it %w (its id is %s). Nothing has been changed: add that key, after the first if there is a newer",
			keyring.ErrNoKey, name[len(KeyPrefix):])
	}
	return nil
}

// WithKeyDocument returns contents that are about to fill a new store, with the first key's document before them.
func (c Cipher) WithKeyDocument(contents store.Contents) store.Contents {
	items := contents.Items
	contents.Items = func(yield func(store.Item, error) bool) {
		if first := c.KeyDocument(); first == nil || yield(store.Item{Document: first}, nil) {
			items(yield)
		}
	}
	return contents
}

// IsKeyDocument reports whether a name starts with [KeyPrefix]. Such a document is about one store, and is not exported.
func IsKeyDocument(name string) bool { return strings.HasPrefix(name, KeyPrefix) }
