// Package layout is how calls, sessions and documents are written as bytes, in every
// store and in a backup. It writes format 2, and reads formats 1 and 2.
package layout

import (
	"encoding/binary"
	"math"
	"time"
)

// Codec writes fields to Data, or reads them from it, so that one function can
// state a layout for both directions. Its fields are known by their order alone,
// so such a layout can never grow. Numbers are big-endian.
type Codec struct {
	Data    []byte
	Reading bool
	// malformed is set once Data has ended too soon, or held what cannot be.
	malformed bool
}

// Whole reports whether reading used up Data exactly.
func (c *Codec) Whole() bool { return !c.malformed && len(c.Data) == 0 }

// Raw is a field of a fixed size.
func (c *Codec) Raw(field []byte) {
	if !c.Reading {
		c.Data = append(c.Data, field...)
		return
	}
	if len(c.Data) < len(field) {
		c.malformed = true
	}
	c.Data = c.Data[copy(field, c.Data):]
}

// Number writes n in size bytes, or reads one, and returns it.
func (c *Codec) Number(n uint64, size int) uint64 {
	var field [8]byte
	if !c.Reading {
		binary.BigEndian.PutUint64(field[:], n)
	}
	c.Raw(field[8-size:])
	return binary.BigEndian.Uint64(field[:])
}

// Bytes are numbers of one byte.
func (c *Codec) Bytes(fields ...*uint8) {
	for _, field := range fields {
		*field = uint8(c.Number(uint64(*field), 1))
	}
}

// Times are as [Nanos] gives them.
func (c *Codec) Times(fields ...*time.Time) {
	for _, field := range fields {
		if c.Reading {
			*field = Time(c.Number(0, 8))
		} else {
			c.Data = binary.BigEndian.AppendUint64(c.Data, Nanos(*field))
		}
	}
}

// Texts have their lengths in front.
func (c *Codec) Texts(fields ...*string) {
	for _, field := range fields {
		if c.Reading {
			*field = string(c.readCounted())
		} else {
			c.Data = append(binary.AppendUvarint(c.Data, uint64(len(*field))), *field...)
		}
	}
}

// Slices are written as Texts are. Those that are read are parts of Data.
func (c *Codec) Slices(fields ...*[]byte) {
	for _, field := range fields {
		if c.Reading {
			*field = c.readCounted()
		} else {
			c.Data = append(binary.AppendUvarint(c.Data, uint64(len(*field))), *field...)
		}
	}
}

func (c *Codec) readCounted() []byte {
	size := c.readVarint()
	if size > uint64(len(c.Data)) {
		c.fail()
		return nil
	}
	field := c.Data[:size:size]
	c.Data = c.Data[size:]
	return field
}

func (c *Codec) readVarint() uint64 {
	value, n := binary.Uvarint(c.Data)
	if n <= 0 {
		c.fail()
		return 0
	}
	c.Data = c.Data[n:]
	return value
}

// fail also empties Data, so that a loop which reads until the end stops.
func (c *Codec) fail() {
	c.malformed = true
	c.Data = nil
}

// Nanos gives 0 for the zero time, and clamps to the years 1970 to 2262.
func Nanos(t time.Time) uint64 {
	switch {
	case t.Unix() < 0:
		return 0
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64
	}
	return uint64(t.UnixNano())
}

// Time undoes [Nanos].
func Time(nanos uint64) time.Time {
	if nanos == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(min(nanos, math.MaxInt64)))
}
