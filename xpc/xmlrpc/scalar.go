package xmlrpc

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// parser reads the text of one type of scalar.
type parser func(*reader, []byte) (xpc.Value, error)

// scalarParser returns nil for a name that is not a scalar type's.
func scalarParser(name []byte) parser {
	switch string(name) {
	case "string":
		return (*reader).parseString
	case "int", "i4", "i8", "i1", "i2", "biginteger":
		return (*reader).parseInt
	case "boolean":
		return (*reader).parseBool
	case "double", "float":
		return (*reader).parseFloat
	case "bigdecimal":
		return (*reader).parseDecimal
	case "dateTime.iso8601", "dateTime":
		return (*reader).parseDate
	case "base64":
		return (*reader).parseBinary
	case "nil":
		return (*reader).parseNil
	}
	return nil
}

var errUnknownType = errors.New("the type is not known")

func (*reader) parseUnknown([]byte) (xpc.Value, error) { return nil, errUnknownType }

// emptyInReply reports whether a scalar has no text, where that may be guessed at.
func (r *reader) emptyInReply(text []byte) bool { return r.inReply && len(xsd.Trim(text)) == 0 }

func (*reader) parseString(text []byte) (xpc.Value, error) {
	if !utf8.Valid(text) {
		return xpc.Binary(bytes.Clone(text)), nil
	}
	return xpc.String(text), nil
}

func (*reader) parseNil(text []byte) (xpc.Value, error) {
	text = xsd.Trim(text)
	if len(text) > 0 {
		return nil, fmt.Errorf("a <nil> holds the text %s", excerpt.Quote(text))
	}
	return xpc.Nil{}, nil
}

func (r *reader) parseInt(text []byte) (xpc.Value, error) {
	if r.emptyInReply(text) {
		return xpc.Nil{}, nil
	}
	narrow, wide, err := xsd.Integer(text, r.digits)
	if wide == nil {
		return xpc.Int(narrow), err
	}
	return xpc.BigInt{Int: wide}, nil
}

func (r *reader) parseBool(text []byte) (xpc.Value, error) {
	if r.emptyInReply(text) {
		return xpc.Bool(false), nil // which is how PHP and Perl print it
	}
	b, err := xsd.Boolean(text)
	if err != nil {
		if b, lowerErr := xsd.Boolean(bytes.ToLower(text)); lowerErr == nil {
			return xpc.Bool(b), nil
		}
	}
	return xpc.Bool(b), err
}

func (r *reader) parseFloat(text []byte) (xpc.Value, error) {
	if r.emptyInReply(text) {
		return xpc.Nil{}, nil
	}
	text, err := r.withPoint(text)
	if err != nil {
		return nil, err
	}
	f, err := xsd.Double(text)
	if err == nil {
		return xpc.Float(f), nil
	}
	switch strings.ToLower(string(xsd.Trim(text))) {
	case "nan", "+nan", "-nan":
		return xpc.Float(math.NaN()), nil
	case "inf", "+inf", "infinity", "+infinity":
		return xpc.Float(math.Inf(1)), nil
	case "-inf", "-infinity":
		return xpc.Float(math.Inf(-1)), nil
	}
	return nil, err
}

// parseDecimal keeps an exact decimal as text, since a float would round it.
func (r *reader) parseDecimal(text []byte) (xpc.Value, error) {
	if r.emptyInReply(text) {
		return xpc.Nil{}, nil
	}
	text, err := r.withPoint(text)
	if err != nil {
		return nil, err
	}
	_, err = xsd.Double(text)
	return xpc.String(xsd.Trim(text)), err
}

var (
	thousandsComma = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$`)
	decimalComma   = regexp.MustCompile(`^[+-]?\d*,\d+([eE][+-]?\d+)?$`)
)

// withPoint mends a reply's number that was printed in a locale with a decimal comma.
func (r *reader) withPoint(text []byte) ([]byte, error) {
	if bytes.IndexByte(text, ',') < 0 {
		return text, nil
	}
	text = xsd.Trim(text)
	switch {
	case thousandsComma.Match(text):
		return nil, fmt.Errorf("the comma in %s could be a thousands mark: a float has a decimal point, and no comma",
			excerpt.Quote(text))
	case !decimalComma.Match(text):
		return text, nil
	case !r.inReply:
		return nil, fmt.Errorf("%s is not a float: write a decimal point, not a comma", excerpt.Quote(text))
	}
	return bytes.Replace(text, []byte(","), []byte("."), 1), nil
}

// parseBinary also reads base64 that lacks its padding, or that was encoded in
// pieces, each with padding of its own.
func (*reader) parseBinary(text []byte) (xpc.Value, error) {
	data := []byte{}
	for piece := range bytes.SplitSeq(xsd.WithoutBlanks(text), []byte("=")) {
		var err error
		data, err = base64.RawStdEncoding.AppendDecode(data, piece)
		if err != nil {
			return nil, fmt.Errorf("%s is not base64", excerpt.Quote(xsd.Trim(text)))
		}
	}
	return xpc.Binary(data), nil
}

// isoDate matches the spellings of ISO 8601 that peers use: separators come and
// go, and the time, its seconds, their fraction and the zone may be missing.
var isoDate = regexp.MustCompile(`^(\d{4})-?(\d\d)-?(\d\d)` + // 1 to 3: the date
	`(?:[Tt ](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?` + // 4 to 7: the time, and its fraction
	` ?(?:([Zz])|([+-]\d\d)(?::?(\d\d))?)?)?$`) // 8: UTC; 9 and 10: an offset

// standardDate reads the spelling in XML-RPC's specification, at a fraction of isoDate's cost.
func standardDate(text []byte) (xsd.Fields, bool) {
	const shape = "00000000T00:00:00"
	if len(text) != len(shape) {
		return xsd.Fields{}, false
	}
	for i, c := range text {
		if c != shape[i] && (shape[i] != '0' || c-'0' > 9) {
			return xsd.Fields{}, false
		}
	}
	return xsd.Fields{
		Year: xsd.Number(text[:4]), Month: xsd.Number(text[4:6]), Day: xsd.Number(text[6:8]),
		Hour: xsd.Number(text[9:11]), Minute: xsd.Number(text[12:14]), Second: xsd.Number(text[15:]),
	}, true
}

func (r *reader) parseDate(text []byte) (xpc.Value, error) {
	text = xsd.Trim(text)
	if len(text) == 0 {
		return xpc.Nil{}, nil
	}
	if fields, ok := standardDate(text); ok && fields.Exist() {
		return xpc.Date{Time: fields.In(r.location)}, nil
	}
	m := isoDate.FindSubmatch(text)
	if m == nil {
		return nil, fmt.Errorf("%s is not a date such as 20240301T08:00:00", excerpt.Quote(text))
	}
	fields := xsd.Fields{
		Year: xsd.Number(m[1]), Month: xsd.Number(m[2]), Day: xsd.Number(m[3]),
		Hour: xsd.Number(m[4]), Minute: xsd.Number(m[5]), Second: xsd.Number(m[6]), Nanosecond: xsd.Nanoseconds(m[7]),
	}
	if fields.Year == 0 && fields.Month == 0 && fields.Day == 0 {
		return xpc.Nil{}, nil
	}
	location := r.location
	ok := true
	switch {
	case m[8] != nil:
		location = time.UTC
	case m[9] != nil:
		location, ok = xsd.Zone(fmt.Appendf(nil, "%s:%02d", m[9], xsd.Number(m[10])))
	}
	if !ok || !fields.Exist() {
		return nil, fmt.Errorf("%s is not in the calendar", excerpt.Quote(text))
	}
	return xpc.Date{Time: fields.In(location)}, nil
}
