package cli

import (
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// print writes a result, in the form that --output asks for.
func (c *connection) print(t *Terminal, v xpc.Value) error {
	if c.wantsText(t) {
		_, err := io.WriteString(t.Out, asText(v))
		return err
	}
	document, err := format.ValueJSON(v)
	if err != nil {
		return err
	}
	_, err = t.Out.Write(append(document, '\n'))
	return err
}

// asText gives a string as it is, and any other value as an outline.
func asText(v xpc.Value) string {
	if s, isString := v.(xpc.String); isString {
		return strings.TrimSuffix(printable(string(s)), "\n") + "\n"
	}
	var text strings.Builder
	writeTree(&text, v, "")
	return text.String()
}

func printJSONLine(out io.Writer, v any) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// printable spells out the characters with which a server could command a terminal.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range strings.ReplaceAll(text, "\r\n", "\n") {
		if r == '\n' || r == '\t' || !unicode.IsControl(r) && !unicode.Is(unicode.Bidi_Control, r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return safe.String()
}

// printableLine is printable, with each run of white space made one space.
func printableLine(text string) string { return strings.Join(strings.Fields(printable(text)), " ") }
