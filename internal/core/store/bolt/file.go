package bolt

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

const (
	fileName = "calls.db"
	// formatVersion changes whenever an older build could misread the file.
	formatVersion = 2
	// lockTimeout covers a predecessor that was killed and is not quite gone.
	lockTimeout = time.Second
	secretSize  = 32
)

// openFile opens the database and passes it to load, with the file beneath it. It changes nothing
// in a store that exists, so a full disk does not stop a start, and a file that is refused stays as it was.
func openFile(dir string, load func(*bbolt.DB, *os.File) error) (db *bbolt.DB, err error) {
	path := filepath.Join(dir, fileName)
	info, err := findOrCreate(dir, path)
	if err != nil {
		return nil, err
	}
	if info.Size() == 0 {
		return nil, damagedFile(path, "it is empty")
	}

	// bbolt panics on a bad page, and reading past the end of a cut file faults.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damagedFile(path, cause)
		}
		if err != nil && db != nil {
			_ = db.Close() // nothing was written, and err says what matters
		}
	}()
	// Opening it for writing reads pages that may be bad, so those are checked first.
	reader, file, err := lockAndMap(path, &bbolt.Options{Timeout: lockTimeout, ReadOnly: true})
	if err != nil {
		return nil, explainOpenError(path, err)
	}
	if err := errors.Join(checkFile(file), reader.Close()); err != nil {
		return nil, explainOpenError(path, err)
	}
	db, file, err = lockAndMap(path, options())
	if err != nil {
		return nil, explainOpenError(path, err)
	}
	locked, err := os.Stat(path)
	if err != nil || !os.SameFile(info, locked) {
		return db, fmt.Errorf("%s was replaced while this srgpd waited for it: start again", path)
	}
	// A predecessor may have died between writing a transaction and syncing it.
	if err := db.Sync(); err != nil {
		return db, fmt.Errorf("cannot sync %s: %w", path, err)
	}
	if err := load(db, file); err != nil {
		return db, explainOpenError(path, err)
	}
	return db, nil
}

func findOrCreate(dir, path string) (fs.FileInfo, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(filepath.Join(dir, journalName)); err == nil {
			return nil, fmt.Errorf("%s is missing, though %s is there: "+
				"bring it back, or move that aside too and use srgpd restore", path, journalName)
		}
		if err := create(dir, path); err != nil {
			return nil, fmt.Errorf("cannot make a store in %s: %w", dir, err)
		}
	}
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("cannot open the store: %w; the user who runs srgpd must own %s and its files", err, dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a store in %s: %w", dir, err)
	}
	return info, nil
}

// lockAndMap also returns the database's own file, which is closed with it.
func lockAndMap(path string, o *bbolt.Options) (db *bbolt.DB, file *os.File, err error) {
	o.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(name, flag, mode)
		return file, err
	}
	db, err = bbolt.Open(path, 0o600, o)
	if errors.Is(err, syscall.ENOMEM) { // under a limit on address space
		o.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, o)
	}
	return db, file, err
}

func explainOpenError(path string, err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%w %s: stop it first, or use another directory", store.ErrInUse, filepath.Dir(path))
	case isSystemError(err):
		return fmt.Errorf("cannot open the store: %w", err)
	case errors.Is(err, keyring.ErrNoKey):
		return fmt.Errorf("cannot open %s: %w", path, err)
	case errors.Is(err, store.ErrNewer):
		return fmt.Errorf("cannot open %s: %w; use a newer srgpd", path, err)
	}
	return damagedFile(path, err)
}

func damagedFile(path string, cause any) error {
	return fmt.Errorf("%s %w, or is not a store (%v); it has not been changed. "+
		"Run srgpd fsck, or restore a backup: an empty store would let old References run again",
		path, store.ErrDamaged, cause)
}

func options() *bbolt.Options {
	o := &bbolt.Options{Timeout: lockTimeout, FreelistType: bbolt.FreelistMapType, NoStatistics: true}
	// Growing the map stops all writes until a backup has ended. Address space is free on 64-bit Unix;
	// Windows would grow the file to match.
	if runtime.GOOS != "windows" && math.MaxInt > math.MaxInt32 {
		o.InitialMmapSize = min(16<<30, math.MaxInt)
	}
	return o
}

func versionOf(tx *bbolt.Tx) (int, error) {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return 0, errors.New("it has no format version")
	}
	return strconv.Atoi(string(meta.Get(versionKey)))
}

// create makes a new store under another name first, because a power cut
// during bbolt's very first write leaves a file that cannot be opened.
func create(dir, path string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft := path + "." + rand.Text() + ".new"
	defer os.Remove(draft)
	db, err := bbolt.Open(draft, 0o600, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialise), db.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace a store that another daemon has
	// just made. Some file systems have no links.
	if err := os.Link(draft, path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft, path); err != nil {
			return err
		}
	}
	return errors.Join(SyncDir(dir), SyncDir(filepath.Dir(dir)))
}

func initialise(tx *bbolt.Tx) error {
	for _, name := range allBuckets {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	secret := make([]byte, secretSize)
	rand.Read(secret)
	return errors.Join(tx.Bucket(metaBucket).Put(secretKey, secret), stamp(tx))
}

// SyncDir makes a directory's entries durable. Windows has no way to, and it
// takes the right to read the directory.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if errors.Is(err, fs.ErrPermission) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

var errBadPage = fmt.Errorf("%s %w", fileName, store.ErrDamaged)

// catchBadPage turns bbolt's panic at a bad page into an error.
func catchBadPage(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: a page cannot be read (%v)", errBadPage, cause)
		}
	}()
	return read()
}

// isSystemError reports whether an error says nothing of the file's content.
func isSystemError(err error) bool {
	_, ofPath := errors.AsType[*fs.PathError](err)
	_, ofCall := errors.AsType[syscall.Errno](err)
	return ofPath || ofCall
}
