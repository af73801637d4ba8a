package srgp

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/xpc"
)

// Fault is the error of a method that ran and failed.
type Fault = xpc.Fault

// An [*Error] matches these with errors.Is.
var (
	// ErrUnknown says that the call may have run. Do not make it again under
	// another Reference without finding out.
	ErrUnknown = errors.New("the outcome is unknown")
	// ErrPending comes with ErrUnknown when it was the client that stopped
	// waiting. The same Reference can still fetch the answer.
	ErrPending = errors.New("the call may be under way")
	// ErrNotRun says that the call was refused, cancelled or never sent. If you
	// chose the Reference, a refusal says nothing of an earlier call that had it.
	ErrNotRun = errors.New("the call did not run")
	// ErrUnreachable comes with ErrNotRun or ErrPending when the client gave up
	// on getting an answer from the server.
	ErrUnreachable = errors.New("the server cannot be reached")
	// ErrExpired says that the call ran, and that its result is no longer kept.
	ErrExpired = errors.New("the result has expired")
)

// Error is why a call gave neither a result nor a [Fault].
type Error struct {
	Reference string
	// Status is the HTTP status of a request that the server refused, or 0.
	Status int
	// Err is the cause, such as the context's error.
	Err error

	kinds []error
}

func (e *Error) Error() string {
	if errors.Is(e, ErrPending) {
		return fmt.Sprintf("stopped waiting for the call %s, which may be under way: %v", e.Reference, e.Err)
	}
	return e.Err.Error()
}

// Unwrap returns the cause, and those of this package's errors that apply.
func (e *Error) Unwrap() []error { return append([]error{e.Err}, e.kinds...) }
