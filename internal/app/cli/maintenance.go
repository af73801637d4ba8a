package cli

import (
	"fmt"
	"net/url"
	"strings"
	"time"
)

// endpointFlags are what pause and resume share.
type endpointFlags struct {
	Path    string       `arg:"" help:"The endpoint, such as /odoo."`
	Note    string       `help:"Say why, for the audit log." placeholder:"TEXT"`
	Gateway gatewayFlags `embed:""`
}

func endpointPath(typed string) string { return "/" + strings.Trim(typed, "/") }

func (e *endpointFlags) path() string { return endpointPath(e.Path) }

func (e *endpointFlags) act(t *Terminal, name string) error {
	route := url.URL{Path: "/_/endpoints" + e.path()}
	return e.Gateway.post(t, route.EscapedPath(), action{Name: name, Note: e.Note}, new(any))
}

// running returns how many of the endpoint's calls are at its backend.
func (e *endpointFlags) running(t *Terminal) (int, error) {
	var status struct {
		Endpoints []struct {
			Path    string
			Running int
		}
	}
	if err := e.Gateway.get(t, "/_/endpoints", &status); err != nil {
		return 0, err
	}
	for _, endpoint := range status.Endpoints {
		if endpoint.Path == e.path() {
			return endpoint.Running, nil
		}
	}
	return 0, nil
}

// PauseCommand is srgpd pause.
type PauseCommand struct {
	Endpoint endpointFlags `embed:""`
	NoWait   bool          `help:"Do not wait for the calls that are running."`
}

// Run pauses the endpoint, and returns when its backend is idle.
func (c *PauseCommand) Run(t *Terminal) error {
	if err := c.Endpoint.act(t, "pause"); err != nil {
		return err
	}
	fmt.Fprintf(t.Out, "%s is paused, and its calls will queue.\n", c.Endpoint.path())
	if c.NoWait {
		return nil
	}
	return c.waitUntilIdle(t)
}

func (c *PauseCommand) waitUntilIdle(t *Terminal) error {
	reported := 0
	for {
		running, err := c.Endpoint.running(t)
		if err != nil {
			return err
		}
		if running == 0 {
			_, err := fmt.Fprintln(t.Out, "None is running.")
			return err
		}
		if running != reported {
			fmt.Fprintf(t.Err, "Waiting for running calls: %d.\n", running)
			reported = running
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// ResumeCommand is srgpd resume.
type ResumeCommand struct {
	Endpoint endpointFlags `embed:""`
}

// Run ends a pause.
func (c *ResumeCommand) Run(t *Terminal) error {
	if err := c.Endpoint.act(t, "resume"); err != nil {
		return err
	}
	_, err := fmt.Fprintf(t.Out, "%s is taking calls.\n", c.Endpoint.path())
	return err
}
