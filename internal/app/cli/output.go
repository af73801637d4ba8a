package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

func (c *connection) print(t *Terminal, v xpc.Value) error {
	var text strings.Builder
	if s, isString := v.(xpc.String); isString && c.readable(t) {
		text.WriteString(strings.TrimSuffix(printable(string(s)), "\n") + "\n")
	} else if c.readable(t) {
		writeTree(&text, v, "")
	} else {
		document, err := format.ValueJSON(v)
		if err != nil {
			return err
		}
		text.Write(document)
		text.WriteByte('\n')
	}
	_, err := io.WriteString(t.Out, text.String())
	return err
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

// writeTree writes a value as an outline. The first line has been indented already.
func writeTree(text *strings.Builder, v xpc.Value, indent string) {
	if line, fits := oneLine(v); fits {
		text.WriteString(line + "\n")
		return
	}
	next := func(i int) {
		if i > 0 {
			text.WriteString(indent)
		}
	}
	switch v := v.(type) {
	case xpc.Array:
		for i, element := range v {
			next(i)
			text.WriteString("- ")
			writeTree(text, element, indent+"  ")
		}
	case xpc.Map:
		for i, member := range v {
			next(i)
			if line, fits := oneLine(member.Value); fits {
				text.WriteString(word(member.Key) + ": " + line + "\n")
				continue
			}
			text.WriteString(word(member.Key) + ":\n" + indent + "  ")
			writeTree(text, member.Value, indent+"  ")
		}
	}
}

// oneLine spells a scalar, or a short list of them.
func oneLine(v xpc.Value) (line string, fits bool) {
	switch v := v.(type) {
	case xpc.Map:
		return "{}", len(v) == 0
	case xpc.Array:
		const longest = 60
		items := make([]string, 0, min(len(v), longest))
		length := 0
		for _, element := range v {
			if t := element.Type(); t == "array" || t == "map" {
				return "", false
			}
			item, _ := oneLine(element)
			length += len(item) + 2
			if length > longest || strings.Contains(item, ",") {
				return "", false
			}
			items = append(items, item)
		}
		return "[" + strings.Join(items, ", ") + "]", true
	case xpc.String:
		return word(string(v)), true
	case xpc.Float:
		return string(xsd.AppendDouble(nil, float64(v))), true
	case xpc.Date:
		return v.Format(time.RFC3339Nano), true
	case xpc.Binary:
		if len(v) <= 32 || utf8.Valid(v) && len(v) <= 4<<10 {
			return "binary " + strconv.Quote(string(v)), true
		}
		return fmt.Sprintf("binary, %v (--output json has it)", units.Size(len(v))), true
	case xpc.Nil:
		return "null", true
	}
	return fmt.Sprint(v), true
}

// word quotes a string only if it could be taken for something else.
func word(text string) string {
	if quoted := strconv.Quote(text); text == "" || quoted[1:len(quoted)-1] != text || text != strings.TrimSpace(text) || json.Valid([]byte(text)) {
		return quoted
	}
	return text
}
