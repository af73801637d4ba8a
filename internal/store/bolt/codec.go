package bolt

import (
	"encoding/binary"
	"math"
	"time"
)

// codec writes fields to data, or reads them from it, so that one function can
// state a layout for both directions. Numbers are big-endian.
type codec struct {
	data    []byte
	reading bool
	short   bool // data ended too soon
}

// whole reports whether reading used up data exactly.
func (c *codec) whole() bool { return !c.short && len(c.data) == 0 }

func (c *codec) raw(field []byte) {
	if !c.reading {
		c.data = append(c.data, field...)
		return
	}
	c.short = c.short || len(c.data) < len(field)
	c.data = c.data[copy(field, c.data):]
}

// number writes n in size bytes, or reads one, and returns it.
func (c *codec) number(n uint64, size int) uint64 {
	var field [8]byte
	if !c.reading {
		binary.BigEndian.PutUint64(field[:], n)
	}
	c.raw(field[8-size:])
	return binary.BigEndian.Uint64(field[:])
}

func (c *codec) bytes(fields ...*uint8) {
	for _, field := range fields {
		*field = uint8(c.number(uint64(*field), 1))
	}
}

func (c *codec) counts(fields ...*int) {
	for _, field := range fields {
		*field = int(c.number(uint64(*field), 4))
	}
}

func (c *codec) duration(field *time.Duration) { *field = time.Duration(c.number(uint64(*field), 8)) }

func (c *codec) times(fields ...*time.Time) {
	for _, field := range fields {
		*field = timeOf(c.number(nanosOf(*field), 8))
	}
}

func (c *codec) texts(fields ...*string) {
	for _, field := range fields {
		if !c.reading {
			c.data = append(binary.AppendUvarint(c.data, uint64(len(*field))), *field...)
			continue
		}
		size, n := binary.Uvarint(c.data)
		if n <= 0 || size > uint64(len(c.data)-n) {
			c.short, c.data = true, nil
			return
		}
		*field, c.data = string(c.data[n:n+int(size)]), c.data[n+int(size):]
	}
}

// nanosOf gives 0 for the zero time, and clamps to the years 1970 to 2262.
func nanosOf(t time.Time) uint64 { return uint64(max(t.Sub(time.Unix(0, 0)), 0)) }

func timeOf(nanos uint64) time.Time {
	if nanos == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(min(nanos, math.MaxInt64)))
}

func appendTime(dst []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, nanosOf(t))
}

func readTime(data []byte) time.Time { return timeOf(binary.BigEndian.Uint64(data)) }
