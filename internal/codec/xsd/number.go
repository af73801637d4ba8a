// Package xsd reads and writes the scalars of XML Schema 1.0 that XPC uses.
// Readers accept white space around a value, as the schema's rules do.
package xsd

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// DefaultDigits bounds an integer's length, because reading and writing a big
// integer takes more than linear time.
const DefaultDigits = 1000

// ErrTooManyDigits is wrapped by the error of an integer past the limit.
var ErrTooManyDigits = errors.New("an integer is too long")

// Trim removes XML's four white space characters from both ends of text.
func Trim(text []byte) []byte {
	for len(text) > 0 && IsSpace(text[0]) {
		text = text[1:]
	}
	for len(text) > 0 && IsSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}

// IsSpace reports whether c is white space in XML, or in JSON, which agree.
func IsSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// leadingDigits counts the decimal digits at the start of text.
func leadingDigits(text []byte) int {
	n := 0
	for n < len(text) && text[n]-'0' <= 9 {
		n++
	}
	return n
}

func unsigned(text []byte) []byte {
	if len(text) > 0 && (text[0] == '+' || text[0] == '-') {
		return text[1:]
	}
	return text
}

// Integer reads an integer of at most maxDigits significant digits; zero means
// DefaultDigits. The result is in wide only if it does not fit in narrow.
func Integer(text []byte, maxDigits int) (narrow int64, wide *big.Int, err error) {
	text = Trim(text)
	digits := unsigned(text)
	if len(digits) == 0 || leadingDigits(digits) != len(digits) {
		return 0, nil, fmt.Errorf("%s is not an integer", excerpt.Quote(text))
	}
	digits = bytes.TrimLeft(digits, "0")
	if maxDigits <= 0 {
		maxDigits = DefaultDigits
	}
	if len(digits) > maxDigits {
		return 0, nil, fmt.Errorf("%w: it has %d digits; the limit is %d", ErrTooManyDigits, len(digits), maxDigits)
	}
	const alwaysFits = 18
	if len(digits) <= alwaysFits {
		for _, c := range digits {
			narrow = narrow*10 + int64(c-'0')
		}
		if text[0] == '-' {
			narrow = -narrow
		}
		return narrow, nil, nil
	}
	wide, _ = new(big.Int).SetString(string(digits), 10)
	if text[0] == '-' {
		wide.Neg(wide)
	}
	if wide.IsInt64() {
		return wide.Int64(), nil, nil
	}
	return 0, wide, nil
}

// Boolean reads true, false, 1 or 0.
func Boolean(text []byte) (bool, error) {
	text = Trim(text)
	switch string(text) {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, fmt.Errorf("%s is not a boolean: write true, false, 1 or 0", excerpt.Quote(text))
}

// Double reads a decimal number, INF, -INF or NaN. A number out of range
// rounds to an infinity or to zero.
func Double(text []byte) (float64, error) {
	text = Trim(text)
	switch string(text) {
	case "INF":
		return math.Inf(1), nil
	case "-INF":
		return math.Inf(-1), nil
	case "NaN":
		return math.NaN(), nil
	}
	// Within these characters Go's syntax is the schema's; outside them it
	// also has hexadecimal, underscores and other names for infinity.
	foreign := func(c byte) bool {
		return (c < '0' || c > '9') && c != '.' && c != '-' && c != '+' && c != 'e' && c != 'E'
	}
	if !slices.ContainsFunc(text, foreign) {
		if f, err := strconv.ParseFloat(string(text), 64); err == nil || errors.Is(err, strconv.ErrRange) {
			return f, nil
		}
	}
	return 0, fmt.Errorf("%s is not a float", excerpt.Quote(text))
}

// AppendDouble writes the shortest text that reads back as f. A finite number
// always has a point or an exponent, so it is also a float in the JSON form.
func AppendDouble(dst []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "INF"...)
	case math.IsInf(f, -1):
		return append(dst, "-INF"...)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	}
	return AppendDecimal(dst, f)
}

// AppendDecimal writes a finite f with a point and without an exponent.
func AppendDecimal(dst []byte, f float64) []byte {
	dst = strconv.AppendFloat(dst, f, 'f', -1, 64)
	if f == math.Trunc(f) {
		dst = append(dst, ".0"...)
	}
	return dst
}
