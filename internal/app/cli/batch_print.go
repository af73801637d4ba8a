package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/srgp/sartra"
)

// partJSON is the line that --output json prints for each part of a batch's answer.
type partJSON struct {
	Request string   `json:"request,omitempty"`
	Labels  []string `json:"labels,omitempty"`
	URI     string   `json:"uri"`
	Status  int      `json:"status"`
	State   string   `json:"state,omitempty"`
	Body    any      `json:"body,omitempty"`
	Binary  []byte   `json:"body_base64,omitempty"`
}

func printPartJSON(out io.Writer, p sartra.Part) error {
	line := partJSON{
		Request: strings.Trim(p.ReplyTo, "<>"),
		Labels:  p.Labels,
		URI:     p.URI,
		Status:  p.Status,
		State:   p.Header.Get("Call-State"),
	}
	switch {
	case !utf8.Valid(p.Body):
		line.Binary = p.Body
	case json.Valid(p.Body):
		line.Body = json.RawMessage(p.Body)
	default:
		line.Body = string(p.Body)
	}
	return printJSONLine(out, line)
}

func printPartText(out io.Writer, p sartra.Part) error {
	var notes []string
	if p.ReplyTo != "" {
		notes = append(notes, "request "+strings.Trim(p.ReplyTo, "<>"))
	}
	notes = append(notes, p.Header.Get("Call-State"))
	notes = append(notes, p.Labels...)
	notes = slices.DeleteFunc(notes, func(note string) bool { return note == "" })

	text := fmt.Sprint(p.Status, " ", p.URI)
	if len(notes) > 0 {
		text += " (" + strings.Join(notes, ", ") + ")"
	}
	body := strings.TrimSpace(string(p.Body))
	if !utf8.Valid(p.Body) {
		body = fmt.Sprintf("binary, %v (--output json has it)", units.Size(len(p.Body)))
	}
	if body != "" {
		text += strings.ReplaceAll("\n"+body, "\n", "\n  ")
	}
	_, err := fmt.Fprintln(out, printable(text))
	return err
}
