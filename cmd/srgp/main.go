// Command srgp calls methods over SRGP, and works with its messages.
package main

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"syscall"
	_ "time/tzdata" // a container may have no zone files

	"golang.org/x/term"

	"github.com/srgpd/srgpd/internal/app/cli"
)

// width returns the columns of a screen, or 0 if f is not one.
func width(f *os.File) int {
	if !term.IsTerminal(int(f.Fd())) {
		return 0
	}
	columns, _, _ := term.GetSize(int(f.Fd()))
	return cmp.Or(max(columns, 0), 80)
}

func main() {
	os.Exit(cli.Main(os.Args[1:], &cli.Terminal{
		In: os.Stdin, Out: os.Stdout, Err: os.Stderr, OutWidth: width(os.Stdout), ErrWidth: width(os.Stderr),
		Interruptible: func() (context.Context, context.CancelFunc) {
			return signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		},
	}))
}
