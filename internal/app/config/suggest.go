package config

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// knownKeys returns the names of each table's keys, by the table's own name.
func knownKeys(name string, table reflect.Value, into map[string][]string) map[string][]string {
	for key, field := range fields(table) {
		into[name] = append(into[name], key)
		if inner := emptyElement(field); isTable(inner) {
			knownKeys(join(name, key), inner, into)
		}
	}
	slices.Sort(into[name])
	return into
}

// suggest says what was probably meant by an unknown key in a table.
func suggest(table, name string) string {
	known := knownKeys("", reflect.ValueOf(&Config{}).Elem(), map[string][]string{})
	name = strings.ToLower(name[:min(len(name), 64)])
	nearest := slices.MinFunc(known[table], func(a, b string) int { return distance(name, a) - distance(name, b) })
	for _, other := range slices.Sorted(maps.Keys(known)) {
		switch {
		case distance(name, nearest) <= 1, !slices.Contains(known[other], name):
		case other == "":
			return "it belongs at the top of the file, before any [table]"
		default:
			return fmt.Sprintf("it belongs in the %q table", other)
		}
	}
	return fmt.Sprintf("the nearest known key is %q", nearest)
}

// distance counts the letters to add, drop, change or swap to make b from a.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}

// emptyElement returns an empty value of what a list holds or a pointer leads to, and any other field as it is.
func emptyElement(field reflect.Value) reflect.Value {
	if field.Kind() == reflect.Slice || field.Kind() == reflect.Pointer {
		return reflect.New(field.Type().Elem()).Elem()
	}
	return field
}
