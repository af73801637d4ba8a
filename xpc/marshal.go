package xpc

import (
	"encoding"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
)

// Marshaler is a type that chooses its own XPC value.
type Marshaler interface {
	MarshalXPC() (Value, error)
}

var (
	timeType   = reflect.TypeFor[time.Time]()
	bigIntType = reflect.TypeFor[big.Int]()
	valueType  = reflect.TypeFor[Value]()
)

// isScalarStruct reports whether t is a struct in Go and a scalar in XPC.
func isScalarStruct(t reflect.Type) bool {
	return t == timeType || t == bigIntType || isValueType(t)
}

// isValueType reports whether t is one of this package's values, and not just
// a type that embeds one.
func isValueType(t reflect.Type) bool {
	return t.PkgPath() == valueType.PkgPath() && t.Kind() != reflect.Interface && t.Implements(valueType)
}

// Marshal converts a Go value to an XPC value, in the manner of encoding/json.
//
//	bool, string                 Bool, String
//	integers, big.Int            Int, or BigInt past 64 bits
//	float32, float64             Float
//	time.Time                    Date
//	[]byte, [N]byte              Binary
//	other slices and arrays      Array; a nil slice is empty, not Nil
//	maps                         Map, sorted by key; a nil map is empty
//	structs                      Map, in the order of the fields
//	a nil pointer or interface   Nil
//	a Value                      itself
//	a Marshaler                  what it returns
//	an encoding.TextMarshaler    String
//
// Nil slices and maps are empty because many XML-RPC services have no nil. A
// map's keys are strings, integers or TextMarshalers.
//
// A struct's exported fields are its members, and the fields of an embedded
// struct count as its own. The tag `xpc:"name"` sets a field's key and `xpc:"-"`
// leaves it out. After a comma, omitempty leaves out false, 0, nil and whatever
// has length 0, and omitzero leaves out the zero value, or one whose IsZero
// method says so.
func Marshal(v any) (Value, error) {
	m := marshaler{path: valuepath.New(valuepath.CeilingDepth)}
	value, err := m.value(reflect.ValueOf(v))
	if err != nil {
		return nil, errorAt(&m.path, err)
	}
	return value, nil
}

type marshaler struct{ path valuepath.Path }

// as returns v, or its address, as the interface I.
func as[I any](v reflect.Value) (I, bool) {
	if v.CanAddr() && v.Kind() != reflect.Pointer && v.Kind() != reflect.Interface {
		v = v.Addr()
	}
	return reflect.TypeAssert[I](v)
}

func (m *marshaler) value(v reflect.Value) (Value, error) {
	for hops := 0; v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface; hops++ {
		if hops == valuepath.CeilingDepth {
			return nil, fmt.Errorf("%s points to itself", v.Type())
		}
		v = v.Elem()
	}
	if !v.IsValid() {
		return Nil{}, nil
	}
	if value, special, err := marshalSpecial(v); special {
		return value, err
	}
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		return Bool(v.Bool()), nil
	case kind == reflect.String:
		return String(v.String()), nil
	case v.CanInt():
		return Int(v.Int()), nil
	case v.CanUint():
		return normalize(BigInt{new(big.Int).SetUint64(v.Uint())}), nil
	case kind == reflect.Float32:
		// By way of its shortest decimal, so that 0.1 stays 0.1.
		f, err := strconv.ParseFloat(strconv.FormatFloat(v.Float(), 'g', -1, 32), 64)
		return Float(f), err
	case kind == reflect.Float64:
		return Float(v.Float()), nil
	case kind == reflect.Slice || kind == reflect.Array:
		return m.list(v)
	case kind == reflect.Map:
		return m.entries(v)
	case kind == reflect.Struct:
		return m.fields(v)
	}
	return nil, fmt.Errorf("XPC has no type for %s", v.Type())
}

// marshalSpecial converts the types that are not converted by their kind.
func marshalSpecial(v reflect.Value) (value Value, special bool, err error) {
	switch t := v.Type(); {
	case t == timeType:
		return Date{v.Interface().(time.Time)}, true, nil
	case t == bigIntType:
		n := v.Interface().(big.Int)
		return normalize(BigInt{new(big.Int).Set(&n)}), true, nil
	case isValueType(t):
		return v.Interface().(Value), true, nil
	}
	if custom, ok := as[Marshaler](v); ok {
		value, err = custom.MarshalXPC()
		return orNil(value), true, err
	}
	if custom, ok := as[encoding.TextMarshaler](v); ok {
		text, err := custom.MarshalText()
		return String(text), true, err
	}
	return nil, false, nil
}

func holdsBytes(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) &&
		t.Elem().Kind() == reflect.Uint8 && reflect.PointerTo(t.Elem()).NumMethod() == 0
}

func (m *marshaler) list(v reflect.Value) (Value, error) {
	if holdsBytes(v.Type()) {
		if v.Kind() == reflect.Slice {
			return append(Binary{}, v.Bytes()...), nil
		}
		data := make(Binary, v.Len())
		for i := range data {
			data[i] = byte(v.Index(i).Uint())
		}
		return data, nil
	}
	values := make(Array, v.Len())
	err := m.path.Inside(func() (err error) {
		for i := range values {
			m.path.Index(i)
			values[i], err = m.value(v.Index(i))
			if err != nil {
				return err
			}
		}
		return nil
	})
	return values, err
}

func (m *marshaler) add(members *Map, key string, v reflect.Value) error {
	m.path.Key(key)
	value, err := m.value(v)
	*members = append(*members, Member{key, value})
	return err
}

func (m *marshaler) entries(v reflect.Value) (Value, error) {
	members := make(Map, 0, v.Len())
	err := m.path.Inside(func() error {
		for k, element := range v.Seq2() {
			m.path.Between()
			key, err := marshalKey(k)
			if err != nil {
				return err
			}
			if err := m.add(&members, key, element); err != nil {
				return err
			}
		}
		return nil
	})
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Key, b.Key) })
	return members, err
}

func marshalKey(k reflect.Value) (string, error) {
	custom, isCustom := as[encoding.TextMarshaler](k)
	switch {
	case k.Kind() == reflect.String:
		return k.String(), nil
	case isCustom && (k.Kind() != reflect.Pointer || !k.IsNil()):
		text, err := custom.MarshalText()
		return string(text), err
	case k.CanInt():
		return strconv.FormatInt(k.Int(), 10), nil
	case k.CanUint():
		return strconv.FormatUint(k.Uint(), 10), nil
	}
	return "", fmt.Errorf("%s cannot be a map's key", k.Type())
}

func (m *marshaler) fields(v reflect.Value) (Value, error) {
	fields := fieldsOf(v.Type())
	members := make(Map, 0, len(fields))
	err := m.path.Inside(func() error {
		for _, f := range fields {
			held, behindNil := v.FieldByIndexErr(f.index)
			if behindNil != nil || f.omits(held) {
				continue
			}
			if err := m.add(&members, f.key, held); err != nil {
				return err
			}
		}
		return nil
	})
	return members, err
}
