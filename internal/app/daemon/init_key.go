package daemon

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// makeKeyFile returns the full path of a file that has an encryption key. One that is there may be a store's, so it is kept.
func makeKeyFile(name string, progress io.Writer) (string, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return "", err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		fmt.Fprintf(progress, "Using the encryption key in %s.\n", path)
		return path, nil
	}
	if err != nil {
		return "", fmt.Errorf("cannot save an encryption key: %w; name another place with --key-file", err)
	}
	_, err = fmt.Fprintln(file, keyring.NewSecret())
	if err := errors.Join(err, file.Sync(), file.Close(), bolt.SyncDir(filepath.Dir(path))); err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	fmt.Fprintf(progress, "Made an encryption key in %s. Keep a copy: the store and its backups need it.\n", path)
	return path, nil
}
