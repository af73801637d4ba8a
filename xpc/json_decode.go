package xpc

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// scalarTags are the keys of the objects that stand for a scalar.
var scalarTags = map[string]func(text []byte, digits int) (Value, error){
	"$int": parseInt, "$float": parseFloat, "$date": parseDate, "$binary": parseBinary,
}

func isTag(key string) bool { return key == "$map" || scalarTags[key] != nil }

// DecodeJSON reads a message in the JSON form with the default limits.
func DecodeJSON(document []byte) (Message, error) { return Decoder{}.DecodeJSON(document) }

// DecodeJSON reads a message in the JSON form:
//
//	{"method": "orders.confirm", "params": [7]}
//	{"response": true}                              or {} for no value
//	{"fault": {"code": 4, "text": "no such order"}}
//
// Values are plain JSON, where a number is a [Float] if it has a point or an
// exponent. What JSON lacks is an object with a single member:
//
//	{"$date": "2024-03-01T08:00:00+05:30"}
//	{"$binary": "AAEC"}
//	{"$float": "NaN"}                 also "INF" and "-INF"
//	{"$int": "9007199254740993"}      written beyond 2^53, read at any size
//	{"$map": {"$date": "soon"}}       a map that would look like one of these
func (d Decoder) DecodeJSON(document []byte) (Message, error) {
	r := jsonReader{path: valuepath.New(d.Limits.Depth), digits: d.Limits.Digits}
	r.Data = xmlscan.Unicode(document)
	message, err := r.message()
	if err != nil {
		return nil, errorAt(&r.path, err)
	}
	if err := r.End(); err != nil {
		return nil, errorAt(&r.path, err)
	}
	return message, nil
}

// DecodeJSONParams reads a call's parameters alone, in the JSON form: an [Array] of
// them, or a [Map] of them by name.
func (d Decoder) DecodeJSONParams(document []byte) (params Value, err error) {
	// As in a call, the parameters' own brackets do not count as nesting.
	depth := cmp.Or(max(d.Limits.Depth, 0), valuepath.DefaultDepth) + 1
	r := jsonReader{path: valuepath.New(depth), digits: d.Limits.Digits}
	r.Data = xmlscan.Unicode(document)
	r.path.Root = "params"
	switch r.Peek() {
	case '[':
		params, err = r.value()
	case '{':
		params, err = r.members()
	default:
		err = r.Expected("the parameters, as an array or an object")
	}
	if err == nil {
		r.path.Root = ""
		err = r.End()
	}
	if err != nil {
		return nil, errorAt(&r.path, err)
	}
	return params, nil
}

type jsonReader struct {
	jsonscan.Scanner
	path      valuepath.Path
	digits    int
	multiItem offsets // the brackets that hold several items; made when the first tag is met
	parts
}

func (r *jsonReader) message() (Message, error) {
	var (
		call     Call
		response Response
		fault    Fault
	)
	r.Peek()
	from := r.Pos
	seen, err := r.fields([]string{"method", "params", "response", "fault"}, func(name string) (err error) {
		switch name {
		case "method":
			call.Method, err = r.Text()
		case "params":
			r.path.EnterParams()
			call.Params, err = r.elements()
			if err == nil {
				r.path.LeaveParams()
			}
		case "response":
			r.path.Root = name
			response.Value, err = r.value()
			if err == nil {
				r.path.Root = ""
			}
		default:
			err = r.fault(&fault)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	switch seen {
	case "", "response":
		return &response, nil
	case "fault":
		return &fault, nil
	case "method", "params", "method params":
		if call.Method == "" {
			return nil, r.ErrorAt(from, errors.New(`a call needs a "method"`))
		}
		if call.Params == nil {
			call.Params = []Value{}
		}
		return &call, nil
	}
	return nil, r.ErrorAt(from, errors.New("a message is a call, a response or a fault, and this has members of more than one"))
}

func (r *jsonReader) fault(fault *Fault) error {
	r.Peek()
	from := r.Pos
	seen, err := r.fields([]string{"code", "text"}, func(name string) (err error) {
		if name == "text" {
			fault.Text, err = r.Text()
			return err
		}
		text, _, err := r.Number()
		if err != nil {
			return r.Expected("an integer")
		}
		fault.Code, err = faultCode(text)
		if err != nil {
			return r.ErrorAt(r.Pos-len(text), err)
		}
		return nil
	})
	if err == nil && !strings.HasPrefix(seen, "code") {
		return r.ErrorAt(from, errors.New(`a fault needs a "code"`))
	}
	return err
}

// fields reads an object of the envelope, which has only the known members. It
// returns the names that it saw, sorted and joined by spaces.
func (r *jsonReader) fields(known []string, field func(name string) error) (string, error) {
	seen := make([]string, 0, 4)
	err := r.List('{', '}', func() error {
		text, at, err := r.Key()
		if err != nil {
			return err
		}
		i := slices.IndexFunc(known, func(name string) bool { return name == string(text) })
		if i < 0 {
			err := fmt.Errorf("%s is not a member here: those are %s", excerpt.Quote(text), strings.Join(known, ", "))
			return r.ErrorAt(at, err)
		}
		if slices.Contains(seen, known[i]) {
			return r.ErrorAt(at, errRepeatedKey(known[i]))
		}
		seen = append(seen, known[i])
		return field(known[i])
	})
	slices.Sort(seen)
	return strings.Join(seen, " "), err
}

func (r *jsonReader) value() (Value, error) {
	switch c := r.Peek(); {
	case c == '"':
		text, err := r.Quoted()
		return String(text), err
	case c == '{':
		return r.object()
	case c == '[':
		var values Array
		err := r.nested(func() (err error) {
			values, err = r.elements()
			return err
		})
		return values, err
	case r.Skip("null"):
		return Nil{}, nil
	case r.Skip("true"):
		return Bool(true), nil
	case r.Skip("false"):
		return Bool(false), nil
	}
	return r.numeric()
}

func (r *jsonReader) numeric() (Value, error) {
	text, whole, err := r.Number()
	if err != nil {
		return nil, err
	}
	var v Value
	if whole {
		v, err = parseInt(text, r.digits)
	} else if f, _ := xsd.Double(text); math.IsInf(f, 0) {
		err = fmt.Errorf("%s is too large for a float", excerpt.Quote(text))
	} else {
		v = Float(f)
	}
	if err != nil {
		return nil, r.ErrorAt(r.Pos-len(text), err)
	}
	return v, nil
}

// nested runs read one level down.
func (r *jsonReader) nested(read func() error) error {
	if err := r.path.Enter(); err != nil {
		return r.ErrorAt(r.Pos, err)
	}
	if err := read(); err != nil {
		return err
	}
	r.path.Leave()
	return nil
}

func (r *jsonReader) elements() ([]Value, error) {
	from := r.values.Len()
	r.path.Between()
	err := r.List('[', ']', func() error {
		r.path.Index(r.values.Len() - from)
		v, err := r.value()
		if err != nil {
			return err
		}
		r.values.Push(v)
		r.path.Between()
		return nil
	})
	return r.values.Take(from), err
}

// object reads a map, or the value that a tagged object stands for.
func (r *jsonReader) object() (v Value, err error) {
	switch tag := r.tag(); tag {
	case "":
		return r.members()
	case "$map":
		v, err = r.members()
	default:
		v, err = r.taggedScalar(tag)
	}
	if err != nil {
		return nil, err
	}
	if !r.Accept('}') {
		return nil, r.Expected(`"}"`)
	}
	return v, nil
}

// taggedScalar reads the string that follows a tag such as $date.
func (r *jsonReader) taggedScalar(tag string) (Value, error) {
	r.Peek()
	from := r.Pos
	text, err := r.Quoted()
	if err != nil {
		return nil, err
	}
	v, err := scalarTags[tag](text, r.digits)
	if err != nil {
		return nil, r.ErrorAt(from, err)
	}
	return v, nil
}

// tag reads up to the content of a tagged object. At any other object it
// returns "" and stays where it is.
func (r *jsonReader) tag() string {
	from := r.Pos
	r.Pos++
	r.Peek()
	// A tag starts with a dollar sign, which may be written as an escape.
	if r.Skip(`"$`) || r.Skip(`"\`) {
		r.Pos -= 2
		if r.multiItem == nil {
			// Each level can be wrapped in $map, inside the envelope's own brackets.
			r.multiItem = multiItemBrackets(r.Data, 2*r.path.Limit()+4)
		}
		if key, _, err := r.Key(); err == nil && isTag(string(key)) && !r.multiItem.has(from) {
			return r.keys.String(key)
		}
	}
	r.Pos = from
	return ""
}

func (r *jsonReader) members() (Value, error) {
	from := r.entries.Len()
	var keys keyindex.Index
	member := func() error {
		text, at, err := r.Key()
		if err != nil {
			return err
		}
		key := r.keys.String(text)
		if _, repeated := keys.Add(key); repeated {
			return r.ErrorAt(at, errRepeatedKey(key))
		}
		r.path.Key(key)
		v, err := r.value()
		if err != nil {
			return err
		}
		r.entries.Push(Member{key, v})
		r.path.Between()
		return nil
	}
	err := r.nested(func() error { return r.List('{', '}', member) })
	return Map(r.entries.Take(from)), err
}
