//go:build unix

package worker

import (
	"cmp"
	"os"

	"golang.org/x/sys/unix"
)

// takeStdio moves the pipes to descriptors that nothing else knows of: not C code,
// a child, or a logger that was given os.Stdout earlier.
func takeStdio() (stdio, error) {
	in, inErr := unix.FcntlInt(0, unix.F_DUPFD_CLOEXEC, 3)
	out, outErr := unix.FcntlInt(1, unix.F_DUPFD_CLOEXEC, 3)
	nothing, err := os.Open(os.DevNull)
	err = cmp.Or(inErr, outErr, err)
	if err != nil {
		return stdio{}, err
	}
	defer nothing.Close()
	return stdio{os.NewFile(uintptr(in), "gateway"), os.NewFile(uintptr(out), "gateway")}, cmp.Or(unix.Dup2(int(nothing.Fd()), 0), unix.Dup2(2, 1))
}
