package xpc

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// These read a scalar's text, in XML and in the JSON form's tagged objects.
// They share a signature so that a reader can pick one by name; digits is the
// limit on an integer's length.

func parseString(text []byte, _ int) (Value, error) { return String(text), nil }

func parseNil(text []byte, _ int) (Value, error) {
	text = xsd.Trim(text)
	if len(text) > 0 {
		return nil, fmt.Errorf("<nil> must be empty, and holds %s", excerpt.Quote(text))
	}
	return Nil{}, nil
}

func parseInt(text []byte, digits int) (Value, error) {
	narrow, wide, err := xsd.Integer(text, digits)
	if wide != nil {
		return BigInt{wide}, nil
	}
	return Int(narrow), err
}

func parseBool(text []byte, _ int) (Value, error) {
	b, err := xsd.Boolean(text)
	return Bool(b), err
}

func parseFloat(text []byte, _ int) (Value, error) {
	f, err := xsd.Double(text)
	return Float(f), err
}

func parseDate(text []byte, _ int) (Value, error) {
	t, err := xsd.DateTime(text)
	return Date{t}, err
}

func parseBinary(text []byte, _ int) (Value, error) {
	data, err := xsd.Base64(text)
	return Binary(data), err
}
