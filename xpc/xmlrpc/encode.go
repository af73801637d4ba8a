package xmlrpc

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/xpc"
)

// Encoder writes messages. The zero value writes them compactly, with dates in
// UTC. An Encoder keeps no state, so goroutines can share one.
type Encoder struct {
	// Indent, if set, is the white space for one level of nesting.
	Indent string
	// MaxSize, if set, stops a message at the first value that ends past so many bytes.
	MaxSize int
	// Location is the zone in which dates are written.
	Location *time.Location
	// Dialect suits the values to a particular peer.
	Dialect Dialect
}

// Encode writes an XML-RPC document with the zero [Encoder].
func Encode(message xpc.Message) ([]byte, error) { return Encoder{}.Encode(message) }

// Encode writes a methodCall or a methodResponse, as well-formed UTF-8.
//
// By default it uses an extension only for a value that needs one: <nil/>, <i8> past 32
// bits, and <biginteger> past 64. XML-RPC's dates have no zone and no fraction,
// so a date is moved to the encoder's Location and cut to the second. A string
// with a character that XML cannot carry is written as <base64>.
func (e Encoder) Encode(message xpc.Message) ([]byte, error) {
	w := writer{
		Writer:   xmlwrite.New(e.Indent),
		path:     valuepath.New(valuepath.CeilingDepth),
		location: cmp.Or(e.Location, time.UTC),
		dialect:  e.Dialect,
		maxSize:  e.MaxSize,
	}
	if err := w.message(message); err != nil {
		return nil, errorAt(&w.path, err)
	}
	return w.Bytes(), nil
}

type writer struct {
	xmlwrite.Writer
	path     valuepath.Path
	location *time.Location
	dialect  Dialect
	maxSize  int
}

// element writes an element around whatever content writes.
func (w *writer) element(name string, content func() error) error {
	w.Open(name)
	err := content()
	w.Close(name)
	return err
}

func (w *writer) message(message xpc.Message) error {
	switch m := message.(type) {
	case *xpc.Call:
		if err := checkMethod(m.Method); err != nil {
			return err
		}
		return w.element("methodCall", func() error {
			w.Leaf("methodName", m.Method)
			w.path.EnterParams()
			return w.params(m.Params, w.path.Index)
		})
	case *xpc.Response:
		var values []xpc.Value
		w.path.Root = "response"
		if m.Value != nil {
			values = append(values, m.Value)
		}
		return w.element("methodResponse", func() error { return w.params(values, func(int) {}) })
	case *xpc.Fault:
		members := xpc.Map{
			{Key: "faultCode", Value: xpc.Int(m.Code)},
			{Key: "faultString", Value: xpc.String(xmlwrite.Sanitize(m.Text))},
		}
		return w.element("methodResponse", func() error {
			return w.element("fault", func() error { return w.value(members) })
		})
	}
	return errors.New("there is no message to write")
}

func (w *writer) params(values []xpc.Value, announce func(index int)) error {
	return w.element("params", func() error {
		for i, v := range values {
			announce(i)
			if err := w.element("param", func() error { return w.value(v) }); err != nil {
				return err
			}
		}
		return nil
	})
}

func (w *writer) value(v xpc.Value) error {
	w.Open("value")
	if err := w.typed(v); err != nil {
		return err
	}
	w.Close("value")
	return xmlwrite.CheckSize(w.Buf, w.maxSize)
}

func (w *writer) typed(v xpc.Value) error {
	switch v := v.(type) {
	case nil, xpc.Nil:
		return w.null()
	case *verbatim:
		return w.verbatim(v)
	case xpc.Int:
		if v > math.MaxInt32 || v < math.MinInt32 {
			return w.wide("i8", strconv.FormatInt(int64(v), 10), "an integer past 32 bits", w.dialect.Int64)
		}
		w.Open("int")
		w.Buf = strconv.AppendInt(w.Buf, int64(v), 10)
		w.Close("int")
		return nil
	case xpc.BigInt:
		switch {
		case v.Int == nil:
			return w.typed(xpc.Int(0))
		case v.IsInt64():
			return w.typed(xpc.Int(v.Int64()))
		}
		return w.wide("biginteger", v.String(), "an integer past 64 bits", w.dialect.BigInt)
	case xpc.Bool:
		return w.boolean(bool(v))
	case xpc.String:
		return w.text(v)
	case xpc.Float:
		return w.double(float64(v))
	case xpc.Date:
		return w.date(v.Time)
	case xpc.Binary:
		return w.binary(v)
	case xpc.Array:
		return w.path.Inside(func() error { return w.element("array", func() error { return w.data(v) }) })
	case xpc.Map:
		return w.path.Inside(func() error { return w.element("struct", func() error { return w.members(v) }) })
	}
	return fmt.Errorf("%T is not one of XPC's types: convert it with xpc.Marshal", v)
}

func (w *writer) data(values xpc.Array) error {
	return w.element("data", func() error {
		from := len(w.Buf)
		for i, v := range values {
			w.Buf = xmlwrite.Reserve(w.Buf, from, i, len(values)-i)
			w.path.Index(i)
			if err := w.value(v); err != nil {
				return err
			}
		}
		return nil
	})
}

func (w *writer) members(members xpc.Map) error {
	var keys keyindex.Index
	for _, member := range members {
		w.path.Key(member.Key)
		if _, repeated := keys.Add(member.Key); repeated || !xmlwrite.CanCarry(member.Key) {
			return fmt.Errorf("the key %s is repeated, or has a character that XML cannot carry", excerpt.Quote(member.Key))
		}
		w.Open("member")
		w.Leaf("name", member.Key)
		if err := w.value(member.Value); err != nil {
			return err
		}
		w.Close("member")
	}
	return nil
}
