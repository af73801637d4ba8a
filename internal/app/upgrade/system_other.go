//go:build !unix

package upgrade

import (
	"errors"
	"os"
	"syscall"
)

// Signals is empty, since this system cannot pass a listener on.
var Signals []os.Signal

func socketPair() (ours, theirs *os.File, _ error) { return nil, nil, errors.ErrUnsupported }

func duplicate(syscall.Conn) (*os.File, error) { return nil, errors.ErrUnsupported }
