package xpc

import (
	"bytes"
	"math"
	"math/big"
	"slices"
	"time"
)

// Value is one of [Nil], [Int], [BigInt], [Bool], [String], [Float], [Date],
// [Binary], [Array] and [Map]. Inside an array, a map or a call's parameters,
// a nil Value is written as Nil.
type Value interface {
	// Type returns the name of the value's XPC element, such as "int".
	Type() string
	isValue()
}

type (
	// Nil is the absence of a value.
	Nil struct{}
	// Int is an integer that fits in 64 bits.
	Int int64
	// BigInt is any other integer. Decoders use it only where Int is too small.
	BigInt struct{ *big.Int }
	// Bool is true or false.
	Bool bool
	// String is text. XML cannot carry every string: one with a control
	// character is written there as Binary, and one that is not UTF-8 is
	// written as Binary in every format.
	String string
	// Float is an IEEE 754 double, infinities and NaN included.
	Float float64
	// Date is a moment, with the offset from UTC at which it was given.
	Date struct{ time.Time }
	// Binary is a string of bytes.
	Binary []byte
	// Array is a list of values of any types.
	Array []Value
	// Map is a list of members with distinct keys. It keeps its order.
	Map []Member
)

// Member is an entry of a [Map].
type Member struct {
	Key   string
	Value Value
}

// Get returns the value at key, or nil if the map has no such member.
func (m Map) Get(key string) Value {
	for _, member := range m {
		if member.Key == key {
			return orNil(member.Value)
		}
	}
	return nil
}

// Type returns "nil".
func (Nil) Type() string { return "nil" }

// Type returns "int".
func (Int) Type() string { return "int" }

// Type returns "int".
func (BigInt) Type() string { return "int" }

// Type returns "boolean".
func (Bool) Type() string { return "boolean" }

// Type returns "string".
func (String) Type() string { return "string" }

// Type returns "float".
func (Float) Type() string { return "float" }

// Type returns "date".
func (Date) Type() string { return "date" }

// Type returns "binary".
func (Binary) Type() string { return "binary" }

// Type returns "array".
func (Array) Type() string { return "array" }

// Type returns "map".
func (Map) Type() string { return "map" }

func (Nil) isValue()    {}
func (Int) isValue()    {}
func (BigInt) isValue() {}
func (Bool) isValue()   {}
func (String) isValue() {}
func (Float) isValue()  {}
func (Date) isValue()   {}
func (Binary) isValue() {}
func (Array) isValue()  {}
func (Map) isValue()    {}

// Equal reports whether a and b have the same type and value. The order of a
// map's members and a date's offset do not count. NaN equals NaN, and the two
// zeros of a float differ.
func Equal(a, b Value) bool {
	a = normalize(a)
	b = normalize(b)
	switch a := a.(type) {
	case BigInt:
		b, ok := b.(BigInt)
		return ok && a.Cmp(b.Int) == 0
	case Float:
		b, ok := b.(Float)
		x := float64(a)
		y := float64(b)
		return ok && (math.Float64bits(x) == math.Float64bits(y) || math.IsNaN(x) && math.IsNaN(y))
	case Date:
		b, ok := b.(Date)
		return ok && a.Equal(b.Time)
	case Binary:
		b, ok := b.(Binary)
		return ok && bytes.Equal(a, b)
	case Array:
		b, ok := b.(Array)
		return ok && slices.EqualFunc(a, b, Equal)
	case Map:
		b, ok := b.(Map)
		return ok && equalMaps(a, b)
	}
	return a == b
}

func equalMaps(a, b Map) bool {
	if len(a) != len(b) {
		return false
	}
	values := make(map[string]Value, len(b))
	for _, member := range b {
		values[member.Key] = member.Value
	}
	for _, member := range a {
		if other, ok := values[member.Key]; !ok || !Equal(member.Value, other) {
			return false
		}
		delete(values, member.Key)
	}
	return true
}

func orNil(v Value) Value {
	if v == nil {
		return Nil{}
	}
	return v
}

// normalize returns v as a decoder would have made it.
func normalize(v Value) Value {
	wide, ok := v.(BigInt)
	switch {
	case ok && wide.Int == nil:
		return Int(0)
	case ok && wide.IsInt64():
		return Int(wide.Int64())
	}
	return orNil(v)
}
