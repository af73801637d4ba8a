package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// ShowCommand is srgpd show.
type ShowCommand struct {
	Reference string       `arg:"" help:"The call's Reference."`
	Filter    callFilter   `embed:""`
	Gateway   gatewayFlags `embed:""`
}

// Run prints the call's request in the JSON form.
func (c *ShowCommand) Run(t *Terminal) error {
	found, err := c.Gateway.findCall(t, c.Reference, callSearch{Filter: c.Filter})
	if err != nil {
		return err
	}
	var request json.RawMessage
	if err := c.Gateway.get(t, "/_/calls/"+found.ID+"/request", &request); err != nil {
		return err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, request, "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(t.Out, printable(indented.String()))
	return err
}
