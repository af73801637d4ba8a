// Package cli is the srgp command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/srgpd/srgpd/internal/base/version"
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

const about = `Calls methods over SRGP, and works with its messages.

Exit codes: 0 success, 1 another failure, 2 bad usage, 3 a fault, 4 the outcome is unknown, 5 no connection, 6 nothing was run, 7 the call has not ended, 8 it ran but its result cannot be had, 130 interrupted.`

// Terminal is where a command reads and writes.
type Terminal struct {
	In       io.Reader
	Out, Err io.Writer
	// OutWidth and ErrWidth are the columns of a screen, or 0 for a pipe or a file.
	OutWidth, ErrWidth int
	// Interruptible returns a context that Ctrl-C ends. Until it is called, Ctrl-C
	// ends the process.
	Interruptible func() (context.Context, context.CancelFunc)
}

type commands struct {
	Call       callCommand       `cmd:"" help:"Call a method once, and wait for its answer."`
	Poll       pollCommand       `cmd:"" help:"Wait for the answer of a call that was made earlier."`
	Describe   describeCommand   `cmd:"" help:"List an endpoint's methods."`
	Watch      watchCommand      `cmd:"" help:"Follow a live resource: a view, a call, or an endpoint's calls."`
	Batch      batchCommand      `cmd:"" help:"Send many requests, and follow their links, in one round trip."`
	Validate   validateCommand   `cmd:"" help:"Check messages and service descriptions."`
	Convert    convertCommand    `cmd:"" help:"Rewrite a message as XPC, XML-RPC or JSON."`
	Completion completionCommand `cmd:"" help:"Print a completion script, as in: source <(srgp completion bash)"`
	Complete   completeCommand   `cmd:"" hidden:"" name:"__complete" passthrough:""`
	Version    kong.VersionFlag  `help:"Print the version."`
}

// exitError is a failure that has its own exit code.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// Main runs the command, and returns its exit code.
// --help and --version exit the process themselves.
func Main(args []string, t *Terminal) int {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parser := kong.Must(&commands{}, kong.Name("srgp"), kong.Description(about), kong.BindTo(context.Background(), (*context.Context)(nil)),
		kong.Vars{"version": "srgp " + version.String()}, kong.Writers(t.Out, t.Err), kong.ConfigureHelp(kong.HelpOptions{Compact: true}))
	command, err := parser.Parse(shieldNegatives(args))
	if err != nil {
		fmt.Fprintf(t.Err, "srgp: %v (see srgp --help)\n", err)
		return exitUsage
	}
	err = command.Run(t)
	if err != nil {
		fmt.Fprintln(t.Err, printable(err.Error()))
	}
	return exitCode(err)
}

var negative = regexp.MustCompile(`^-\d+(\.\d+)?([eE][+-]?\d+)?$`)

// shieldNegatives keeps a call's negative numbers from being read as flags.
func shieldNegatives(args []string) []string {
	args = slices.Clone(args)
	for i, arg := range args {
		if args[0] == "call" && negative.MatchString(arg) {
			args[i] = " " + arg
		}
	}
	return args
}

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
