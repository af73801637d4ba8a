package bolt

import (
	"bytes"
	"context"
	"errors"
	"os"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// compactStep bounds the bytes in one transaction of a compaction.
const compactStep = 16 << 20

// Compact implements [store.Place]. The new file has none of the old one's deleted bytes.
func (d Dir) Compact(context.Context) (before, after int64, err error) {
	before = d.size()
	err = d.withStore(func(s *Store) error {
		return d.replace(s, func(draft Dir) error {
			db, err := bbolt.Open(draft.file(), 0o600, &bbolt.Options{NoSync: true, FreelistType: bbolt.FreelistMapType})
			if err != nil {
				return err
			}
			err = s.view(func(t tables) error { return t.copyTo(db) })
			return errors.Join(err, db.Sync(), db.Close())
		})
	})
	return before, d.size(), err
}

func (d Dir) size() int64 {
	info, err := os.Stat(d.file())
	if err != nil {
		return 0
	}
	return info.Size()
}

// copyTo fills an empty database with every bucket, even one that only a newer srgpd uses.
func (t tables) copyTo(db *bbolt.DB) error {
	err := t.tx.ForEach(func(name []byte, _ *bbolt.Bucket) error { return t.copyBucket(db, name) })
	if err != nil {
		return err
	}
	return db.Update(func(tx *bbolt.Tx) error {
		if d := t.cipher.KeyDocument(); d != nil {
			if err := tx.Bucket(documentsBucket).Put([]byte(d.Name), encodeDocument(t.cipher, *d)); err != nil {
				return err
			}
		}
		return stamp(tx)
	})
}

func (t tables) copyBucket(db *bbolt.DB, name []byte) error {
	if err := t.checkFrom(name, nil); err != nil {
		return err
	}
	from := t.bucket(name)
	c := from.Cursor()
	key, value := c.First()
	var packer layout.Packer
	copyStep := func(tx *bbolt.Tx) error {
		to, err := tx.CreateBucketIfNotExists(name)
		if err != nil {
			return err
		}
		to.FillPercent = 1
		for size := 0; key != nil && size < compactStep; key, value = c.Next() {
			written, err := t.copyValue(tables{tx: tx}, &packer, name, key, value)
			if err != nil {
				return err
			}
			size += len(key) + written
		}
		return to.SetSequence(from.Sequence())
	}
	for {
		if err := db.Update(copyStep); err != nil || key == nil {
			return err
		}
	}
}

// copyValue returns about how many bytes it has written.
func (t tables) copyValue(to tables, packer *layout.Packer, name, key, value []byte) (int, error) {
	isBody := bytes.Equal(name, requestsBucket) || bytes.Equal(name, resultsBucket)
	switch {
	case isBody && t.cipher.Keys != nil:
		return t.resealBody(to, name, key)
	case bytes.Equal(name, documentsBucket) && layout.IsKeyDocument(string(key)):
		return 0, nil
	}
	rewritten, err := t.inNewestFormat(packer, name, key, value)
	if err != nil {
		return 0, err
	}
	return len(rewritten), to.tx.Bucket(name).Put(key, rewritten)
}

// inNewestFormat checks a bucket's value, and returns it as it would be written today.
func (t tables) inNewestFormat(packer *layout.Packer, name, key, value []byte) ([]byte, error) {
	switch {
	case bytes.Equal(name, callsBucket):
		return t.rewriteCalls(packer, key, value)
	case bytes.Equal(name, sessionsBucket):
		session, err := t.cipher.DecodeSession(string(key), value)
		return t.cipher.EncodeSession(session), err
	case bytes.Equal(name, documentsBucket):
		d, err := decodeDocument(t.cipher, string(key), value)
		return encodeDocument(t.cipher, d), err
	case bytes.Equal(name, indexBucket), bytes.Equal(name, mergedBucket):
		entries, err := shardEntries(name, key, value)
		return layout.AppendChecksum(bytes.Clone(entries), key), err
	}
	return value, nil
}

func (t tables) rewriteCalls(packer *layout.Packer, key, value []byte) ([]byte, error) {
	calls, err := t.decodeCalls(key, value)
	if err != nil {
		return nil, err
	}
	for i, c := range calls {
		r, err := t.wholeCall(c.Number, c.Call)
		if err != nil {
			return nil, err
		}
		calls[i].Call = t.cipher.NewCall(r)
	}
	if layout.IsPack(value) {
		return packer.Pack(t.cipher, calls), nil
	}
	return layout.EncodeNumberedCall(calls[0].Number, calls[0].Call), nil
}
