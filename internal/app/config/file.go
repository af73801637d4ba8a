package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
)

func (l *loader) readFile(name string, text []byte) {
	text = xmlscan.Unicode(text) // as Notepad and PowerShell save it
	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		cause := strings.TrimPrefix(err.Error(), "toml: ")
		if located, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := located.Position()
			name = fmt.Sprintf("%s:%d:%d", name, line, column)
			cause += syntaxHint(text, line)
		}
		l.problems = append(l.problems, fmt.Errorf("%s: %s", name, cause))
		return
	}
	lines := locator{lines: map[string]int{}, tables: map[string]int{}}
	lines.read(text)
	for key, line := range lines.lines {
		l.origins[key] = name + ":" + strconv.Itoa(line)
	}
	l.lines = lines.lines
	l.bind("", tree, reflect.ValueOf(&l.config).Elem())
}

var listedTable = regexp.MustCompile(`^\s*\[\s*(client|proxy|endpoint(\.method|\.view)?)\s*]`)

// syntaxHint names the usual slips, without quoting a line that may hold a password.
func syntaxHint(text []byte, line int) string {
	lines := strings.Split(string(text), "\n")
	whole := lines[min(max(line, 1), len(lines))-1]
	_, value, assigns := strings.Cut(whole, "=")
	value = strings.TrimSpace(value)
	switch {
	case strings.ContainsAny(whole, "\u00A0\u202F\u200B"):
		return " (this line has a no-break or invisible space: type an ordinary one)"
	case listedTable.MatchString(whole):
		return " (each of these tables needs two brackets, as in [[endpoint.method]])"
	case !assigns || value == "":
		return ""
	case strings.ContainsAny(value, "“”‘’"):
		return ` (use straight quotes: ")`
	case value[0] == '"' && strings.Contains(value, `\`):
		return " (put a Windows path in single quotes)"
	case !strings.ContainsAny(value[:1], `"'[{`):
		return ` (text and durations need quotes, as in "2s")`
	}
	return ""
}

// locator finds the line of each key in a document that is known to be valid.
type locator struct {
	parser unstable.Parser
	lines  map[string]int
	tables map[string]int // how many elements each array of tables has so far
}

func (l *locator) read(text []byte) {
	l.parser.Reset(text)
	table := ""
	for l.parser.NextExpression() {
		switch node := l.parser.Expression(); node.Kind {
		case unstable.KeyValue:
			l.value(l.key(table, node), node.Value())
		case unstable.Table, unstable.ArrayTable:
			table = l.key("", node)
		default:
		}
	}
}

// key notes the line of a key, and of the tables that it implies, and returns it in full.
func (l *locator) key(full string, node *unstable.Node) string {
	note := func(step string, line int) {
		full = join(full, step)
		if l.lines[full] == 0 {
			l.lines[full] = line
		}
	}
	for parts := node.Key(); parts.Next(); {
		line := l.parser.Shape(parts.Node().Raw).Start.Line
		note(string(parts.Node().Data), line)
		if node.Kind == unstable.ArrayTable && parts.IsLast() {
			l.tables[full]++
		}
		if count := l.tables[full]; count > 0 {
			note(strconv.Itoa(count-1), line)
		}
	}
	return full
}

func (l *locator) value(key string, node *unstable.Node) {
	children := node.Children()
	for i := 0; children.Next(); i++ {
		switch child := children.Node(); {
		case node.Kind == unstable.Array && child.Kind == unstable.String:
			l.lines[join(key, strconv.Itoa(i))] = l.parser.Shape(child.Raw).Start.Line
		case node.Kind == unstable.Array:
			l.value(join(key, strconv.Itoa(i)), child)
		case child.Kind == unstable.KeyValue:
			l.value(l.key(key, child), child.Value())
		}
	}
}

func join(table, key string) string {
	if table == "" {
		return key
	}
	return table + "." + key
}
