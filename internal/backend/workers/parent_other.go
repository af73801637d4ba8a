//go:build unix && !linux

package workers

import "syscall"

// dieWithParent has no means here, so a worker must exit when its input ends.
func dieWithParent(*syscall.SysProcAttr) {}
