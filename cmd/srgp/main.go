// Command srgp calls methods over SRGP, and works with its messages.
package main

import (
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
	columns, _, err := term.GetSize(int(f.Fd()))
	if err != nil || columns <= 0 {
		return 80
	}
	return columns
}

func interruptible() (context.Context, context.CancelFunc) {
	return signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
}

func main() {
	terminal := &cli.Terminal{
		In:            os.Stdin,
		Out:           os.Stdout,
		Err:           os.Stderr,
		OutWidth:      width(os.Stdout),
		ErrWidth:      width(os.Stderr),
		Interruptible: interruptible,
	}
	os.Exit(cli.Main(os.Args[1:], terminal))
}
