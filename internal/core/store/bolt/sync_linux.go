package bolt

import (
	"os"
	"syscall"
)

// syncData does not wait for the file's times to be written.
func syncData(f *os.File) error { return syscall.Fdatasync(int(f.Fd())) }

// claimBlocks gives a range of a file its blocks on the disk.
func claimBlocks(f *os.File, from, to int64) error {
	const keepSize = 1 // FALLOC_FL_KEEP_SIZE
	err := syscall.Fallocate(int(f.Fd()), keepSize, from, to-from)
	if err != nil && !isDiskFull(err) {
		return writeZeros(f, from, to)
	}
	return err
}
