// Command srgp works with SRGP gateways and their messages.
package main

import (
	"os"
	_ "time/tzdata" // a container may have no zone files

	"github.com/srgpd/srgpd/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], &cli.Terminal{In: os.Stdin, Out: os.Stdout, Err: os.Stderr}))
}
