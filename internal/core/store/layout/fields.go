package layout

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

// A field is a varint, which holds a tag and a kind, and then a value. The kind
// says how long the value is, so a reader can pass over a field that it does not know.
//
// Fields are in order of their tags, and one that is left out is zero. To add a
// field, give it a tag above all that have been released:
//
//   - an even tag, if an older srgpd may ignore the field. It keeps the field as it is
//     through every change that it makes to the rest.
//   - an odd tag, if the field must be understood. An older srgpd refuses what has it.
//
// A released tag never changes its kind or its meaning.

// The kinds of value.
const (
	varintKind = iota
	eightBytesKind
	fourBytesKind
	countedKind // a varint, and then that many bytes

	kindBits = 2
)

// fields writes tagged fields or reads them, so that one function can list them for both directions.
type fields struct {
	Codec
	// keepZeros has fields written even though they are zero.
	keepZeros bool
	// lastTag is the highest that has been listed.
	lastTag uint64
}

// begin writes or reads the start of a field, and reports whether its value follows.
func (f *fields) begin(tag, kind uint64, isZero bool) bool {
	f.lastTag = tag
	start := tag<<kindBits | kind
	if !f.Reading {
		if isZero && !f.keepZeros {
			return false
		}
		f.Data = binary.AppendUvarint(f.Data, start)
		return true
	}
	next, size := binary.Uvarint(f.Data)
	if size <= 0 || next != start {
		return false
	}
	f.Data = f.Data[size:]
	return true
}

// number is not a method only because it takes a type.
func number[T ~uint8 | ~int | ~int64](f *fields, tag uint64, field *T) {
	if !f.begin(tag, varintKind, *field == 0) {
		return
	}
	if !f.Reading {
		f.Data = binary.AppendUvarint(f.Data, uint64(*field))
		return
	}
	value := f.readVarint()
	*field = T(value)
	if uint64(*field) != value {
		f.fail()
	}
}

func (f *fields) flag(tag uint64, field *bool) {
	var value uint8
	if *field {
		value = 1
	}
	number(f, tag, &value)
	*field = value != 0
}

func (f *fields) time(tag uint64, field *time.Time) {
	if f.begin(tag, eightBytesKind, field.IsZero()) {
		f.Times(field)
	}
}

func (f *fields) text(tag uint64, field *string) {
	if f.begin(tag, countedKind, *field == "") {
		f.Texts(field)
	}
}

// slice reads a part of Data, and not a copy.
func (f *fields) slice(tag uint64, field *[]byte) {
	if f.begin(tag, countedKind, len(*field) == 0) {
		f.Slices(field)
	}
}

// array is a counted field that has only one right length.
func (f *fields) array(tag uint64, field []byte, isZero bool) {
	if !f.begin(tag, countedKind, isZero) {
		return
	}
	if size := uint64(len(field)); f.Number(size, 1) != size {
		f.fail()
	}
	f.Raw(field)
}

func (f *fields) checksum(tag uint64, field *bodySum) {
	if f.begin(tag, fourBytesKind, !field.known) {
		field.crc = uint32(f.Number(uint64(field.crc), 4))
		field.known = true
	}
}

// readNewer returns the fields that are left after all known ones have been read.
func (f *fields) readNewer() (string, error) {
	newer := f.Data
	for len(f.Data) > 0 {
		start := f.readVarint()
		tag := start >> kindBits
		if tag%2 == 1 {
			return "", fmt.Errorf("%w, with a field (tag %d) that this one must understand and does not", store.ErrNewer, tag)
		}
		if tag <= f.lastTag {
			f.fail()
		}
		f.skipValue(start % (1 << kindBits))
	}
	if f.malformed {
		return "", errMalformed
	}
	return string(newer), nil
}

func (f *fields) skipValue(kind uint64) {
	switch kind {
	case varintKind:
		f.readVarint()
	case eightBytesKind:
		f.Number(0, 8)
	case fourBytesKind:
		f.Number(0, 4)
	case countedKind:
		f.readCounted()
	}
}
