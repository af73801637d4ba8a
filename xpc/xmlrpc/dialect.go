package xmlrpc

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// Dialect says how to write the values on which XML-RPC's peers disagree. An
// empty field is the usual way, which [Encoder.Encode] describes. Any field may be
// [Refuse], and each lists its other choices.
type Dialect struct {
	// Nil may be AsFalse or Apache.
	Nil Spelling
	// Int64, an integer past 32 bits, and BigInt, one past 64, may be AsInt,
	// AsString or Apache.
	Int64, BigInt Spelling
	// Bool may be AsInt or AsString.
	Bool Spelling
	// Float may be Finite.
	Float Spelling
	// Date may be WithZone, or AsString for "2024-03-01 08:00:00".
	Date Spelling
	// Binary may be AsString, for its base64 as text.
	Binary Spelling
}

// Spelling is one way to write a type.
type Spelling string

// The spellings.
const (
	// Refuse makes a value an error, for a peer that would misread or drop it.
	Refuse Spelling = "refuse"
	// Apache puts the usual element in the namespace of Apache's extensions.
	Apache   Spelling = "apache"
	AsFalse  Spelling = "false"
	AsInt    Spelling = "int"
	AsString Spelling = "string"
	// Finite refuses NaN and the infinities.
	Finite Spelling = "finite"
	// WithZone adds the offset from UTC, or Z.
	WithZone Spelling = "zone"
)

func errSpelling(what string, s Spelling) error {
	if s == Refuse || s == Finite {
		return fmt.Errorf("this dialect of XML-RPC cannot carry %s", what)
	}
	return fmt.Errorf("%q is not a way to write %s", s, what)
}

// extension writes an element that XML-RPC itself does not have.
func (w *writer) extension(name, text string, s Spelling) {
	var attributes []string
	if s == Apache {
		name = "ex:" + name
		attributes = []string{"xmlns:ex", xmlwrite.ApacheNamespace}
	}
	w.leaf(name, text, attributes)
}

func (w *writer) null() error {
	switch s := w.dialect.Nil; s {
	case "", Apache:
		w.extension("nil", "", s)
	case AsFalse:
		w.Leaf("boolean", "0")
	default:
		return errSpelling("nil", s)
	}
	return nil
}

func (w *writer) wide(name, digits, what string, s Spelling) error {
	switch s {
	case "", Apache:
		w.extension(name, digits, s)
	case AsInt, AsString:
		w.Leaf(string(s), digits)
	default:
		return errSpelling(what, s)
	}
	return nil
}

func (w *writer) boolean(b bool) error {
	digit := "0"
	if b {
		digit = "1"
	}
	switch s := w.dialect.Bool; s {
	case "":
		w.Leaf("boolean", digit)
	case AsInt:
		w.Leaf("int", digit)
	case AsString:
		w.Leaf("string", strconv.FormatBool(b))
	default:
		return errSpelling("a boolean", s)
	}
	return nil
}

// double avoids exponents, which XML-RPC does not have. The names of the values
// that are not finite are ones that Python, Java and C all read.
func (w *writer) double(f float64) error {
	switch s := w.dialect.Float; {
	case s != "" && s != Finite:
		return errSpelling("a float", s)
	case !math.IsNaN(f) && !math.IsInf(f, 0):
		w.Open("double")
		w.Buf = xsd.AppendDecimal(w.Buf, f)
		w.Close("double")
	case s == Finite:
		return errSpelling("NaN or an infinity", s)
	case math.IsNaN(f):
		w.Leaf("double", "NaN")
	case f > 0:
		w.Leaf("double", "Infinity")
	default:
		w.Leaf("double", "-Infinity")
	}
	return nil
}

func (w *writer) date(t time.Time) error {
	const compact = "20060102T15:04:05"
	t = t.In(w.location)
	if t.Year() < 1 || t.Year() > 9999 {
		return fmt.Errorf("XML-RPC cannot carry a date in the year %d", t.Year())
	}
	switch s := w.dialect.Date; s {
	case "":
		w.Leaf("dateTime.iso8601", t.Format(compact))
	case WithZone:
		w.Leaf("dateTime.iso8601", t.Format(compact+"Z07:00"))
	case AsString:
		w.Leaf("string", t.Format(time.DateTime))
	default:
		return errSpelling("a date", s)
	}
	return nil
}

func (w *writer) text(text xpc.String) error {
	switch {
	case xmlwrite.CanCarry(string(text)):
		w.Leaf("string", string(text))
	case w.dialect.Binary != "":
		return errors.New("the string has a character that XML cannot carry, and this dialect has no base64 to put it in")
	default:
		return w.binary([]byte(text))
	}
	return nil
}

func (w *writer) binary(data []byte) error {
	var name string
	switch s := w.dialect.Binary; s {
	case "":
		name = "base64"
	case AsString:
		name = "string"
	default:
		return errSpelling("binary", s)
	}
	w.Open(name)
	w.Buf = base64.StdEncoding.AppendEncode(w.Buf, data)
	w.Close(name)
	return nil
}
