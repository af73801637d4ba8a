package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/srgp"
)

// The exit codes.
const (
	exitOK           = 0
	exitFailed       = 1
	exitUsage        = 2
	exitFault        = 3
	exitUnknown      = 4
	exitNoConnection = 5
	exitNotRun       = 6
	exitPending      = 7
	exitNoResult     = 8
	exitInterrupted  = 130
)

// exitError is a failure that has its own exit code.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// rewordedError has another error's exit code, and a text of its own.
type rewordedError struct {
	text  string
	cause error
}

func (e rewordedError) Error() string { return e.text }
func (e rewordedError) Unwrap() error { return e.cause }

func exitCode(err error) int {
	coded, isCoded := errors.AsType[exitError](err)
	_, isFault := errors.AsType[*srgp.Fault](err)
	failure, _ := errors.AsType[*srgp.Error](err)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	case isCoded:
		return coded.code
	case isFault:
		return exitFault
	case errors.Is(err, srgp.ErrPending):
		return exitPending
	case errors.Is(err, srgp.ErrUnknown):
		return exitUnknown
	case errors.Is(err, srgp.ErrUnreachable) && failure.Status == 0:
		return exitNoConnection
	case errors.Is(err, srgp.ErrNotRun), errors.Is(err, srgp.ErrNotSent):
		return exitNotRun
	case errors.Is(err, srgp.ErrNoResult):
		return exitNoResult
	}
	return exitFailed
}
