//go:build unix

package upgrade

import (
	"cmp"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Signals are those that ask for an upgrade.
var Signals = []os.Signal{syscall.SIGUSR2}

func socketPair() (ours, theirs *os.File, _ error) {
	syscall.ForkLock.RLock() // so that no worker is started with them open
	defer syscall.ForkLock.RUnlock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	unix.CloseOnExec(pair[0])
	unix.CloseOnExec(pair[1])
	return os.NewFile(uintptr(pair[0]), "successor"), os.NewFile(uintptr(pair[1]), "predecessor"), nil
}

// duplicate is not the socket's own File method, whose file would make the socket block when a process is given it.
func duplicate(socket syscall.Conn) (*os.File, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	var copyErr error
	err = raw.Control(func(fd uintptr) { copied, copyErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err := cmp.Or(err, copyErr); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), "inherited"), nil
}
