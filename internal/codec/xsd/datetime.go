package xsd

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

const (
	maxYearDigits = 9
	maxYear       = 999_999_999
	maxOffset     = 14 * 60 * 60
)

// ErrNoZone is wrapped by the error of a date that is right but for its zone.
var ErrNoZone = errors.New("has no time zone: add Z or an offset such as +01:00")

// DateTime reads a date and time with a zone, whose offset the result keeps.
// Digits finer than a nanosecond are dropped.
func DateTime(text []byte) (time.Time, error) {
	text = Trim(text)
	fields, zone, ok := splitDateTime(text)
	location, zoneOK := Zone(zone)
	if !ok || len(zone) > 0 && !zoneOK {
		return time.Time{}, fmt.Errorf("%s is not a date such as 2024-03-01T08:00:00Z", excerpt.Quote(text))
	}
	if !fields.Exist() {
		return time.Time{}, fmt.Errorf("%s is not in the calendar", excerpt.Quote(text))
	}
	if len(zone) == 0 {
		return time.Time{}, fmt.Errorf("%s %w", excerpt.Quote(text), ErrNoZone)
	}
	t := fields.In(location)
	if err := checkYear(t); err != nil { // 24:00:00 can step into a year that cannot be written
		return time.Time{}, err
	}
	return t, nil
}

// Fields are a date and a time of day as written, before any check.
type Fields struct {
	Year, Month, Day, Hour, Minute, Second, Nanosecond int
}

// Exist reports whether the fields name a real moment. 24:00:00 is the
// midnight that ends a day, and there is no year 0.
func (f Fields) Exist() bool {
	daysInMonth := time.Date(f.Year, time.Month(f.Month)+1, 0, 0, 0, 0, 0, time.UTC).Day()
	endOfDay := f.Hour == 24 && f.Minute == 0 && f.Second == 0 && f.Nanosecond == 0
	dateExists := f.Year != 0 && f.Month >= 1 && f.Month <= 12 && f.Day >= 1 && f.Day <= daysInMonth
	timeExists := f.Hour < 24 && f.Minute < 60 && f.Second < 60
	return dateExists && (timeExists || endOfDay)
}

// In returns the moment at which clocks in location show the fields.
func (f Fields) In(location *time.Location) time.Time {
	return time.Date(f.Year, time.Month(f.Month), f.Day, f.Hour, f.Minute, f.Second, f.Nanosecond, location)
}

func splitDateTime(text []byte) (f Fields, zone []byte, ok bool) {
	rest, negative := bytes.CutPrefix(text, []byte("-"))
	n := leadingDigits(rest)
	if n < 4 || n > maxYearDigits || n > 4 && rest[0] == '0' {
		return f, nil, false
	}
	f.Year = Number(rest[:n])
	rest = rest[n:]
	if negative {
		f.Year = -f.Year
	}
	const separators = "--T::"
	for i, field := range []*int{&f.Month, &f.Day, &f.Hour, &f.Minute, &f.Second} {
		if len(rest) < 3 || rest[0] != separators[i] || leadingDigits(rest[1:3]) != 2 {
			return f, nil, false
		}
		*field = Number(rest[1:3])
		rest = rest[3:]
	}
	if fraction, found := bytes.CutPrefix(rest, []byte(".")); found {
		n = leadingDigits(fraction)
		if n == 0 {
			return f, nil, false
		}
		f.Nanosecond = Nanoseconds(fraction[:n])
		rest = fraction[n:]
	}
	return f, rest, true
}

// Number returns the value of a few decimal digits.
func Number(digits []byte) int {
	n := 0
	for _, c := range digits {
		n = n*10 + int(c-'0')
	}
	return n
}

// Nanoseconds returns the value of the digits that follow a second's point.
func Nanoseconds(digits []byte) int {
	padded := []byte("000000000")
	copy(padded, digits)
	return Number(padded)
}

// Zone reads Z, or an offset such as +05:30.
func Zone(text []byte) (*time.Location, bool) {
	if string(text) == "Z" {
		return time.UTC, true
	}
	if !isOffset(text) {
		return nil, false
	}
	minutes := Number(text[4:])
	offset := (Number(text[1:3])*60 + minutes) * 60
	switch {
	case minutes > 59 || offset > maxOffset:
		return nil, false
	case offset == 0:
		return time.UTC, true
	case text[0] == '-':
		offset = -offset
	}
	return time.FixedZone("", offset), true
}

// isOffset reports whether text has the shape +HH:MM or -HH:MM.
func isOffset(text []byte) bool {
	if len(text) != len("+00:00") {
		return false
	}
	signed := text[0] == '+' || text[0] == '-'
	return signed && leadingDigits(text[1:]) == 2 && text[3] == ':' && leadingDigits(text[4:]) == 2
}

// AppendDateTime writes t with its own offset, or in UTC if the schema cannot
// spell that offset (old local times have offsets with seconds).
func AppendDateTime(dst []byte, t time.Time) ([]byte, error) {
	if _, offset := t.Zone(); offset%60 != 0 || offset > maxOffset || offset < -maxOffset {
		t = t.UTC()
	}
	if err := checkYear(t); err != nil {
		return dst, err
	}
	return t.AppendFormat(dst, time.RFC3339Nano), nil
}

func checkYear(t time.Time) error {
	if year := t.Year(); year == 0 || year > maxYear || year < -maxYear {
		return fmt.Errorf("a date cannot be in the year %d", year)
	}
	return nil
}
