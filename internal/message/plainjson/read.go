// Package plainjson reads and writes values as JSON-RPC and HTTP APIs have them: plain
// JSON, with none of the JSON form's tags. A dialect says how dates and binary are spelt.
package plainjson

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// Raw is a value that is kept as it was written. It embeds a value in order to be one.
type Raw struct {
	xpc.Nil
	JSON []byte
}

// AsWritten returns a tag and the text, as an odd scalar of XML-RPC's does.
func (r *Raw) AsWritten() []string { return []string{"json", string(r.JSON)} }

// Reader reads values from a document. If it is Tolerant, the last of a map's repeated members counts.
type Reader struct {
	jsonscan.Scanner
	Path valuepath.Path
	// Digits bounds an integer's length.
	Digits int
	// Classes reads Tryton's objects for dates and binary, whose dates are in Location.
	Classes  bool
	Location *time.Location
	// Verbatim keeps every number as a [Raw], and KeepOdd any scalar that no value can hold.
	Verbatim, KeepOdd bool
}

// Decode reads a reply that is one value. Its error is an [*xpc.Error].
func Decode(document []byte) (xpc.Value, error) {
	r := Reader{Scanner: jsonscan.Scanner{Data: xmlscan.Unicode(document), Tolerant: true}, Path: valuepath.New(0)}
	value, err := r.Value()
	if err == nil {
		err = r.End()
	}
	return value, Locate(&r.Path, err)
}

// Whole returns a reply as it was written, if it is one complete value.
func Whole(document []byte) (_ *Raw, ok bool) {
	s := jsonscan.Scanner{Data: xmlscan.Unicode(document), Tolerant: true}
	text, err := s.Skim()
	return &Raw{JSON: text}, err == nil && s.End() == nil
}

// Locate makes an [*xpc.Error] of an error that came at a path. It returns nil for nil.
func Locate(path *valuepath.Path, err error) error {
	if err == nil {
		return nil
	}
	at, cause := xmlscan.Locate(err)
	return &xpc.Error{Line: at.Line, Column: at.Column, Path: path.String(), Err: cause}
}

// Value reads the next value. After an error, Path leads to its place.
func (r *Reader) Value() (xpc.Value, error) {
	opening := r.Peek()
	if opening != '[' && opening != '{' {
		return r.scalarOrRaw()
	}
	if err := r.Path.Enter(); err != nil {
		return nil, r.ErrorAt(r.Pos, err)
	}
	value, err := r.Contents()
	if err != nil {
		return nil, err
	}
	r.Path.Leave()
	if members, isMap := value.(xpc.Map); isMap && r.Classes && !r.Verbatim {
		return fromClass(members, r.Location), nil
	}
	return value, nil
}

// Contents reads an array or a map that Path has entered already, such as a call's parameters.
func (r *Reader) Contents() (xpc.Value, error) {
	r.Path.Between()
	if r.Peek() == '{' {
		return r.members()
	}
	elements := xpc.Array{}
	err := r.List('[', ']', func() error {
		r.Path.Index(len(elements))
		element, err := r.Value()
		if err != nil {
			return err
		}
		elements = append(elements, element)
		r.Path.Between()
		return nil
	})
	return elements, err
}

func (r *Reader) members() (xpc.Value, error) {
	members := xpc.Map{}
	var keys keyindex.Index
	err := r.List('{', '}', func() error {
		text, at, err := r.Key()
		if err != nil {
			return err
		}
		key := string(text)
		number, repeated := keys.Add(key)
		if repeated && !r.Tolerant {
			return r.ErrorAt(at, fmt.Errorf("the key %s is repeated", excerpt.Quote(key)))
		}
		r.Path.Key(key)
		value, err := r.Value()
		if err != nil {
			return err
		}
		if repeated {
			members[number].Value = value
		} else {
			members = append(members, xpc.Member{Key: key, Value: value})
		}
		r.Path.Between()
		return nil
	})
	return members, err
}

func (r *Reader) scalarOrRaw() (xpc.Value, error) {
	from := r.Pos
	first := r.Peek()
	if r.Verbatim && (first == '-' || '0' <= first && first <= '9') {
		return r.raw()
	}
	value, err := r.scalar()
	if err != nil && r.KeepOdd && first == '"' {
		r.Pos = from
		return r.raw()
	}
	return value, err
}

func (r *Reader) raw() (xpc.Value, error) {
	text, err := r.Skim()
	return &Raw{JSON: text}, err
}

func (r *Reader) scalar() (xpc.Value, error) {
	switch {
	case r.Peek() == '"':
		text, err := r.Quoted()
		return xpc.String(text), err
	case r.Skip("null"):
		return xpc.Nil{}, nil
	case r.Skip("true"):
		return xpc.Bool(true), nil
	case r.Skip("false"):
		return xpc.Bool(false), nil
	}
	if word := r.NotFinite(); word != "" {
		f, err := strconv.ParseFloat(word, 64)
		return xpc.Float(f), err
	}
	return r.numeric()
}

func (r *Reader) numeric() (xpc.Value, error) {
	text, whole, err := r.Number()
	if err != nil {
		return nil, err
	}
	if whole {
		narrow, wide, err := xsd.Integer(text, r.Digits)
		switch {
		case err != nil:
			return nil, r.ErrorAt(r.Pos-len(text), err)
		case wide != nil:
			return xpc.BigInt{Int: wide}, nil
		}
		return xpc.Int(narrow), nil
	}
	f, _ := xsd.Double(text) // JSON's numbers are among XML Schema's
	switch {
	case !math.IsInf(f, 0):
		return xpc.Float(f), nil
	case r.KeepOdd:
		return &Raw{JSON: text}, nil
	}
	return nil, r.ErrorAt(r.Pos-len(text), fmt.Errorf("%s is too large for a float", excerpt.Quote(text)))
}
