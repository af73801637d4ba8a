package plainjson

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// Writer appends values to Buf. By default a date is a string of RFC 3339, and binary one of base64.
type Writer struct {
	Buf  []byte
	Path valuepath.Path
	// MaxSize, if set, stops it at the first value that ends past so many bytes.
	MaxSize int
	// Dialect is a server's, whose JSON takes the same values as its XML-RPC. A
	// spelling that only chooses among XML's elements changes nothing here.
	Dialect xmlrpc.Dialect
	// Classes writes dates and binary as Tryton's objects.
	Classes bool
	// Location is the zone of dates that are written without one.
	Location *time.Location
}

// Encode writes one value in the default way. Its error is an [*xpc.Error].
func Encode(value xpc.Value) ([]byte, error) {
	w := Writer{Path: valuepath.New(valuepath.CeilingDepth), Location: time.UTC}
	err := w.Value(value)
	return w.Buf, Locate(&w.Path, err)
}

// Raw appends text that is JSON already.
func (w *Writer) Raw(text string) { w.Buf = append(w.Buf, text...) }

// Value writes a value. After an error, Path leads to its place.
func (w *Writer) Value(value xpc.Value) error {
	if err := w.typed(value); err != nil {
		return err
	}
	return xmlwrite.CheckSize(w.Buf, w.MaxSize)
}

func (w *Writer) typed(value xpc.Value) error {
	switch v := value.(type) {
	case nil, xpc.Nil:
		return w.null()
	case *Raw:
		w.Buf = append(w.Buf, v.JSON...)
		return nil
	case xpc.Bool:
		return w.boolean(bool(v))
	case xpc.Int:
		if v > math.MaxInt32 || v < math.MinInt32 {
			return w.spelt(strconv.FormatInt(int64(v), 10), "an integer past 32 bits", w.Dialect.Int64)
		}
		w.Buf = strconv.AppendInt(w.Buf, int64(v), 10)
		return nil
	case xpc.BigInt:
		return w.spelt(v.String(), "an integer past 64 bits", w.Dialect.BigInt)
	case xpc.Float:
		return w.float(float64(v))
	case xpc.String:
		return w.text(string(v))
	case xpc.Date:
		return w.date(v.Time)
	case xpc.Binary:
		return w.binary(v)
	case xpc.Array, xpc.Map:
		return w.Path.Inside(func() error { return w.Contents(v) })
	}
	return errors.New("the value was not understood, and can only pass in its own format")
}

// Contents writes an array or a map that Path has entered already, such as a call's parameters.
func (w *Writer) Contents(value xpc.Value) error {
	if members, isMap := value.(xpc.Map); isMap {
		return w.members(members)
	}
	w.Raw("[")
	for i, element := range value.(xpc.Array) {
		if i > 0 {
			w.Raw(",")
		}
		w.Path.Index(i)
		if err := w.Value(element); err != nil {
			return err
		}
	}
	w.Raw("]")
	return nil
}

func (w *Writer) members(members xpc.Map) error {
	w.Raw("{")
	for i, member := range members {
		if i > 0 {
			w.Raw(",")
		}
		w.Path.Key(member.Key)
		if !utf8.ValidString(member.Key) {
			return errors.New("the key is not UTF-8")
		}
		w.Buf = jsonscan.AppendQuoted(w.Buf, member.Key)
		w.Raw(":")
		if err := w.Value(member.Value); err != nil {
			return err
		}
	}
	w.Raw("}")
	return nil
}

func errRefused(what string) error { return fmt.Errorf("this dialect cannot carry %s", what) }

// spelt writes a word or a number as it is, or in quotes.
func (w *Writer) spelt(text, what string, spelling xmlrpc.Spelling) error {
	switch spelling {
	case xmlrpc.Refuse:
		return errRefused(what)
	case xmlrpc.AsString:
		w.Raw(`"` + text + `"`)
	default:
		w.Raw(text)
	}
	return nil
}

func (w *Writer) null() error {
	if w.Dialect.Nil == xmlrpc.AsFalse {
		w.Raw("false")
		return nil
	}
	return w.spelt("null", "nil", w.Dialect.Nil)
}

func (w *Writer) boolean(b bool) error {
	switch {
	case w.Dialect.Bool != xmlrpc.AsInt:
		return w.spelt(strconv.FormatBool(b), "a boolean", w.Dialect.Bool)
	case b:
		w.Raw("1")
	default:
		w.Raw("0")
	}
	return nil
}

func (w *Writer) float(f float64) error {
	switch {
	case w.Dialect.Float == xmlrpc.Refuse:
		return errRefused("a float")
	case math.IsNaN(f) || math.IsInf(f, 0):
		return errors.New("JSON cannot carry NaN or an infinity")
	}
	w.Buf = xsd.AppendDouble(w.Buf, f)
	return nil
}

// text does not fall back on base64, which its reader would take for the text itself.
func (w *Writer) text(text string) error {
	switch {
	case utf8.ValidString(text):
		w.Buf = jsonscan.AppendQuoted(w.Buf, text)
		return nil
	case w.Classes:
		return w.binary([]byte(text))
	}
	return errors.New("the string is not UTF-8")
}

func (w *Writer) date(t time.Time) error {
	local := t.In(w.Location)
	switch {
	case w.Dialect.Date == xmlrpc.Refuse:
		return errRefused("a date")
	case local.Year() < 1 || local.Year() > 9999:
		return fmt.Errorf("a date in the year %d cannot be written", local.Year())
	case w.Dialect.Date == xmlrpc.AsString:
		return w.text(local.Format(time.DateTime))
	case w.Classes:
		return w.typed(datetimeClass(local))
	}
	return w.text(t.Format(time.RFC3339Nano))
}

func (w *Writer) binary(data []byte) error {
	switch {
	case w.Dialect.Binary == xmlrpc.Refuse:
		return errRefused("binary")
	case w.Classes && w.Dialect.Binary == "":
		return w.typed(bytesClass(data))
	}
	w.Raw(`"`)
	w.Buf = base64.StdEncoding.AppendEncode(w.Buf, data)
	w.Raw(`"`)
	return nil
}
