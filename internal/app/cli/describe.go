package cli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

type describeCommand struct {
	Connection connection `embed:""`
	Method     string     `arg:"" help:"Show only this method, with all its help; * stands for any text." optional:""`
}

func (c *describeCommand) Run(ctx context.Context, t *Terminal) error {
	description, err := c.Connection.describe(ctx, t)
	if err != nil {
		return err
	}
	if c.Method != "" {
		wanted := pattern.NewSet([]string{c.Method})
		description.Help = ""
		description.Methods = slices.DeleteFunc(description.Methods, func(m service.Method) bool { return !wanted.Has(m.Name) })
		if len(description.Methods) == 0 {
			return fmt.Errorf("the endpoint lists no method %s", excerpt.Quote(c.Method))
		}
	}
	if !c.Connection.wantsText(t) {
		document, err := description.JSON()
		if err != nil {
			return err
		}
		_, err = t.Out.Write(document)
		return err
	}
	_, err = io.WriteString(t.Out, printable(outline(description, c.Method != "")))
	return err
}

// outline has the first line of each method's help, or all of it.
func outline(description service.Description, allHelp bool) string {
	var text strings.Builder
	if description.Help != "" {
		text.WriteString(description.Help + "\n\n")
	}
	for _, m := range description.Methods {
		for _, signature := range m.Signatures {
			text.WriteString(m.Name + signature.String() + "\n")
		}
		if len(m.Signatures) == 0 {
			text.WriteString(m.Name + "\n")
		}
		for line := range strings.Lines(m.Help) {
			text.WriteString(strings.TrimRight("    "+line, " \r\n") + "\n")
			if !allHelp {
				break
			}
		}
	}
	return text.String()
}

func (c *connection) describe(ctx context.Context, t *Terminal) (service.Description, error) {
	server, err := c.detect(ctx, t)
	if err != nil {
		return service.Description{}, err
	}
	if server.bare != nil {
		return server.bare.describe(ctx)
	}
	e := server.endpoint
	reply, err := c.sendWithRetries(ctx, e, newRequest(http.MethodGet, e.URL, http.Header{"Accept": {service.Accept}}, nil))
	if err != nil {
		return service.Description{}, err
	}
	if reply.Status != http.StatusOK {
		return service.Description{}, reply.Refusal()
	}
	description, isOurs := service.Read(reply.Body)
	if !isOurs {
		// SRGP leaves the form of a description open, so another server's is shown as it came.
		description = service.Description{Endpoint: e.URL.Path, Help: strings.TrimSpace(string(reply.Body))}
	}
	return description, nil
}
