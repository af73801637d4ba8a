package xpc

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// field is a struct field that stands for a member of a map.
type field struct {
	key       string
	index     []int
	tagged    bool
	omitEmpty bool
	omitZero  bool
}

// fieldCache maps a struct type to its []field. It holds only facts about types.
var fieldCache sync.Map

// fieldsOf lists a struct's members in the order of their declaration.
func fieldsOf(t reflect.Type) []field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]field)
	}
	all := collectFields(t, nil, []reflect.Type{t})
	var visible []field
	for _, f := range all {
		hidden := slices.ContainsFunc(all, func(rival field) bool {
			return rival.key == f.key && !slices.Equal(rival.index, f.index) && !f.outranks(rival)
		})
		if !hidden {
			visible = append(visible, f)
		}
	}
	fieldCache.Store(t, visible)
	return visible
}

// outranks settles a clash of keys as encoding/json does: the shallower field
// wins, then the tagged one, and a tie hides both.
func (f field) outranks(rival field) bool {
	if len(f.index) != len(rival.index) {
		return len(f.index) < len(rival.index)
	}
	return f.tagged && !rival.tagged
}

// collectFields lists t's fields and those of the structs that it embeds, other
// than the enclosing ones.
func collectFields(t reflect.Type, index []int, enclosing []reflect.Type) []field {
	var fields []field
	for i := range t.NumField() {
		declared := t.Field(i)
		tag := declared.Tag.Get("xpc")
		name, optionList, _ := strings.Cut(tag, ",")
		inner := declared.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		at := append(slices.Clone(index), i)
		isEmbeddedStruct := declared.Anonymous && name == "" && inner.Kind() == reflect.Struct && !isScalarStruct(inner)
		switch {
		case tag == "-":
		case isEmbeddedStruct:
			if !slices.Contains(enclosing, inner) {
				fields = append(fields, collectFields(inner, at, append(enclosing, inner))...)
			}
		case declared.IsExported():
			options := strings.Split(optionList, ",")
			fields = append(fields, field{
				key:       cmp.Or(name, declared.Name),
				index:     at,
				tagged:    name != "",
				omitEmpty: slices.Contains(options, "omitempty"),
				omitZero:  slices.Contains(options, "omitzero"),
			})
		}
	}
	return fields
}

// fieldFor finds the field for a key, preferring the exact spelling.
func fieldFor(fields []field, key string) (field, bool) {
	i := slices.IndexFunc(fields, func(f field) bool { return f.key == key })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.key, key) })
	}
	if i < 0 {
		return field{}, false
	}
	return fields[i], true
}

// omits reports whether Marshal leaves the field out when it holds v.
func (f field) omits(v reflect.Value) bool {
	if f.omitZero {
		if v.IsZero() {
			return true
		}
		if z, ok := as[interface{ IsZero() bool }](v); ok && z.IsZero() {
			return true
		}
	}
	if !f.omitEmpty {
		return false
	}
	switch v.Kind() {
	case reflect.Array, reflect.Map, reflect.Slice, reflect.String:
		return v.Len() == 0
	case reflect.Struct:
		return false
	default:
		return v.IsZero()
	}
}
