package srgp

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// Fault is the error of a method that ran and failed.
type Fault = xpc.Fault

// An [*Error] matches these with errors.Is.
var (
	// ErrUnknown says that the call may have run. Do not make it again under
	// another Reference without finding out.
	//
	// A function of package server or worker returns an error that wraps this when it
	// cannot tell whether its work was done. Its call then ends unknown, not with a fault.
	ErrUnknown = wire.ErrUnknown
	// ErrPending comes with ErrUnknown when it was the client that stopped
	// waiting. The same Reference can still fetch the answer.
	ErrPending = errors.New("the call may be under way")
	// ErrNotRun says that the call has not run, and will not.
	ErrNotRun = errors.New("the call did not run")
	// ErrNotSent says that the server refused the call, or never got it. ErrNotRun
	// comes with it unless you chose the Reference, which may have run earlier.
	ErrNotSent = errors.New("the call was not accepted")
	// ErrUnreachable comes with ErrNotSent or ErrPending when the client gave up
	// on getting an answer from the server.
	ErrUnreachable = errors.New("the server cannot be reached")
	// ErrNoResult says that the call ran, and that its result has expired, cannot
	// be read, or does not fit the variable that was given.
	ErrNoResult = errors.New("the call ran, and its result cannot be had")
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
