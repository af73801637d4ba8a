package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/xpc"
)

// waiting is the flags of the commands that wait for an answer.
type waiting struct {
	Timeout units.Duration `help:"Stop waiting after this long. The call goes on." placeholder:"DURATION"`
}

// begin returns the context of the wait, which Ctrl-C and the timeout end.
func (w waiting) begin(t *Terminal) (context.Context, context.CancelFunc) {
	ctx, stop := t.Interruptible()
	if w.Timeout.Duration == 0 {
		return ctx, stop
	}
	ctx, cancel := context.WithTimeout(ctx, w.Timeout.Duration)
	return ctx, func() { cancel(); stop() }
}

type callCommand struct {
	Connection connection `embed:""`
	Method     string     `arg:"" help:"The method's name."`
	Args       []string   `arg:"" help:"Each is JSON if it can be, and else a string. @FILE is a file's content. To force a type, write string:, int:, float:, bool:, date:, binary:, base64: or json: first." name:"arg" optional:""`
	Reference  *string    `help:"Name the call, so that running this command again does not run the call again." placeholder:"NAME" short:"r"`
	Token      string     `env:"SRGP_TOKEN" help:"Call in this session. \"new\" starts one, and prints its Token." placeholder:"TOKEN"`
	NotBefore  string     `help:"Start the call after this long, as in 10m, or at this local time." placeholder:"WHEN"`
	Dialect    string     `help:"For a bare XML-RPC server, its kind, if that cannot be told from its methods." placeholder:"NAME"`
	Async      bool       `help:"Print the Reference once the server has the call, and do not wait."`
	Waiting    waiting    `embed:""`
}

func (c *callCommand) Run(t *Terminal) error {
	args, err := c.options()
	if err != nil {
		return err
	}
	var params []xpc.Value
	for i, typed := range c.Args {
		value, err := t.argument(typed)
		if err != nil {
			return usagef("argument %d: %w", i+1, err)
		}
		args = append(args, value)
		params = append(params, value)
	}
	ctx, cancel := c.Waiting.begin(t)
	defer cancel()
	peer, err := c.Connection.meet(ctx, t)
	if err != nil {
		return err
	} else if peer.bare != nil {
		return c.callBare(ctx, t, peer.bare, params)
	}
	e := peer.endpoint
	client, err := c.Connection.client(e, peer.json, c.Token)
	if err != nil {
		return err
	}
	if c.Token == wire.NewToken {
		defer func() {
			if token := client.Token(); token != "" {
				fmt.Fprintln(t.Err, "export SRGP_TOKEN="+shellQuote(token))
			}
		}()
	}
	if c.Async {
		pending, err := client.Start(ctx, c.Method, args...)
		if err == nil {
			_, err = fmt.Fprintln(t.Out, pending.Reference())
		}
		return c.Connection.withResume(e, err)
	}
	return c.Connection.collect(t, e, func(progress srgp.OnProgress, result *xpc.Value) error {
		return client.Call(ctx, c.Method, result, append(args, progress)...)
	})
}

func (c *callCommand) options() (options []any, err error) {
	if c.Reference != nil {
		if err := wire.CheckReference(*c.Reference); err != nil {
			return nil, usagef("--reference: %w", err)
		}
		options = append(options, srgp.Reference(*c.Reference))
	}
	if c.NotBefore == "" {
		return options, nil
	}
	var delay units.Duration
	at, err := parseTime(c.NotBefore, time.Local)
	if err != nil {
		if delay.UnmarshalText([]byte(c.NotBefore)) != nil {
			return nil, usagef("--not-before: %w, or a duration such as 10m", err)
		}
		at = time.Now().Add(delay.Duration)
	}
	return append(options, srgp.NotBefore(at)), nil
}

type pollCommand struct {
	Connection connection `embed:""`
	Reference  string     `arg:"" help:"The call's Reference."`
	Waiting    waiting    `embed:""`
}

func (c *pollCommand) Run(t *Terminal) error {
	if err := wire.CheckReference(c.Reference); err != nil {
		return usagef("%w", err)
	}
	ctx, cancel := c.Waiting.begin(t)
	defer cancel()
	peer, err := c.Connection.meet(ctx, t)
	if err != nil {
		return err
	} else if peer.bare != nil {
		return errBare("poll")
	}
	client, err := c.Connection.client(peer.endpoint, peer.json, "")
	if err != nil {
		return err
	}
	return c.Connection.collect(t, peer.endpoint, func(progress srgp.OnProgress, result *xpc.Value) error {
		err := client.Resume(c.Reference, progress).Wait(ctx, result)
		if refusal, ok := errors.AsType[*srgp.Error](err); ok && refusal.Status/100 == 4 {
			return refusal.Err // it is the question that was refused, whatever became of the call
		}
		return err
	})
}

// collect shows progress while wait runs, and then prints the result.
func (c *connection) collect(t *Terminal, e *remote.Endpoint, wait func(srgp.OnProgress, *xpc.Value) error) error {
	var result xpc.Value
	line := newProgressLine(t)
	err := wait(line.reporter(), &result)
	line.clear()
	if err != nil {
		return c.withResume(e, err)
	}
	return c.print(t, result)
}

func (c *connection) withResume(e *remote.Endpoint, err error) error {
	if failure, ok := errors.AsType[*srgp.Error](err); ok && errors.Is(err, srgp.ErrPending) {
		cause := ""
		how := ""
		if len(e.Private) > 0 {
			how = ", with the same credentials"
		}
		if errors.Is(err, srgp.ErrUnreachable) || failure.Status != 0 {
			cause = " (" + failure.Err.Error() + ")"
		}
		return worded{fmt.Sprintf("Stopped waiting%s. The call is not cancelled; for its answer, run%s:\n  %s", cause, how, c.resumeCommand(e, failure.Reference)), err}
	}
	if errors.Is(err, srgp.ErrNotRun) && !errors.Is(err, srgp.ErrNotSent) {
		return worded{err.Error() + "; its Reference keeps this answer, so a new try needs another", err}
	}
	return err
}

// worded is an error in other words.
type worded struct {
	text  string
	cause error
}

func (w worded) Error() string { return w.text }
func (w worded) Unwrap() error { return w.cause }
