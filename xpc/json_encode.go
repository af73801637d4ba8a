package xpc

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// maxPlainInt is the largest integer that every JSON reader keeps exactly.
const maxPlainInt = 1 << 53

// EncodeJSON writes a message compactly in the JSON form.
func EncodeJSON(message Message) ([]byte, error) { return Encoder{}.EncodeJSON(message) }

// EncodeJSON writes a message in the JSON form, which [Decoder.DecodeJSON]
// describes, and ends it with a line feed.
func (e Encoder) EncodeJSON(message Message) ([]byte, error) {
	w := jsonWriter{buf: make([]byte, 0, 256), path: valuepath.New(valuepath.CeilingDepth), maxSize: e.MaxSize}
	if err := w.message(message); err != nil {
		return nil, errorAt(&w.path, err)
	}
	w.raw("}\n")
	if e.Indent == "" {
		return w.buf, nil
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, w.buf, "", e.Indent); err != nil {
		return nil, &Error{Err: err}
	}
	return indented.Bytes(), nil
}

type jsonWriter struct {
	buf     []byte
	path    valuepath.Path
	maxSize int
}

func (w *jsonWriter) raw(text string) { w.buf = append(w.buf, text...) }

// message writes all but the closing brace.
func (w *jsonWriter) message(message Message) error {
	switch m := message.(type) {
	case *Call:
		if m.Method == "" || !utf8.ValidString(m.Method) {
			return errors.New("a method name must be UTF-8, and not empty")
		}
		w.raw(`{"method":`)
		w.quote(m.Method)
		w.raw(`,"params":`)
		w.path.EnterParams()
		return w.elements(m.Params)
	case *Response:
		w.raw("{")
		if m.Value == nil {
			return nil
		}
		w.raw(`"response":`)
		w.path.Root = "response"
		return w.value(m.Value)
	case *Fault:
		w.raw(`{"fault":{"code":` + strconv.FormatInt(m.Code, 10) + `,"text":`)
		w.quote(strings.ToValidUTF8(m.Text, "\uFFFD"))
		w.raw("}")
		return nil
	}
	return errNoMessage
}

func (w *jsonWriter) value(v Value) error {
	if err := w.typed(v); err != nil {
		return err
	}
	return xmlwrite.CheckSize(w.buf, w.maxSize)
}

func (w *jsonWriter) typed(v Value) error {
	switch v := normalize(v).(type) {
	case Nil:
		w.raw("null")
	case Bool:
		w.buf = strconv.AppendBool(w.buf, bool(v))
	case Int:
		if v > maxPlainInt || v < -maxPlainInt {
			w.tagged("$int", strconv.AppendInt(nil, int64(v), 10))
		} else {
			w.buf = strconv.AppendInt(w.buf, int64(v), 10)
		}
	case BigInt:
		w.tagged("$int", v.Append(nil, 10))
	case Float:
		if f := float64(v); math.IsNaN(f) || math.IsInf(f, 0) {
			w.tagged("$float", xsd.AppendDouble(nil, f))
		} else {
			w.buf = xsd.AppendDouble(w.buf, f)
		}
	case String:
		if !utf8.ValidString(string(v)) {
			return w.value(Binary(v))
		}
		w.quote(string(v))
	case Date:
		text, err := xsd.AppendDateTime(make([]byte, 0, 64), v.Time)
		w.tagged("$date", text)
		return err
	case Binary:
		w.raw(`{"$binary":"`)
		w.buf = base64.StdEncoding.AppendEncode(w.buf, v)
		w.raw(`"}`)
	case Array:
		return w.path.Inside(func() error { return w.elements(v) })
	case Map:
		if len(v) == 1 && isTag(v[0].Key) {
			w.raw(`{"$map":`)
			defer w.raw("}")
		}
		return w.path.Inside(func() error { return w.members(v) })
	default:
		return errForeignValue(v)
	}
	return nil
}

func (w *jsonWriter) tagged(tag string, text []byte) {
	w.raw(`{"` + tag + `":"`)
	w.buf = append(w.buf, text...)
	w.raw(`"}`)
}

func (w *jsonWriter) elements(values []Value) error {
	w.raw("[")
	from := len(w.buf)
	for i, v := range values {
		w.buf = xmlwrite.Reserve(w.buf, from, i, len(values)-i)
		if i > 0 {
			w.raw(",")
		}
		w.path.Index(i)
		if err := w.value(v); err != nil {
			return err
		}
	}
	w.raw("]")
	return nil
}

func (w *jsonWriter) members(members Map) error {
	w.raw("{")
	var keys keyindex.Index
	for i, member := range members {
		if i > 0 {
			w.raw(",")
		}
		w.path.Key(member.Key)
		if _, repeated := keys.Add(member.Key); repeated {
			return errRepeatedKey(member.Key)
		}
		if !utf8.ValidString(member.Key) {
			return errors.New("the key is not UTF-8")
		}
		w.quote(member.Key)
		w.raw(":")
		if err := w.value(member.Value); err != nil {
			return err
		}
	}
	w.raw("}")
	return nil
}

func (w *jsonWriter) quote(text string) { w.buf = jsonscan.AppendQuoted(w.buf, text) }
