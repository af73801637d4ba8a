package xpc

import (
	"encoding"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
)

// Unmarshaler is a type that reads itself from an XPC value.
type Unmarshaler interface {
	UnmarshalXPC(Value) error
}

// Unmarshal stores an XPC value in what target points to. It is the reverse of
// [Marshal], and follows encoding/json: pointers and maps are allocated as
// needed, a key matches a field in any letter case if none matches exactly, and
// members without a field are ignored. [Nil] sets a pointer, interface, slice or
// map to nil, and leaves anything else as it is.
//
// Nothing is rounded or cut off: a number out of range, a float for an integer,
// and a list of the wrong length for a Go array are errors. An integer may go
// into a float that holds it exactly. Strings and binary go into both string and
// []byte, since a string may have been sent as binary.
//
// An empty interface receives nil, int64, *big.Int, bool, string, float64,
// time.Time, []byte, []any or map[string]any. A [Value] receives the value itself.
func Unmarshal(value Value, target any) error {
	pointer := reflect.ValueOf(target)
	if pointer.Kind() != reflect.Pointer || pointer.IsNil() {
		return &Error{Err: fmt.Errorf("the target must be a pointer that is not nil, not %T", target)}
	}
	u := unmarshaler{path: valuepath.New(valuepath.CeilingDepth)}
	if err := u.store(value, pointer.Elem()); err != nil {
		return errorAt(&u.path, err)
	}
	return nil
}

type unmarshaler struct{ path valuepath.Path }

func errMismatch(value Value, target reflect.Value) error {
	return fmt.Errorf("cannot store XPC %s in Go %s", value.Type(), target.Type())
}

func errRange(value any, target reflect.Value) error {
	return fmt.Errorf("%v does not fit in Go %s", value, target.Type())
}

func (u *unmarshaler) store(value Value, target reflect.Value) error {
	value = normalize(value)
	isNil := value == Nil{}
	for target.Kind() == reflect.Pointer && !isNil {
		if target.IsNil() {
			target.Set(reflect.New(target.Type().Elem()))
		}
		target = target.Elem()
	}
	if t := target.Type(); t == valueType || t == reflect.TypeOf(value) {
		target.Set(reflect.ValueOf(value))
		return nil
	}
	if kind := target.Kind(); kind != reflect.Pointer && kind != reflect.Interface {
		if custom, ok := as[Unmarshaler](target); ok {
			return custom.UnmarshalXPC(value)
		}
	}
	switch kind := target.Kind(); {
	case isNil:
		if kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Slice || kind == reflect.Map {
			target.SetZero()
		}
		return nil
	case kind == reflect.Interface:
		return u.storeInInterface(value, target)
	}
	switch value := value.(type) {
	case Array:
		return u.path.Inside(func() error { return u.elements(value, target) })
	case Map:
		return u.path.Inside(func() error { return u.members(value, target) })
	}
	return storeScalar(value, target)
}

// plainTypes are what an empty interface receives for each type.
var plainTypes = map[string]reflect.Type{
	"int":     reflect.TypeFor[int64](),
	"boolean": reflect.TypeFor[bool](),
	"string":  reflect.TypeFor[string](),
	"float":   reflect.TypeFor[float64](),
	"date":    timeType,
	"binary":  reflect.TypeFor[[]byte](),
	"array":   reflect.TypeFor[[]any](),
	"map":     reflect.TypeFor[map[string]any](),
}

func (u *unmarshaler) storeInInterface(value Value, target reflect.Value) error {
	// An interface that holds a pointer says where the value should go.
	if held := target.Elem(); held.Kind() == reflect.Pointer && !held.IsNil() && held.Elem().Kind() != reflect.Interface {
		return u.store(value, held.Elem())
	}
	plainType := plainTypes[value.Type()]
	if _, wide := value.(BigInt); wide {
		plainType = reflect.PointerTo(bigIntType)
	}
	if plainType == nil || target.NumMethod() > 0 {
		return errMismatch(value, target)
	}
	plain := reflect.New(plainType).Elem()
	if err := u.store(value, plain); err != nil {
		return err
	}
	target.Set(plain)
	return nil
}

func storeScalar(value Value, target reflect.Value) error {
	switch v := value.(type) {
	case Int:
		if target.CanInt() && !target.OverflowInt(int64(v)) {
			target.SetInt(int64(v))
			return nil
		}
		return storeInteger(big.NewInt(int64(v)), target)
	case BigInt:
		return storeInteger(v.Int, target)
	case String:
		return storeText(value, []byte(v), target)
	case Binary:
		return storeText(value, slices.Clone(v), target)
	case Bool:
		if target.Kind() == reflect.Bool {
			target.SetBool(bool(v))
			return nil
		}
	case Float:
		if target.CanFloat() {
			if target.OverflowFloat(float64(v)) {
				return errRange(v, target)
			}
			target.SetFloat(float64(v))
			return nil
		}
	case Date:
		if t := reflect.ValueOf(v.Time); t.CanConvert(target.Type()) {
			target.Set(t.Convert(target.Type()))
			return nil
		}
	default:
		return errForeignValue(value)
	}
	return errMismatch(value, target)
}

func storeInteger(n *big.Int, target reflect.Value) error {
	switch {
	case target.Type() == bigIntType:
		target.Addr().Interface().(*big.Int).Set(n)
	case target.Type() == reflect.TypeFor[BigInt]():
		target.Set(reflect.ValueOf(BigInt{n}))
	case target.CanUint() && n.IsUint64() && !target.OverflowUint(n.Uint64()):
		target.SetUint(n.Uint64())
	case target.CanFloat():
		f, accuracy := n.Float64()
		if accuracy != big.Exact || target.Kind() == reflect.Float32 && float64(float32(f)) != f {
			return errRange(n, target)
		}
		target.SetFloat(f)
	case target.CanInt() || target.CanUint():
		return errRange(n, target)
	default:
		return errMismatch(Int(0), target)
	}
	return nil
}

func storeText(value Value, text []byte, target reflect.Value) error {
	if custom, ok := as[encoding.TextUnmarshaler](target); ok && !isValueType(target.Type()) {
		return custom.UnmarshalText(text)
	}
	switch {
	case target.Kind() == reflect.String:
		target.SetString(string(text))
	case !holdsBytes(target.Type()):
		return errMismatch(value, target)
	case target.Kind() == reflect.Slice:
		target.SetBytes(text)
	case target.Len() != len(text):
		return errRange(fmt.Sprintf("%s of %d bytes", value.Type(), len(text)), target)
	default:
		copy(target.Bytes(), text)
	}
	return nil
}

func (u *unmarshaler) elements(values Array, target reflect.Value) error {
	switch {
	case target.Kind() == reflect.Slice && !isValueType(target.Type()):
		target.Set(reflect.MakeSlice(target.Type(), len(values), len(values)))
	case target.Kind() != reflect.Array:
		return errMismatch(values, target)
	case target.Len() != len(values):
		return errRange(fmt.Sprintf("an array of %d", len(values)), target)
	}
	for i, value := range values {
		u.path.Index(i)
		if err := u.store(value, target.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (u *unmarshaler) members(members Map, target reflect.Value) error {
	storeMember := u.storeField
	switch {
	case target.Kind() == reflect.Map:
		storeMember = u.storeEntry
		if target.IsNil() {
			target.Set(reflect.MakeMapWithSize(target.Type(), len(members)))
		}
	case target.Kind() != reflect.Struct || isScalarStruct(target.Type()):
		return errMismatch(members, target)
	}
	for _, member := range members {
		u.path.Key(member.Key)
		if err := storeMember(member, target); err != nil {
			return err
		}
	}
	return nil
}

func (u *unmarshaler) storeField(member Member, target reflect.Value) error {
	f, ok := fieldFor(fieldsOf(target.Type()), member.Key)
	if !ok {
		return nil
	}
	for _, i := range f.index {
		if target.Kind() == reflect.Pointer {
			if target.IsNil() {
				if !target.CanSet() {
					return fmt.Errorf("cannot allocate the embedded %s, which is not exported", target.Type())
				}
				target.Set(reflect.New(target.Type().Elem()))
			}
			target = target.Elem()
		}
		target = target.Field(i)
	}
	return u.store(member.Value, target)
}

func (u *unmarshaler) storeEntry(member Member, target reflect.Value) error {
	key := reflect.New(target.Type().Key()).Elem()
	element := reflect.New(target.Type().Elem()).Elem()
	if err := storeKey(member.Key, key); err != nil {
		return err
	}
	if err := u.store(member.Value, element); err != nil {
		return err
	}
	target.SetMapIndex(key, element)
	return nil
}

func storeKey(text string, key reflect.Value) error {
	_, custom := as[encoding.TextUnmarshaler](key)
	if key.Kind() == reflect.String || custom && key.Kind() != reflect.Pointer {
		return storeText(String(text), []byte(text), key)
	}
	if n, err := parseInt([]byte(text), 0); err == nil && (key.CanInt() || key.CanUint()) {
		return storeScalar(n, key)
	}
	return errRange("the key "+strconv.Quote(text), key)
}
