package cli

import (
	"cmp"
	"encoding/json"

	"github.com/srgpd/srgpd/internal/core/audit"
)

// AuditCommand is srgpd audit.
type AuditCommand struct {
	JSON    bool         `help:"Print a line of JSON for each."`
	Gateway gatewayFlags `embed:""`
}

// Run prints the audit log, oldest first.
func (c *AuditCommand) Run(t *Terminal) error {
	var entries []audit.Entry
	if err := c.Gateway.get(t, "/_/audit", &entries); err != nil {
		return err
	}
	if c.JSON {
		encoder := json.NewEncoder(t.Out)
		for _, e := range entries {
			if err := encoder.Encode(e); err != nil {
				return err
			}
		}
		return nil
	}
	var rows [][]string
	for _, e := range entries {
		who := cmp.Or(e.By, e.From)
		row := []string{localTime(e.At), orDash(who), e.Action, orDash(e.Endpoint), orDash(e.Client), orDash(e.Reference), e.Note}
		rows = append(rows, row)
	}
	return t.table("WHEN\tWHO\tACTION\tENDPOINT\tCLIENT\tREFERENCE\tNOTE", rows)
}
