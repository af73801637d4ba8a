package bolt

import (
	"os"
	"syscall"
)

// syncData does not wait for the file's times to be written.
func syncData(f *os.File) error { return syscall.Fdatasync(int(f.Fd())) }
