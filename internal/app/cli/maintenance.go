package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/audit"
)

// endpointOrder is what pause and resume share.
type endpointOrder struct {
	Path    string       `arg:"" help:"The endpoint, such as /odoo."`
	Note    string       `help:"Say why, for the audit log." placeholder:"TEXT"`
	Gateway gatewayFlags `embed:""`
}

func (o *endpointOrder) send(t *Terminal, action string) error {
	o.Path = "/" + strings.Trim(o.Path, "/")
	body, _ := json.Marshal(map[string]string{"action": action, "note": o.Note}) // which has only texts
	_, err := o.Gateway.ask(t, http.MethodPost, (&url.URL{Path: "/_/endpoints" + o.Path}).EscapedPath(), body, new(any))
	return err
}

// PauseCommand is srgpd pause.
type PauseCommand struct {
	Order  endpointOrder `embed:""`
	NoWait bool          `help:"Do not wait for the calls that are running."`
}

// Run pauses the endpoint, and returns when its backend is idle.
func (c *PauseCommand) Run(t *Terminal) error {
	if err := c.Order.send(t, "pause"); err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "%s is paused, and its calls will queue.\n", c.Order.Path)
	type endpoint struct {
		Path    string
		Running int
	}
	for told := 0; !c.NoWait; time.Sleep(100 * time.Millisecond) {
		var status struct{ Endpoints []endpoint }
		if _, err := c.Order.Gateway.ask(t, http.MethodGet, "/_/endpoints", nil, &status); err != nil {
			return err
		}
		i := slices.IndexFunc(status.Endpoints, func(e endpoint) bool { return e.Path == c.Order.Path && e.Running > 0 })
		if i < 0 {
			_, err := fmt.Fprintln(t.Out, "None is running.")
			return err
		}
		if running := status.Endpoints[i].Running; running != told {
			told = running
			fmt.Fprintf(t.Err, "Waiting for running calls: %d.\n", running)
		}
	}
	return nil
}

// ResumeCommand is srgpd resume.
type ResumeCommand struct {
	Order endpointOrder `embed:""`
}

// Run ends a pause.
func (c *ResumeCommand) Run(t *Terminal) error {
	if err := c.Order.send(t, "resume"); err != nil {
		return err
	}
	_, err := fmt.Fprintf(t.Out, "%s is taking calls.\n", c.Order.Path)
	return err
}

// AuditCommand is srgpd audit.
type AuditCommand struct {
	JSON    bool         `help:"Print a line of JSON for each."`
	Gateway gatewayFlags `embed:""`
}

// Run prints the audit log, oldest first.
func (c *AuditCommand) Run(t *Terminal) error {
	var entries []audit.Entry
	if _, err := c.Gateway.ask(t, http.MethodGet, "/_/audit", nil, &entries); err != nil {
		return err
	}
	var rows [][]string
	for _, e := range entries {
		if !c.JSON {
			rows = append(rows, []string{
				e.At.Local().Format(time.DateTime), cmp.Or(e.By, e.From, "-"), e.Action, cmp.Or(e.Endpoint, "-"), cmp.Or(e.Client, "-"), cmp.Or(e.Reference, "-"), e.Note,
			})
		} else if err := json.NewEncoder(t.Out).Encode(e); err != nil {
			return err
		}
	}
	if c.JSON {
		return nil
	}
	return t.table("WHEN\tWHO\tACTION\tENDPOINT\tCLIENT\tREFERENCE\tNOTE", rows)
}
