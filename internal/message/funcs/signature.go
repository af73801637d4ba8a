package funcs

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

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

func (f *function) signature(names []string, results []reflect.Type) (s service.Signature, _ error) {
	s.Returns = "nil"
	if f.givesValue {
		tree, err := treeOf(results[0], nil)
		if err != nil {
			return s, err
		}
		s.Returns = tree.Type
		s.Shape, s.Tree = tree.Detail()
	}
	for i, t := range f.params {
		param := service.Param{Repeats: f.value.Type().IsVariadic() && i == len(f.params)-1}
		if t.Kind() == reflect.Interface && t.NumMethod() > 0 && t != reflect.TypeFor[xpc.Value]() {
			return s, fmt.Errorf("no parameter can be read into %s; a context comes first", t)
		}
		tree, err := treeOf(t, nil)
		if err != nil {
			return s, err
		}
		param.Type = tree.Type
		param.Shape, param.Tree = tree.Detail()
		if names != nil {
			param.Name = names[i]
		}
		s.Params = append(s.Params, param)
	}
	return s, nil
}
