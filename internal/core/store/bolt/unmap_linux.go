package bolt

import (
	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// unmapPages takes the pages that have been read out of this process's resident memory, where
// large bodies would pile up. The map is of a file and is never written, so they stay in the system's cache.
func unmapPages(tx *bbolt.Tx) {
	info := tx.DB().Info()
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, info.Data, uintptr(tx.Size()), unix.MADV_DONTNEED) // it is only advice
}
