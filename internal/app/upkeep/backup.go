package upkeep

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/archive"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

type exporter interface {
	Keyring() *keyring.Ring
	Export(ctx context.Context, read func(store.Contents) error) error
}

func writeBackup(ctx context.Context, from exporter, w io.Writer) error {
	taken := time.Now()
	return from.Export(ctx, func(contents store.Contents) error {
		if contents.Moved != "" {
			return fmt.Errorf("this store is out of date, since it has been migrated to %s: back that one up", contents.Moved)
		}
		return archive.Write(w, contents, taken, from.Keyring())
	})
}

// openBackup reads a backup from the daemon that has a data directory open, or else from the store itself.
func openBackup(ctx context.Context, from store.Place) (backup io.ReadCloser, live bool) {
	if dir, ok := from.(bolt.Dir); ok {
		if conn, err := dial(ctx, dir.Path); err == nil {
			return conn, true
		}
	}
	r, w := io.Pipe()
	go func() { w.CloseWithError(writeBackup(ctx, from, w)) }()
	return r, false
}

// errorKeeper remembers why a copy failed, which is better said than that the backup is cut short.
type errorKeeper struct {
	io.Reader
	err error
}

func (f *errorKeeper) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		f.err = err
	}
	return n, err
}

// Backup writes a store as it is at one moment, whether or not it is being served.
// It reads what it writes, so a backup that it reports is whole.
func Backup(ctx context.Context, from store.Place, w io.Writer) (Tally, error) {
	backup, live := openBackup(ctx, from)
	defer backup.Close()
	defer context.AfterFunc(ctx, func() { _ = backup.Close() })()
	copied := &errorKeeper{Reader: io.TeeReader(backup, w)}
	tally, err := verify(copied, from.Keyring())
	switch {
	case copied.err != nil:
		err = copied.err
	case errors.Is(err, keyring.ErrNoKey):
		err = fmt.Errorf("%w: give this command the daemon's settings", err)
	case err != nil && live:
		err = fmt.Errorf("the daemon did not send a whole backup, and its log says why: %w", err)
	}
	return tally, err
}

// verify reads a backup to its end.
func verify(backup io.Reader, keys *keyring.Ring) (tally Tally, _ error) {
	in := bufio.NewReader(backup)
	tally.Encrypted = archive.IsEncrypted(in)
	contents, _, err := archive.Read(in, keys)
	if err != nil {
		return tally, err
	}
	err = tally.addAll(contents)
	return tally, err
}

// BackupTo is [Backup] to a file, which is replaced only by a whole one.
func BackupTo(ctx context.Context, from store.Place, path string) (Tally, error) {
	if err := checkReplaceable(path); err != nil {
		return Tally{}, err
	}
	draft, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.unfinished")
	if err != nil {
		return Tally{}, fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(draft.Name())
	tally, err := Backup(ctx, from, draft)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return tally, err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return tally, err
	}
	return tally, bolt.SyncDir(filepath.Dir(path))
}

// checkReplaceable keeps a slip from writing over the settings, or the store itself.
func checkReplaceable(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().IsRegular() && info.Size() == 0 {
		return nil // writing it will say what is wrong
	}
	if info.Mode().IsRegular() {
		old, err := os.Open(path)
		if err != nil {
			return err
		}
		defer old.Close()
		if archive.Begins(old) {
			return nil
		}
	}
	return fmt.Errorf("%s is there already, and is not a backup: name a new file", path)
}
