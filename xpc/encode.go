package xpc

import (
	"encoding/base64"
	"errors"
	"strconv"

	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// Encoder writes messages. The zero value writes them compactly. An Encoder
// keeps no state, so goroutines can share one.
type Encoder struct {
	// Indent, if set, is the white space for one level of nesting.
	Indent string
	// MaxSize, if set, stops a message at the first value that ends past so many bytes.
	MaxSize int
}

// Encode writes a compact XPC document.
func Encode(message Message) ([]byte, error) { return Encoder{}.Encode(message) }

// Encode writes an XPC document in UTF-8. What it returns is always valid: it
// fails on a method name or a key that XPC cannot carry, on a repeated key, and
// on a date in the year 0.
func (e Encoder) Encode(message Message) ([]byte, error) {
	w := xmlWriter{Writer: xmlwrite.New(e.Indent), path: valuepath.New(valuepath.CeilingDepth), maxSize: e.MaxSize}
	if err := w.message(message); err != nil {
		return nil, errorAt(&w.path, err)
	}
	return w.Bytes(), nil
}

type xmlWriter struct {
	xmlwrite.Writer
	path    valuepath.Path
	maxSize int
}

func (w *xmlWriter) message(message Message) (err error) {
	switch m := message.(type) {
	case *Call:
		if !isMethodName(m.Method) {
			return errMethodName(m.Method)
		}
		w.Open("call", "xmlns", Namespace, "method", m.Method)
		w.path.EnterParams()
		err = w.elements(m.Params)
		w.Close("call")
	case *Response:
		w.Open("response", "xmlns", Namespace)
		w.path.Root = "response"
		if m.Value != nil {
			err = w.value(m.Value)
		}
		w.Close("response")
	case *Fault:
		w.Open("fault", "xmlns", Namespace, "code", strconv.FormatInt(m.Code, 10))
		w.Text(xmlwrite.Sanitize(m.Text))
		w.Close("fault")
	default:
		err = errNoMessage
	}
	return err
}

func (w *xmlWriter) value(v Value, attributes ...string) (err error) {
	v = normalize(v)
	if text, ok := v.(String); ok && !xmlwrite.CanCarry(string(text)) {
		v = Binary(text)
	}
	if _, ok := v.(Nil); ok {
		w.Empty("nil", attributes...)
		return xmlwrite.CheckSize(w.Buf, w.maxSize)
	}
	name := v.Type()
	w.Open(name, attributes...)
	switch v := v.(type) {
	case Int:
		w.Buf = strconv.AppendInt(w.Buf, int64(v), 10)
	case BigInt:
		w.Buf = v.Append(w.Buf, 10)
	case Bool:
		w.Buf = strconv.AppendBool(w.Buf, bool(v))
	case String:
		w.Text(string(v))
	case Float:
		w.Buf = xsd.AppendDouble(w.Buf, float64(v))
	case Date:
		w.Buf, err = xsd.AppendDateTime(w.Buf, v.Time)
	case Binary:
		w.Buf = base64.StdEncoding.AppendEncode(w.Buf, v)
	case Array:
		err = w.path.Inside(func() error { return w.elements(v) })
	case Map:
		err = w.path.Inside(func() error { return w.members(v) })
	default:
		err = errForeignValue(v)
	}
	w.Close(name)
	if err != nil {
		return err
	}
	return xmlwrite.CheckSize(w.Buf, w.maxSize)
}

func (w *xmlWriter) elements(values []Value) error {
	from := len(w.Buf)
	for i, v := range values {
		w.Buf = xmlwrite.Reserve(w.Buf, from, i, len(values)-i)
		w.path.Index(i)
		if err := w.value(v); err != nil {
			return err
		}
	}
	return nil
}

func (w *xmlWriter) members(members Map) error {
	var keys keyindex.Index
	for _, member := range members {
		w.path.Key(member.Key)
		if _, repeated := keys.Add(member.Key); repeated {
			return errRepeatedKey(member.Key)
		}
		if !xmlwrite.CanCarry(member.Key) {
			return errors.New("the key has a character that XML cannot carry")
		}
		if err := w.value(member.Value, "key", member.Key); err != nil {
			return err
		}
	}
	return nil
}
