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
)

const (
	fileName = "calls.db"
	// formatVersion changes whenever an older build could misread the file.
	formatVersion = 1
	// lockPatience covers a predecessor that was killed and is not quite gone.
	lockPatience = time.Second
)

// openFile opens the database and passes it to load. It changes nothing in a
// store that exists, so a full disk does not stop a start, and a file that is
// refused stays as it was.
func openFile(dir string, load func(*bbolt.DB) error) (db *bbolt.DB, err error) {
	path := filepath.Join(dir, fileName)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(filepath.Join(dir, journalName)); err == nil {
			return nil, fmt.Errorf("%s is missing, though %s is there: bring it back, or move that aside too and use srgpd restore", path, journalName)
		}
		err = create(dir, path)
		if err == nil {
			info, err = os.Stat(path)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a store in %s: %w", dir, err)
	}
	damaged := func(cause any) error {
		return fmt.Errorf("%s is damaged, or is not a store (%v); it has not been changed. Move it aside and use srgpd restore, since an empty store would let old References run again", path, cause)
	}
	if info.Size() == 0 {
		return nil, damaged("it is empty")
	}

	// bbolt panics on a bad page, and reading past the end of a cut file faults.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(cause)
		}
		if err != nil && db != nil {
			_ = db.Close() // nothing was written, and err says what matters
		}
	}()
	o := options()
	db, err = bbolt.Open(path, 0o600, o)
	if errors.Is(err, syscall.ENOMEM) { // under a limit on address space
		o.InitialMmapSize = 0
		db, err = bbolt.Open(path, 0o600, o)
	}
	if isSystems(err) {
		return nil, fmt.Errorf("cannot open the store: %w", err)
	}
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%w %s: stop it first, or use another directory", store.ErrInUse, dir)
	case err != nil:
		return nil, damaged(err)
	}
	if now, err := os.Stat(path); err != nil || !os.SameFile(info, now) {
		return db, fmt.Errorf("%s was replaced while this srgpd waited for it: start again", path)
	}
	// A predecessor may have died between writing a transaction and syncing it.
	if err := db.Sync(); err != nil {
		return db, fmt.Errorf("cannot sync %s: %w", path, err)
	}
	err = db.View(func(tx *bbolt.Tx) error {
		version, err := versionOf(tx)
		info, _ = os.Stat(path)
		if err == nil && info != nil && info.Size() < tx.Size() {
			err = errors.New("its end is missing")
		}
		if version > formatVersion {
			return fmt.Errorf("%s has format %d, and this srgpd reads formats up to %d: use a newer srgpd", path, version, formatVersion)
		}
		if err != nil {
			return damaged(err)
		}
		return nil
	})
	if err != nil {
		return db, err
	}
	if err := load(db); err != nil {
		if isSystems(err) {
			return db, fmt.Errorf("cannot open the store: %w", err)
		}
		return db, damaged(err)
	}
	return db, nil
}

func options() *bbolt.Options {
	o := &bbolt.Options{Timeout: lockPatience, FreelistType: bbolt.FreelistMapType, NoStatistics: true}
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
	secret := make([]byte, 32)
	rand.Read(secret)
	meta := tx.Bucket(metaBucket)
	return errors.Join(meta.Put(versionKey, []byte(strconv.Itoa(formatVersion))), meta.Put(secretKey, secret))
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

var errDamaged = errors.New("a page of " + fileName + " is damaged, and its calls cannot be read: restore a backup")

// unlessDamaged turns bbolt's panic at a bad page into an error.
func unlessDamaged(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", errDamaged, cause)
		}
	}()
	return read()
}

// isSystems reports whether an error says nothing of the file's content.
func isSystems(err error) bool {
	_, ofPath := errors.AsType[*fs.PathError](err)
	_, ofCall := errors.AsType[syscall.Errno](err)
	return ofPath || ofCall
}
