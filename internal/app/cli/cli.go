// Package cli is the srgp command, and those of srgpd's commands that talk to a running daemon.
package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/srgpd/srgpd/internal/base/version"
)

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

// read returns a file's content, or the standard input's for "-".
func (t *Terminal) read(name string) ([]byte, error) {
	if name == "-" {
		return io.ReadAll(t.In)
	}
	return os.ReadFile(name)
}

type commands struct {
	Call       callCommand       `cmd:"" help:"Call a method once, and wait for its answer."`
	Poll       pollCommand       `cmd:"" help:"Wait for the answer of a call that was made earlier."`
	Describe   describeCommand   `cmd:"" help:"List an endpoint's methods."`
	Watch      watchCommand      `cmd:"" help:"Follow a live resource: a view, a call, or an endpoint's calls."`
	Batch      batchCommand      `cmd:"" help:"Send many requests, and follow their links, in one round trip."`
	Validate   validateCommand   `cmd:"" help:"Check messages and service descriptions."`
	Convert    convertCommand    `cmd:"" help:"Rewrite a message as XPC, XML-RPC, JSON-RPC or JSON."`
	Completion completionCommand `cmd:"" help:"Print a completion script, as in: source <(srgp completion bash)"`
	Complete   completeCommand   `cmd:"" hidden:"" name:"__complete" passthrough:""`
	Version    kong.VersionFlag  `help:"Print the version."`
}

// Main runs the command, and returns its exit code.
// --help and --version exit the process themselves.
func Main(args []string, t *Terminal) int {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parser := kong.Must(&commands{},
		kong.Name("srgp"),
		kong.Description(about),
		kong.Vars{"version": "srgp " + version.String()},
		LongHelp(),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.Writers(t.Out, t.Err),
		kong.BindTo(context.Background(), (*context.Context)(nil)),
	)
	command, err := parser.Parse(escapeNegatives(args))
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

// escapeNegatives puts a space before a call's negative numbers, so that they are not read as flags.
func escapeNegatives(args []string) []string {
	args = slices.Clone(args)
	for i, arg := range args {
		if args[0] == "call" && negative.MatchString(arg) {
			args[i] = " " + arg
		}
	}
	return args
}
