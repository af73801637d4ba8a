//go:build unix

package workers

import (
	"os"
	"syscall"
)

// ownGroup keeps Ctrl-C from a worker while the daemon drains, and lets its children be ended with it.
func ownGroup() *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(attributes)
	return attributes
}

func killGroup(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) } // it is often empty
