package funcs

import (
	"cmp"
	"encoding"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// describe returns the XPC type of a Go type and, for an array or a map, what is in it.
func describe(t reflect.Type) (name, shape string, err error) {
	shape, err = shapeOf(t, nil)
	switch {
	case strings.HasPrefix(shape, "["):
		return "array", shape, err
	case strings.HasPrefix(shape, "{"):
		return "map", shape, err
	}
	return shape, "", err
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// shapeOf spells a type as "int", "[string]" or "{id: int, tags: [string]}", by
// the rules of [xpc.Marshal].
func shapeOf(t reflect.Type, enclosing []reflect.Type) (string, error) {
	if slices.Contains(enclosing, t) {
		return service.Any, nil
	}
	enclosing = append(enclosing, t)
	zero := reflect.Zero(t)
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return shapeOf(t.Elem(), enclosing)
	case kind == reflect.Interface:
		return service.Any, nil
	case t == reflect.TypeFor[time.Time]():
		return "date", nil
	case t == reflect.TypeFor[big.Int]():
		return "int", nil
	case t.PkgPath() == reflect.TypeFor[xpc.Nil]().PkgPath() && implements[xpc.Value](t):
		return zero.Interface().(xpc.Value).Type(), nil
	case implements[xpc.Marshaler](t) || implements[xpc.Unmarshaler](t):
		return service.Any, nil
	case kind == reflect.String, implements[encoding.TextMarshaler](t):
		return "string", nil
	case kind == reflect.Bool:
		return "boolean", nil
	case zero.CanInt() || zero.CanUint():
		return "int", nil
	case zero.CanFloat():
		return "float", nil
	case kind == reflect.Slice || kind == reflect.Array:
		if t.Elem().Kind() == reflect.Uint8 {
			return "binary", nil
		}
		inner, err := shapeOf(t.Elem(), enclosing)
		return "[" + inner + "]", err
	case kind == reflect.Map:
		inner, err := shapeOf(t.Elem(), enclosing)
		return "{*: " + inner + "}", err
	case kind == reflect.Struct:
		members, err := membersOf(t, enclosing)
		return "{" + strings.Join(members, ", ") + "}", err
	}
	return "", fmt.Errorf("XPC has no type for %s", t)
}

func membersOf(t reflect.Type, enclosing []reflect.Type) (members []string, err error) {
	for field := range t.Fields() {
		tag := field.Tag.Get("xpc")
		if tag == "-" || !field.IsExported() && !field.Anonymous {
			continue
		}
		shape, err := shapeOf(field.Type, enclosing)
		if err != nil {
			return nil, fmt.Errorf("%s.%s: %w", t, field.Name, err)
		}
		key, _, _ := strings.Cut(tag, ",")
		inner, isMap := strings.CutPrefix(shape, "{")
		isEmbeddedStruct := isMap && field.Anonymous && key == "" && field.Type.Kind() != reflect.Map
		if isEmbeddedStruct {
			// Its members count as the outer struct's own.
			if inner != "}" {
				members = append(members, strings.TrimSuffix(inner, "}"))
			}
		} else if field.IsExported() {
			members = append(members, cmp.Or(key, field.Name)+": "+shape)
		}
	}
	return members, nil
}
