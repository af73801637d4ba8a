//go:build unix

package bolt

import (
	"os"
	"path/filepath"
	"syscall"
)

// inheritOwner gives a file that root has made to its directory's owner, who runs the daemon.
func inheritOwner(path string) error {
	dir, err := os.Stat(filepath.Dir(path))
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := dir.Sys().(*syscall.Stat_t)
	return os.Chown(path, int(owner.Uid), int(owner.Gid))
}
