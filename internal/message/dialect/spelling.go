package dialect

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// Spellings are an [xmlrpc.Dialect], and what only JSON-RPC needs, as text, such as "date=string nil=false".
// Calls are stored with theirs, so that a change of settings changes no answer.
type Spellings string

// choices has what may be said of each type: the usual spelling first.
var choices = map[string]string{
	"nil":     "nil false apache refuse",
	"int64":   "i8 int string apache refuse",
	"bigint":  "biginteger int string apache refuse",
	"boolean": "boolean int string refuse",
	"float":   "double finite refuse",
	"date":    "iso8601 zone string refuse",
	"binary":  "base64 string refuse",
	"json":    "plain " + TrytonJSON + " " + OdooJSON,
	"params":  "as-sent " + ByName + " " + ByPosition,
}

// The ways in which a server may want parameters, as [Spellings.Params] names them.
const (
	ByName     = "name"
	ByPosition = "position"
)

// JSON names the server whose own kind of JSON-RPC is spoken, or is "".
func (s Spellings) JSON() string { return s.of("json") }

// Params is [ByName], [ByPosition], or "" for a server that takes both.
func (s Spellings) Params() string {
	if s.JSON() != "" {
		return ByPosition
	}
	return s.of("params")
}

// ForReading leaves out the spellings that only change how values are written.
func (s Spellings) ForReading() Spellings {
	if server := s.JSON(); server != "" {
		return Spellings("json=" + server)
	}
	return ""
}

func (s Spellings) of(name string) string {
	for pair := range strings.FieldsSeq(string(s)) {
		if key, spelling, _ := strings.Cut(pair, "="); key == name {
			return spelling
		}
	}
	return ""
}

func (s Spellings) byType() map[string]string {
	spellings := map[string]string{}
	for pair := range strings.FieldsSeq(string(s)) {
		name, spelling, _ := strings.Cut(pair, "=")
		spellings[name] = spelling
	}
	return spellings
}

// With returns the spellings with one type's changed.
func (s Spellings) With(name, spelling string) (Spellings, error) {
	known := strings.Fields(choices[name])
	switch {
	case len(known) == 0:
		return s, fmt.Errorf("%s is not one of %s", excerpt.Quote(name), strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	case !slices.Contains(known, spelling):
		return s, fmt.Errorf("%s is written as one of %s, not %s", name, strings.Join(known, ", "), excerpt.Quote(spelling))
	}
	spellings := s.byType()
	spellings[name] = spelling
	if spelling == known[0] {
		delete(spellings, name)
	}
	return join(spellings), nil
}

func join(spellings map[string]string) Spellings {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(spellings)) {
		pairs = append(pairs, name+"="+spellings[name])
	}
	return Spellings(strings.Join(pairs, " "))
}

// Dialect returns the spellings for an encoder.
func (s Spellings) Dialect() xmlrpc.Dialect {
	if s == "" {
		return xmlrpc.Dialect{}
	}
	spellings := s.byType()
	of := func(name string) xmlrpc.Spelling { return xmlrpc.Spelling(spellings[name]) }
	return xmlrpc.Dialect{
		Nil:    of("nil"),
		Int64:  of("int64"),
		BigInt: of("bigint"),
		Bool:   of("boolean"),
		Float:  of("float"),
		Date:   of("date"),
		Binary: of("binary"),
	}
}
