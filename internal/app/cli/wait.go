package cli

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/xpc"
)

// waitFlags are those of the commands that wait for an answer.
type waitFlags struct {
	Timeout units.Duration `help:"Stop waiting after this long. The call goes on." placeholder:"DURATION"`
}

// context returns one that Ctrl-C and the timeout end.
func (w waitFlags) context(t *Terminal) (context.Context, context.CancelFunc) {
	ctx, stop := t.Interruptible()
	if w.Timeout.Duration == 0 {
		return ctx, stop
	}
	ctx, cancel := context.WithTimeout(ctx, w.Timeout.Duration)
	return ctx, func() {
		cancel()
		stop()
	}
}

// waitAndPrint shows progress while wait runs, and then prints the result.
func (c *connection) waitAndPrint(t *Terminal, e *remote.Endpoint, wait func(srgp.OnProgress, *xpc.Value) error) error {
	var result xpc.Value
	line := newProgressLine(t)
	err := wait(line.reporter(), &result)
	line.clear()
	if err != nil {
		return c.withAdvice(e, err)
	}
	return c.print(t, result)
}

// withAdvice adds what to do next to the error of a call that is still pending, is unknown, or did not run.
func (c *connection) withAdvice(e *remote.Endpoint, err error) error {
	if failure, ok := errors.AsType[*srgp.Error](err); ok && errors.Is(err, srgp.ErrPending) {
		text := "Stopped waiting"
		if errors.Is(err, srgp.ErrUnreachable) || failure.Status != 0 {
			text += " (" + failure.Err.Error() + ")"
		}
		text += ". The call is not cancelled; for its answer, run"
		if len(e.Private) > 0 {
			text += ", with the same credentials"
		}
		return rewordedError{text + ":\n  " + c.pollCommandLine(e, failure.Reference), err}
	}
	switch {
	case errors.Is(err, srgp.ErrUnknown):
		const advice = "; find out at the service, and have an operator record that with srgpd resolve"
		return rewordedError{err.Error() + advice, err}
	case !errors.Is(err, srgp.ErrNotRun) || errors.Is(err, srgp.ErrNotSent):
		return err
	case freesReference.MatchString(err.Error()):
		return rewordedError{err.Error() + "; its Reference is free for a new try", err}
	}
	return rewordedError{err.Error() + "; its Reference keeps this answer, so a new try needs another", err}
}

// freesReference finds the causes of a call that [call.Record.MayTryAgain].
var freesReference = regexp.MustCompile(`^the call did not run: (the backend answered HTTP (401|407|429)|its answer was lost)`)

// pollCommandLine is the line that fetches a call's answer later. It holds no secret.
func (c *connection) pollCommandLine(e *remote.Endpoint, reference string) string {
	words := []string{"srgp", "poll"}
	addFile := func(flag, path string) {
		if path != "" {
			words = append(words, flag, shellQuote(path))
		}
	}
	if strings.HasPrefix(c.Key, "@") {
		addFile("--key", c.Key)
	}
	addFile("--ca", c.CA)
	addFile("--cert", c.Cert)
	addFile("--cert-key", c.CertKey)
	if strings.HasPrefix(reference, "-") {
		words = append(words, "--")
	}
	words = append(words, shellQuote(e.URL.String()), shellQuote(reference))
	return strings.Join(words, " ")
}

var shellWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellQuote(word string) string {
	if shellWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
