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
	null, nullErr := os.Open(os.DevNull)
	if err := cmp.Or(inErr, outErr, nullErr); err != nil {
		return stdio{}, err
	}
	defer null.Close()
	pipes := stdio{os.NewFile(uintptr(in), "gateway"), os.NewFile(uintptr(out), "gateway")}
	stdinErr := unix.Dup2(int(null.Fd()), unix.Stdin)
	stdoutErr := unix.Dup2(unix.Stderr, unix.Stdout)
	return pipes, cmp.Or(stdinErr, stdoutErr)
}
