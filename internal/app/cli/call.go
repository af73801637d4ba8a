package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/xpc"
)

type callCommand struct {
	Connection connection `embed:""`
	Method     string     `arg:"" help:"The method's name."`
	Args       []string   `arg:"" help:"${callArgs}" name:"arg" optional:""`
	Reference  *string    `help:"${callReference}" placeholder:"NAME" short:"r"`
	Token      string     `env:"SRGP_TOKEN" help:"${callToken}" placeholder:"TOKEN"`
	NotBefore  string     `help:"Start the call after this long, as in 10m, or at this local time." placeholder:"WHEN"`
	OrderKey   *string    `help:"Run after the earlier calls that have this key, and before later ones." placeholder:"KEY"`
	Dialect    string     `help:"${callDialect}" placeholder:"NAME"`
	Named      bool       `help:"${callNamed}"`
	Async      bool       `help:"Print the Reference once the server has the call, and do not wait."`
	Wait       waitFlags  `embed:""`
}

func (c *callCommand) Run(t *Terminal) error {
	options, err := c.options()
	if err != nil {
		return err
	}
	params, err := c.params(t)
	if err != nil {
		return err
	}
	ctx, cancel := c.Wait.context(t)
	defer cancel()
	server, err := c.Connection.detect(ctx, t)
	if err != nil {
		return err
	}
	if server.bare != nil {
		return c.callBare(ctx, t, server.bare, params)
	}

	if c.Named {
		return usagef("--named is for a bare JSON-RPC server: give an endpoint its arguments in order")
	}

	client, err := c.Connection.client(server, c.Token)
	if err != nil {
		return err
	}
	if c.Token == wire.NewToken {
		defer printToken(t, client)
	}
	args := options // the client takes options and parameters in one list
	for _, param := range params {
		args = append(args, param)
	}
	if c.Async {
		pending, err := client.Start(ctx, c.Method, args...)
		if err != nil {
			return c.Connection.withAdvice(server.endpoint, err)
		}
		_, err = fmt.Fprintln(t.Out, pending.Reference())
		return err
	}
	return c.Connection.waitAndPrint(t, server.endpoint, func(progress srgp.OnProgress, result *xpc.Value) error {
		return client.Call(ctx, c.Method, result, append(args, progress)...)
	})
}

func printToken(t *Terminal, client *srgp.Client) {
	if token := client.Token(); token != "" {
		fmt.Fprintln(t.Err, "export SRGP_TOKEN="+shellQuote(token))
	}
}

func (c *callCommand) params(t *Terminal) ([]xpc.Value, error) {
	var params []xpc.Value
	if c.Named {
		named, err := c.namedParams(t)
		return append(params, named), err
	}
	for i, typed := range c.Args {
		value, err := t.argument(typed)
		if err != nil {
			return nil, usagef("argument %d: %w", i+1, err)
		}
		params = append(params, value)
	}
	return params, nil
}

func (c *callCommand) namedParams(t *Terminal) (xpc.Map, error) {
	named := xpc.Map{}
	for i, arg := range c.Args {
		name, typed, hasName := strings.Cut(arg, "=")
		if !hasName || name == "" || named.Get(name) != nil {
			return nil, usagef("argument %d: with --named, each is NAME=VALUE, and has a name of its own", i+1)
		}
		value, err := t.argument(typed)
		if err != nil {
			return nil, usagef("argument %d: %w", i+1, err)
		}
		named = append(named, xpc.Member{Key: name, Value: value})
	}
	return named, nil
}

func (c *callCommand) options() ([]any, error) {
	var options []any
	if c.Reference != nil {
		if err := wire.CheckReference(*c.Reference); err != nil {
			return nil, usagef("--reference: %w", err)
		}
		options = append(options, srgp.Reference(*c.Reference))
	}
	if c.OrderKey != nil {
		if err := wire.CheckOrderKey(*c.OrderKey); err != nil {
			return nil, usagef("--order-key: %w", err)
		}
		options = append(options, srgp.OrderKey(*c.OrderKey))
	}
	if c.NotBefore != "" {
		at, err := parseNotBefore(c.NotBefore)
		if err != nil {
			return nil, usagef("--not-before: %w", err)
		}
		options = append(options, srgp.NotBefore(at))
	}
	return options, nil
}

// parseNotBefore reads a local time, or a delay from now.
func parseNotBefore(text string) (time.Time, error) {
	at, err := parseTime(text, time.Local)
	if err == nil {
		return at, nil
	}
	var delay units.Duration
	if delay.UnmarshalText([]byte(text)) != nil {
		return time.Time{}, fmt.Errorf("%w, or a duration such as 10m", err)
	}
	return time.Now().Add(delay.Duration), nil
}
