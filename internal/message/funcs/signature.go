package funcs

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// function is a Go function whose type has been checked.
type function struct {
	value reflect.Value
	// params has the type of each parameter. A variadic one is its element's.
	params                               []reflect.Type
	takesContext, givesValue, givesError bool
	description                          service.Method
}

func newFunction(name string, m Method) (*function, error) {
	f := &function{value: reflect.ValueOf(m.Func)}
	if _, err := xpc.Encode(&xpc.Call{Method: name}); err != nil {
		return nil, err
	}
	if f.value.Kind() != reflect.Func || f.value.IsNil() {
		return nil, fmt.Errorf("%T is not a function", m.Func)
	}
	t := f.value.Type()
	f.params = slices.Collect(t.Ins())
	f.takesContext = len(f.params) > 0 && f.params[0] == reflect.TypeFor[context.Context]()
	if f.takesContext {
		f.params = f.params[1:]
	}
	if t.IsVariadic() {
		f.params[len(f.params)-1] = f.params[len(f.params)-1].Elem()
	}
	results := slices.Collect(t.Outs())
	f.givesError = len(results) > 0 && results[len(results)-1] == reflect.TypeFor[error]()
	if f.givesError {
		results = results[:len(results)-1]
	}
	f.givesValue = len(results) == 1
	switch {
	case len(results) > 1:
		return nil, errors.New("a function returns at most one value, and then an error")
	case m.Params != nil && len(m.Params) != len(f.params):
		return nil, fmt.Errorf("it names %d parameter(s), and its function takes %d", len(m.Params), len(f.params))
	}
	signature, err := f.signature(m.Params, results)
	f.description = service.Method{Name: name, Help: m.Help, Signatures: []service.Signature{signature}}
	return f, err
}

func (f *function) signature(names []string, results []reflect.Type) (s service.Signature, err error) {
	s.Returns = "nil"
	if f.givesValue {
		s.Returns, s.Shape, err = describe(results[0])
		if err != nil {
			return s, err
		}
	}
	for i, t := range f.params {
		param := service.Param{Repeats: f.value.Type().IsVariadic() && i == len(f.params)-1}
		if t.Kind() == reflect.Interface && t.NumMethod() > 0 && t != reflect.TypeFor[xpc.Value]() {
			return s, fmt.Errorf("no parameter can be read into %s; a context comes first", t)
		}
		param.Type, param.Shape, err = describe(t)
		if err != nil {
			return s, err
		}
		if names != nil {
			param.Name = names[i]
		}
		s.Params = append(s.Params, param)
	}
	return s, nil
}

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
		if inner, isMap := strings.CutPrefix(shape, "{"); isMap && field.Anonymous && key == "" && field.Type.Kind() != reflect.Map {
			if inner != "}" {
				members = append(members, strings.TrimSuffix(inner, "}"))
			}
		} else if field.IsExported() {
			members = append(members, cmp.Or(key, field.Name)+": "+shape)
		}
	}
	return members, nil
}
