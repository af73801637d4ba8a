package cli

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// writeTree writes a value as an outline. The first line has been indented already.
func writeTree(text *strings.Builder, v xpc.Value, indent string) {
	if line, fits := oneLine(v); fits {
		text.WriteString(line + "\n")
		return
	}
	startLine := func(i int) {
		if i > 0 {
			text.WriteString(indent)
		}
	}
	switch v := v.(type) {
	case xpc.Array:
		for i, element := range v {
			startLine(i)
			text.WriteString("- ")
			writeTree(text, element, indent+"  ")
		}
	case xpc.Map:
		for i, member := range v {
			startLine(i)
			if line, fits := oneLine(member.Value); fits {
				text.WriteString(quoteIfNeeded(member.Key) + ": " + line + "\n")
				continue
			}
			text.WriteString(quoteIfNeeded(member.Key) + ":\n" + indent + "  ")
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
		return shortList(v)
	case xpc.String:
		return quoteIfNeeded(string(v)), true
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

// shortList fits only scalars that have no comma in them.
func shortList(list xpc.Array) (line string, fits bool) {
	const longest = 60
	var items []string
	length := 0
	for _, element := range list {
		if kind := element.Type(); kind == "array" || kind == "map" {
			return "", false
		}
		item, _ := oneLine(element)
		length += len(item) + len(", ")
		if length > longest || strings.Contains(item, ",") {
			return "", false
		}
		items = append(items, item)
	}
	return "[" + strings.Join(items, ", ") + "]", true
}

// quoteIfNeeded quotes a string only if it could be taken for something else.
func quoteIfNeeded(text string) string {
	quoted := strconv.Quote(text)
	hasEscapes := quoted[1:len(quoted)-1] != text
	if text == "" || hasEscapes || text != strings.TrimSpace(text) || json.Valid([]byte(text)) {
		return quoted
	}
	return text
}
