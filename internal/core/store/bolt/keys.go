package bolt

import (
	"bytes"
	"context"
	"fmt"

	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// checkKeys refuses a store that has been encrypted with a key which is not at hand.
func (t tables) checkKeys() error {
	prefix := []byte(layout.KeyPrefix)
	c := t.bucket(documentsBucket).Cursor()
	for name, value := c.Seek(prefix); bytes.HasPrefix(name, prefix); name, value = c.Next() {
		if err := t.cipher.CheckKeyDocument(string(name), value[min(len(value), 8):]); err != nil {
			return err
		}
	}
	return nil
}

// registerKey comes before anything is encrypted with the first key. It writes only at that key's first start.
func (s *Store) registerKey() error {
	d := s.cipher.KeyDocument()
	if d == nil {
		return nil
	}
	err := s.write(context.Background(), func(b *batch) error {
		if body, _ := b.document(d.Name); body != nil { // a damaged one is replaced
			return nil
		}
		return b.putDocument(*d)
	})
	if err != nil {
		return fmt.Errorf("cannot note the new encryption key in the store: %w", err)
	}
	return nil
}

// resealBody copies a whole body under the first key when it is shown the first piece. The copy of its record has checked it.
func (t tables) resealBody(to tables, name, key []byte) (written int, _ error) {
	prefix, isFirst := bytes.CutSuffix(key, pieceKey(nil, 0))
	if !isFirst {
		return 0, nil
	}
	id, _ := idOfEntry(name, prefix)
	c, err := t.record(id)
	if err != nil {
		return 0, inCall(id, err)
	}
	body := t.body(name, prefix)
	if bytes.Equal(name, requestsBucket) {
		body = c.SealRequest(c.OpenRequest(body))
	} else {
		body = c.SealResult(c.OpenResult(body))
	}
	return len(body), to.putBody(name, prefix, body)
}

// Keyring returns the keys that the store was opened with, or nil.
func (s *Store) Keyring() *keyring.Ring { return s.cipher.Keys }
