package expression

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"
	"github.com/google/cel-go/common/types/traits"

	"github.com/srgpd/srgpd/xpc"
)

// toCEL wraps a value without copying it. What comes back unchanged is then the
// very value that went in, with its type, its precision and the order of its maps.
func toCEL(value xpc.Value) ref.Val {
	switch value := value.(type) {
	case nil, xpc.Nil:
		return types.NullValue
	case xpc.Bool:
		return types.Bool(value)
	case xpc.Int:
		return types.Int(value)
	case xpc.Float:
		return types.Double(value)
	case xpc.String:
		return types.String(value)
	case xpc.Binary:
		return types.Bytes(value)
	case xpc.Date:
		return types.Timestamp{Time: value.Time}
	case xpc.Array:
		return array{types.NewDynamicList(adapter{}, []xpc.Value(value)), value}
	case xpc.Map:
		return newOrderedMap(value)
	}
	return opaque{value}
}

// adapter converts the elements of arrays and maps as they are reached.
type adapter struct{}

func (adapter) NativeToValue(value any) ref.Val {
	switch value := value.(type) {
	case nil:
		return types.NullValue
	case xpc.Value:
		return toCEL(value)
	}
	return types.DefaultTypeAdapter.NativeToValue(value)
}

type array struct {
	traits.Lister
	elements xpc.Array
}

// orderedMap is gone through in its own order, which CEL's maps are not.
type orderedMap struct {
	traits.Mapper
	members xpc.Map
}

func newOrderedMap(members xpc.Map) orderedMap {
	byKey := make(map[string]any, len(members))
	for _, member := range members {
		byKey[member.Key] = member.Value
	}
	return orderedMap{types.NewStringInterfaceMap(adapter{}, byKey), members}
}

func (m orderedMap) Iterator() traits.Iterator {
	keys := make([]string, len(m.members))
	for i, member := range m.members {
		keys[i] = member.Key
	}
	return types.NewStringList(adapter{}, keys).Iterator()
}

// opaque is a value that CEL has no type for, such as an integer of over 64 bits. It can be compared, and passed on.
type opaque struct{ value xpc.Value }

var opaqueType = types.NewOpaqueType("opaque")

func (o opaque) Type() ref.Type { return opaqueType }
func (o opaque) Value() any     { return o.value }

func (o opaque) Equal(other ref.Val) ref.Val {
	same, ok := other.(opaque)
	return types.Bool(ok && xpc.Equal(o.value, same.value))
}

func (o opaque) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return opaqueType
	}
	return types.NewErr("this value cannot be converted to %s", to.TypeName())
}

func (o opaque) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("this value cannot be converted to %v", to)
}

// converter copies a result out of CEL, up to a number of values.
type converter struct{ valuesLeft int }

var errTooMany = errors.New("its result has too many values")

func (c *converter) fromCEL(value ref.Val) (xpc.Value, error) {
	c.valuesLeft--
	if c.valuesLeft < 0 {
		return nil, errTooMany
	}
	switch value := value.(type) {
	case array:
		return value.elements, nil
	case orderedMap:
		return value.members, nil
	case opaque:
		return value.value, nil
	case types.Null:
		return xpc.Nil{}, nil
	case types.Bool:
		return xpc.Bool(value), nil
	case types.Int:
		return xpc.Int(value), nil
	case types.Uint:
		return xpc.Marshal(uint64(value))
	case types.Double:
		return xpc.Float(value), nil
	case types.String:
		return xpc.String(value), nil
	case types.Bytes:
		return xpc.Binary(value), nil
	case types.Timestamp:
		return xpc.Date{Time: value.Time}, nil
	case traits.Mapper:
		return c.fromMap(value)
	case traits.Lister:
		return c.fromList(value)
	}
	return nil, fmt.Errorf("a call cannot carry a value of the type %s", value.Type().TypeName())
}

func (c *converter) fromList(list traits.Lister) (xpc.Value, error) {
	elements := xpc.Array{}
	for each := list.Iterator(); each.HasNext() == types.True; {
		element, err := c.fromCEL(each.Next())
		if err != nil {
			return nil, err
		}
		elements = append(elements, element)
	}
	return elements, nil
}

// fromMap sorts the keys of a map that the expression made, which CEL keeps in no order.
func (c *converter) fromMap(made traits.Mapper) (xpc.Value, error) {
	members := xpc.Map{}
	for each := made.Iterator(); each.HasNext() == types.True; {
		key := each.Next()
		name, isString := key.(types.String)
		if !isString {
			return nil, fmt.Errorf("a map's keys must be strings, and one has the type %s", key.Type().TypeName())
		}
		value, err := c.fromCEL(made.Get(key))
		if err != nil {
			return nil, err
		}
		members = append(members, xpc.Member{Key: string(name), Value: value})
	}
	slices.SortFunc(members, func(a, b xpc.Member) int { return strings.Compare(a.Key, b.Key) })
	return members, nil
}
