package cli

import (
	"errors"

	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/xpc"
)

type pollCommand struct {
	Connection connection `embed:""`
	Reference  string     `arg:"" help:"The call's Reference."`
	Wait       waitFlags  `embed:""`
}

func (c *pollCommand) Run(t *Terminal) error {
	if err := wire.CheckReference(c.Reference); err != nil {
		return usagef("%w", err)
	}
	ctx, cancel := c.Wait.context(t)
	defer cancel()
	server, err := c.Connection.detect(ctx, t)
	if err != nil {
		return err
	}
	if server.bare != nil {
		return errBare("poll")
	}
	client, err := c.Connection.client(server, "")
	if err != nil {
		return err
	}
	return c.Connection.waitAndPrint(t, server.endpoint, func(progress srgp.OnProgress, result *xpc.Value) error {
		err := client.Resume(c.Reference, progress).Wait(ctx, result)
		if refusal, ok := errors.AsType[*srgp.Error](err); ok && refusal.Status/100 == 4 {
			return refusal.Err // the POLL was refused, which says nothing of whether the call ran
		}
		return err
	})
}
