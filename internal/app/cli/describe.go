package cli

import (
	"context"
	"encoding/xml"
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
	if !c.Connection.readable(t) {
		document, err := description.JSON()
		if err == nil {
			_, err = t.Out.Write(document)
		}
		return err
	}
	_, err = io.WriteString(t.Out, printable(outline(description, c.Method != "")))
	return err
}

// outline has the first line of each method's help, or all of it.
func outline(description service.Description, whole bool) string {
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
			if !whole {
				break
			}
		}
	}
	return text.String()
}

func (c *connection) describe(ctx context.Context, t *Terminal) (description service.Description, err error) {
	peer, err := c.meet(ctx, t)
	if err != nil {
		return description, err
	} else if peer.bare != nil {
		return peer.bare.describe(ctx)
	}
	e := peer.endpoint
	reply, err := c.ask(ctx, e, http.MethodGet, http.Header{"Accept": {"application/xml"}}, nil)
	switch {
	case err != nil:
		return description, err
	case reply.Status != http.StatusOK:
		return description, reply.Refusal()
	}
	if isOurs := xml.Unmarshal(reply.Body, &description) == nil; !isOurs {
		// SRGP leaves the form of a description open.
		description = service.Description{Endpoint: e.URL.Path, Help: strings.TrimSpace(string(reply.Body))}
	}
	return description, nil
}
