// Package cli is the srgp command.
package cli

import (
	"fmt"
	"io"

	"github.com/alecthomas/kong"

	"github.com/srgpd/srgpd/internal/version"
)

// The exit codes.
const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

// Terminal is where a command reads and writes.
type Terminal struct {
	In       io.Reader
	Out, Err io.Writer
}

type commands struct {
	Validate validateCommand  `cmd:"" help:"Check messages and service descriptions."`
	Convert  convertCommand   `cmd:"" help:"Rewrite a message as XPC, XML-RPC or JSON."`
	Version  kong.VersionFlag `help:"Print the version."`
}

// Main runs the command, and returns its exit code. --help and --version exit
// the process themselves.
func Main(args []string, t *Terminal) int {
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parser := kong.Must(&commands{}, kong.Name("srgp"), kong.Description("Tools for SRGP gateways and their messages."),
		kong.Vars{"version": "srgp " + version.String()}, kong.Writers(t.Out, t.Err))
	command, err := parser.Parse(args)
	if err != nil {
		fmt.Fprintf(t.Err, "srgp: %v (see srgp --help)\n", err)
		return exitUsage
	}
	if err := command.Run(t); err != nil {
		fmt.Fprintln(t.Err, err)
		return exitFailed
	}
	return exitOK
}
