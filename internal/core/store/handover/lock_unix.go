//go:build unix

package handover

import (
	"os"

	"golang.org/x/sys/unix"
)

// lock fails at once if another has the file locked.
func lock(file *os.File) error { return unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB) }
