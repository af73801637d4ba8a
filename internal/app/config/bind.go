package config

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/settings"
)

// The TOML library can fill a struct by itself, but it stops at the first wrong
// type, speaks of Go's types, and cannot give an array's elements defaults.

var indexes = regexp.MustCompile(`\.\d+`)

// spoken spells a key as the manual does: "endpoint.path".
func spoken(key string) string { return indexes.ReplaceAllString(key, "") }

func textual(target reflect.Value) (encoding.TextUnmarshaler, bool) {
	return reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr())
}

func isTable(target reflect.Value) bool {
	_, isText := textual(target)
	return target.Kind() == reflect.Struct && !isText
}

// fields returns a table's settings by their names.
func fields(table reflect.Value) map[string]reflect.Value {
	byName := map[string]reflect.Value{}
	for field, value := range table.Fields() {
		if field.Anonymous {
			maps.Copy(byName, fields(value))
		} else if name := field.Tag.Get("toml"); name != "" {
			byName[name] = value
		}
	}
	return byName
}

// bind stores a value from the file.
func (l *loader) bind(key string, value any, target reflect.Value) {
	table, isMap := value.(map[string]any)
	switch kind := target.Kind(); {
	case kind == reflect.Interface:
		target.Set(reflect.ValueOf(value))
	case target.Type() == reflect.TypeFor[settings.FaultCodes]():
		l.bindFaultCodes(key, value, target.Addr().Interface().(*settings.FaultCodes))
	case kind == reflect.Pointer:
		target.Set(reflect.New(target.Type().Elem()))
		l.bind(key, value, target.Elem())
	case isTable(target) && isMap:
		l.bindTable(key, table, target)
	case kind == reflect.Map && isMap:
		l.bindMap(key, table, target)
	case isTable(target) || kind == reflect.Map:
		l.problem(key, "%s must be a table", spoken(key))
	case kind == reflect.Slice:
		l.bindList(key, value, target)
	default:
		switch value.(type) {
		case map[string]any, []any:
			l.problem(key, "%s takes one value, not a list or a table", spoken(key))
		default:
			l.setText(key, l.origins[key], fmt.Sprint(value), target)
		}
	}
}

// bindFaultCodes reads a list as codes, and anything else as true or false. A lone
// 1 is true, as it is for any switch, so a lone code needs its brackets.
func (l *loader) bindFaultCodes(key string, value any, target *settings.FaultCodes) {
	if _, isList := value.([]any); isList {
		l.bind(key, value, reflect.ValueOf(&target.Codes).Elem())
	} else if parseBool(strings.TrimSpace(fmt.Sprint(value)), &target.All) != nil {
		l.problem(key, "%s is true, false, or a list of fault codes such as [2, 3, 4]", spoken(key))
	}
}

func (l *loader) bindList(key string, value any, target reflect.Value) {
	list, isList := value.([]any)
	if !isList { // one item, without its brackets
		list = []any{value}
		l.renumber(key)
	}
	target.Set(reflect.MakeSlice(target.Type(), len(list), len(list)))
	for i, item := range list {
		if element, ok := reflect.TypeAssert[interface{ setDefaults() }](target.Index(i).Addr()); ok {
			element.setDefaults()
		}
		l.bind(join(key, strconv.Itoa(i)), item, target.Index(i))
	}
}

// renumber files the keys of a lone table under the first element of an array.
func (l *loader) renumber(key string) {
	for old, origin := range maps.Clone(l.origins) {
		if rest, ok := strings.CutPrefix(old, key+"."); ok {
			l.origins[key+".0."+rest] = origin
		}
	}
}

func (l *loader) bindMap(key string, table map[string]any, target reflect.Value) {
	target.Set(reflect.MakeMap(target.Type()))
	var add func(prefix string, table map[string]any)
	add = func(prefix string, table map[string]any) {
		for _, name := range slices.Sorted(maps.Keys(table)) {
			// Names have dots, and TOML reads an unquoted a.b as a table within a table.
			if inner, ok := table[name].(map[string]any); ok {
				add(join(prefix, name), inner)
				continue
			}
			element := reflect.New(target.Type().Elem()).Elem()
			l.bind(join(key, join(prefix, name)), table[name], element)
			target.SetMapIndex(reflect.ValueOf(join(prefix, name)), element)
		}
	}
	add("", table)
}

func (l *loader) bindTable(key string, table map[string]any, target reflect.Value) {
	known := fields(target)
	inFileOrder := func(a, b string) int {
		return cmp.Or(l.lines[join(key, a)]-l.lines[join(key, b)], strings.Compare(a, b))
	}
	for _, name := range slices.SortedFunc(maps.Keys(table), inFileOrder) {
		if field, ok := known[name]; ok {
			l.bind(join(key, name), table[name], field)
		} else {
			unknown := join(key, name)
			l.problem(unknown, "unknown key %s; %s", excerpt.Quote(spoken(unknown)), suggest(spoken(key), name))
		}
	}
}

// textSettings returns the settings that a variable or a flag can hold.
func textSettings(prefix string, table reflect.Value) map[string]reflect.Value {
	byKey := map[string]reflect.Value{}
	for name, field := range fields(table) {
		if isTable(field) {
			maps.Copy(byKey, textSettings(join(prefix, name), field))
		} else if field.Kind() != reflect.Slice || field.Type().Elem().Kind() != reflect.Struct {
			byKey[join(prefix, name)] = field
		}
	}
	return byKey
}

// setText stores a value from its text, and notes where that came from.
func (l *loader) setText(key, origin, text string, target reflect.Value) {
	if origin != "" {
		l.origins[key] = origin
	}
	if err := parseInto(strings.TrimSpace(text), target); err != nil {
		l.problem(key, "%s: %v", spoken(key), err)
	}
}
