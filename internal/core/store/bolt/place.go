package bolt

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Dir is a data directory as a [store.Place].
type Dir struct {
	Path string
	// Keys is nil unless the store is encrypted.
	Keys *keyring.Ring
}

// Keyring implements [store.Place].
func (d Dir) Keyring() *keyring.Ring { return d.Keys }

func (d Dir) String() string {
	path, _ := filepath.Abs(d.Path)
	return cmp.Or(path, d.Path)
}

func (d Dir) file() string { return filepath.Join(d.Path, fileName) }

// Open implements [store.Place].
func (d Dir) Open() (store.Store, error) {
	s, err := d.open()
	if err != nil {
		return nil, err
	}
	return s, nil
}

// HasStore reports whether a store has been made in the directory.
func (d Dir) HasStore() bool {
	_, err := os.Stat(d.file())
	return !errors.Is(err, fs.ErrNotExist)
}

// withStore lends use a store that exists, even one that has been migrated.
func (d Dir) withStore(use func(*Store) error) error {
	if !d.HasStore() {
		return fmt.Errorf("%w %s", store.ErrNoStore, d)
	}
	s, err := open(d, defaultRunSpan)
	if err != nil {
		return err
	}
	return errors.Join(use(s), s.Close())
}

// Export implements [store.Place].
func (d Dir) Export(ctx context.Context, read func(store.Contents) error) error {
	return d.withStore(func(s *Store) error {
		return s.view(func(t tables) error { return read(s.contents(ctx, t)) })
	})
}

// Export is [store.Place.Export], while calls go on. Until it returns, the file reuses no space.
func (s *Store) Export(ctx context.Context, read func(store.Contents) error) error {
	if s.flush(ctx, false) != nil {
		// The disk is full, so no write is any the worse for waiting.
		return s.view(func(t tables) error { return read(s.contents(ctx, t)) })
	}
	return s.noteDamage(s.db.View(func(tx *bbolt.Tx) error {
		trees, err := pagesOf(tx, s.file).trees()
		if err != nil {
			return err
		}
		return read(s.contents(ctx, tables{tx: tx, trees: trees, cipher: s.cipher}))
	}))
}

// flush moves what the journal has into the file.
func (s *Store) flush(ctx context.Context, dropJournal bool) error {
	return s.write(ctx, func(b *batch) error {
		b.dirty = true
		b.flush = true
		b.dropJournal = dropJournal
		return nil
	})
}

func (s *Store) contents(ctx context.Context, t tables) store.Contents {
	return store.Contents{Secret: s.secret, Moved: s.moved, Items: store.ItemsOf(func(emit func(store.Item) error) error {
		return catchBadPage(func() error { return t.export(ctx, emit) })
	})}
}

func (t tables) export(ctx context.Context, emit func(store.Item) error) error {
	for _, name := range [][]byte{callsBucket, sessionsBucket, documentsBucket} {
		if err := t.checkFrom(name, nil); err != nil {
			return err
		}
	}
	err := t.bucket(callsBucket).ForEach(func(key, value []byte) error {
		return cmp.Or(t.exportCalls(key, value, emit), ctx.Err())
	})
	if err != nil {
		return err
	}
	err = t.bucket(sessionsBucket).ForEach(func(token, data []byte) error {
		session, err := t.cipher.DecodeSession(string(token), data)
		if err != nil {
			return err
		}
		return emit(store.Item{Session: &session})
	})
	if err != nil {
		return err
	}
	return t.bucket(documentsBucket).ForEach(func(name, value []byte) error {
		d, err := decodeDocument(t.cipher, string(name), value)
		if err != nil || layout.IsKeyDocument(d.Name) {
			return err
		}
		return emit(store.Item{Document: &d})
	})
}

func (t tables) exportCalls(key, value []byte, emit func(store.Item) error) error {
	calls, err := t.decodeCalls(key, value)
	if err != nil {
		return err
	}
	for _, c := range calls {
		r, err := t.wholeCall(c.Number, c.Call)
		if err != nil {
			return err
		}
		if err := emit(store.Item{Call: &r}); err != nil {
			return err
		}
	}
	return nil
}

// Import implements [store.Place].
func (d Dir) Import(ctx context.Context, contents store.Contents, takeBack bool) error {
	hadStore := d.HasStore()
	old, err := open(d, defaultRunSpan) // whose lock keeps daemons out
	if err != nil {
		return err
	}
	defer old.Close()
	listing, err := old.List(ctx, store.Filter{}, "", 1)
	if err != nil {
		return err
	}
	returning := takeBack && old.moved != "" && bytes.Equal(old.secret, contents.Secret)
	if len(listing.Records) > 0 && !returning {
		return fmt.Errorf("%w %s", store.ErrNotEmpty, d)
	}
	return d.replace(old, func(draft Dir) error {
		err := draft.fill(ctx, contents)
		if err != nil && !hadStore {
			_ = os.Remove(d.file()) // an empty store must not pass for a restored one
		}
		return err
	})
}

// fill makes a store that has the contents. It syncs only at the end.
func (d Dir) fill(ctx context.Context, contents store.Contents) error {
	s, err := open(d, defaultRunSpan)
	if err != nil {
		return err
	}
	defer s.Close()
	s.secret = contents.Secret
	s.db.NoSync = true
	s.journal.syncFile = func(*os.File) error { return nil }
	err = s.cipher.WithKeyDocument(contents).InChunks(func(items []store.Item) error {
		return s.write(ctx, func(b *batch) error { return b.putItems(items) })
	})
	if err != nil {
		return err
	}
	err = s.write(ctx, func(b *batch) error {
		b.dirty = true
		meta := b.bucket(metaBucket)
		return errors.Join(meta.Put(secretKey, s.secret), meta.Put(epochKey, []byte(rand.Text())))
	})
	if err != nil {
		return err
	}
	return errors.Join(s.flush(ctx, true), s.db.Sync())
}

// replace has build make a store beside an open one, and then puts it in that one's place.
func (d Dir) replace(old *Store, build func(draft Dir) error) error {
	draft := Dir{Path: filepath.Join(d.Path, fileName+".unfinished"), Keys: d.Keys}
	defer os.RemoveAll(draft.Path)
	if old.journal.salt != nil {
		if err := old.flush(context.Background(), true); err != nil {
			return err
		}
	}
	if err := errors.Join(os.RemoveAll(draft.Path), os.Mkdir(draft.Path, 0o700)); err != nil {
		return err
	}
	if err := build(draft); err != nil {
		return err
	}
	if runtime.GOOS == "windows" { // which cannot replace an open file
		_ = old.Close()
	}
	if err := os.Rename(draft.file(), d.file()); err != nil {
		return err
	}
	return errors.Join(inheritOwner(d.file()), SyncDir(d.Path))
}

// MarkMoved implements [store.Place].
func (d Dir) MarkMoved(ctx context.Context, to string) (was string, err error) {
	err = d.withStore(func(s *Store) error {
		was = s.moved
		return s.write(ctx, func(b *batch) error {
			b.dirty = true
			return b.bucket(metaBucket).Put(movedKey, []byte(to))
		})
	})
	return was, err
}
