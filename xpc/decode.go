package xpc

import (
	"errors"
	"fmt"
	"io"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc/internal/gather"
)

// Limits bound what a decoder accepts. A zero field takes its default. They do
// not bound a message's size: for that, limit the reader that it comes from.
type Limits struct {
	// Depth is how many arrays and maps may lie inside one another: 256 by
	// default, and 10,000 at most.
	Depth int
	// Digits is the length of the longest integer: 1,000 by default.
	Digits int
}

// Decoder reads messages. The zero value has the default limits. A Decoder
// keeps no state, so goroutines can share one.
type Decoder struct {
	Limits Limits
}

// Decode reads an XPC document with the default limits.
func Decode(document []byte) (Message, error) { return Decoder{}.Decode(document) }

// Decode reads an XPC document, checking it against the grammar as it goes.
//
// The elements may be in [Namespace], under any prefix, or all in no namespace.
// The document may be UTF-8, UTF-16, or a legacy encoding that it declares. A
// DOCTYPE, a date without a zone and a repeated key are refused. The message
// shares no memory with the document.
func (d Decoder) Decode(document []byte) (Message, error) {
	return d.decode(xmlscan.New(document, xmlscan.Strict))
}

// DecodeReader is [Decoder.Decode] for a stream. It buffers one element at a
// time, and stops at the first error without reading the rest.
func (d Decoder) DecodeReader(r io.Reader) (Message, error) {
	return d.decode(xmlscan.NewReader(r, xmlscan.Strict))
}

func (d Decoder) decode(s *xmlscan.Scanner) (Message, error) {
	r := xmlReader{s: s, path: valuepath.New(d.Limits.Depth), digits: d.Limits.Digits}
	message, err := r.message()
	if err != nil {
		return nil, errorAt(&r.path, err)
	}
	if err := s.Finish(); err != nil {
		return nil, errorAt(&r.path, err)
	}
	return message, nil
}

type xmlReader struct {
	s      *xmlscan.Scanner
	path   valuepath.Path
	digits int
	space  string // the root's, which every element must share
	parts
}

// parts holds what a reader has of the arrays and maps that it is inside.
type parts struct {
	values  gather.Stack[Value]
	entries gather.Stack[Member]
	keys    gather.Keys
}

func (r *xmlReader) message() (Message, error) {
	if err := r.s.Root(); err != nil {
		return nil, err
	}
	r.space = r.s.Space
	if r.space != "" && r.space != Namespace {
		return nil, r.s.TagError(fmt.Errorf("the namespace is %s; XPC's is %q", excerpt.Quote(r.space), Namespace))
	}
	switch string(r.s.Name) {
	case "call":
		return r.call()
	case "response":
		return r.response()
	case "fault":
		return r.fault()
	}
	return nil, r.s.TagError(fmt.Errorf("the root is %s, not <call>, <response> or <fault>", xmlscan.Tag(r.s.Name)))
}

func (r *xmlReader) call() (Message, error) {
	method, err := r.attribute("method")
	if err != nil {
		return nil, err
	}
	call := &Call{Method: string(method)}
	if !isMethodName(call.Method) {
		return nil, r.s.TagError(errMethodName(call.Method))
	}
	r.path.EnterParams()
	call.Params, err = r.elements()
	if err != nil {
		return nil, err
	}
	r.path.LeaveParams()
	return call, nil
}

func (r *xmlReader) response() (Message, error) {
	if _, err := r.attribute(""); err != nil {
		return nil, err
	}
	response := &Response{}
	for {
		if more, err := r.s.Child(); err != nil || !more {
			return response, err
		}
		if response.Value != nil {
			return nil, r.s.TagError(errors.New("a response holds at most one value: put several in an <array>"))
		}
		r.path.Root = "response"
		var err error
		response.Value, err = r.valueWithoutKey()
		if err != nil {
			return nil, err
		}
		r.path.Root = ""
	}
}

func (r *xmlReader) fault() (Message, error) {
	text, err := r.attribute("code")
	if err != nil {
		return nil, err
	}
	code, err := faultCode(text)
	if err != nil {
		return nil, r.s.TagError(err)
	}
	text, err = r.s.Content()
	return &Fault{Code: code, Text: string(text)}, err
}

func faultCode(text []byte) (int64, error) {
	code, wide, err := xsd.Integer(text, 0)
	if err != nil || wide != nil {
		return 0, fmt.Errorf("a fault's code must be an integer of at most 64 bits, not %s", excerpt.Quote(text))
	}
	return code, nil
}

// attribute returns the one attribute that the current element must have, or
// checks that it has none if name is empty.
func (r *xmlReader) attribute(name string) ([]byte, error) {
	for _, attr := range r.s.Attrs {
		if string(attr.Name) != name {
			err := fmt.Errorf("%s cannot have the attribute %s here", xmlscan.Tag(r.s.Name), excerpt.Quote(attr.Name))
			return nil, r.s.TagError(err)
		}
	}
	switch {
	case name == "":
		return nil, nil
	case len(r.s.Attrs) == 0:
		return nil, r.s.TagError(fmt.Errorf("%s needs a %q attribute here", xmlscan.Tag(r.s.Name), name))
	}
	return r.s.Attrs[0].Value, nil
}

func (r *xmlReader) valueWithoutKey() (Value, error) {
	if _, err := r.attribute(""); err != nil {
		return nil, err
	}
	return r.value()
}

// value reads the element whose start tag has just been read.
func (r *xmlReader) value() (Value, error) {
	if r.s.Space != r.space {
		return nil, r.s.TagError(fmt.Errorf("%s is not in the same namespace as the root", xmlscan.Tag(r.s.Name)))
	}
	var parse func(text []byte, digits int) (Value, error)
	switch string(r.s.Name) {
	case "array":
		return r.array()
	case "map":
		return r.members()
	case "string":
		parse = parseString
	case "int":
		parse = parseInt
	case "boolean":
		parse = parseBool
	case "float":
		parse = parseFloat
	case "date":
		parse = parseDate
	case "binary":
		parse = parseBinary
	case "nil":
		parse = parseNil
	default:
		const types = "nil, int, boolean, string, float, date, binary, array and map"
		return nil, r.s.TagError(fmt.Errorf("%s is not a value: the types are "+types, xmlscan.Tag(r.s.Name)))
	}
	text, err := r.s.Content()
	if err != nil {
		return nil, err
	}
	v, err := parse(text, r.digits)
	if err != nil {
		return nil, r.s.TextError(err)
	}
	return v, nil
}

func (r *xmlReader) array() (Value, error) {
	if err := r.path.Enter(); err != nil {
		return nil, r.s.TagError(err)
	}
	values, err := r.elements()
	if err != nil {
		return nil, err
	}
	r.path.Leave()
	return Array(values), nil
}

func (r *xmlReader) elements() ([]Value, error) {
	from := r.values.Len()
	for {
		r.path.Between()
		if more, err := r.s.Child(); err != nil || !more {
			return r.values.Take(from), err
		}
		r.path.Index(r.values.Len() - from)
		v, err := r.valueWithoutKey()
		if err != nil {
			return nil, err
		}
		r.values.Push(v)
	}
}

func (r *xmlReader) members() (Value, error) {
	if err := r.path.Enter(); err != nil {
		return nil, r.s.TagError(err)
	}
	from := r.entries.Len()
	var keys keyindex.Index
	for {
		r.path.Between()
		more, err := r.s.Child()
		if err != nil {
			return nil, err
		}
		if !more {
			r.path.Leave()
			return Map(r.entries.Take(from)), nil
		}
		text, err := r.attribute("key")
		if err != nil {
			return nil, err
		}
		key := r.keys.String(text)
		if _, repeated := keys.Add(key); repeated {
			return nil, r.s.TagError(errRepeatedKey(key))
		}
		r.path.Key(key)
		v, err := r.value()
		if err != nil {
			return nil, err
		}
		r.entries.Push(Member{key, v})
	}
}
