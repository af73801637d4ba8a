package rap

import (
	"encoding/binary"
	"fmt"
)

const (
	// maxLength is the most that the protocol's length type can hold.
	maxLength = 0x7fff
	// maxExpanded bounds a record's text after lookups, which a frame's size does not.
	maxExpanded = 1 << 20

	// A string of length zero is followed by one of these, or by a table's index.
	codeNull    = 0
	codeEmpty   = 1
	firstLookup = 2
)

// encoder writes a record's fields. Its first error stays, so callers check once.
type encoder struct {
	bytes []byte
	peer  *peerTables
	err   error
}

func (e *encoder) begin(t recordType) { e.bytes = append(e.bytes, byte(t)) }
func (e *encoder) null()              { e.bytes = append(e.bytes, 0, codeNull) }
func (e *encoder) int64(n int64)      { e.bytes = binary.AppendVarint(e.bytes, n) }

func (e *encoder) length(n int) {
	switch {
	case n < 0x80:
		e.bytes = append(e.bytes, byte(n))
	case n <= maxLength:
		e.bytes = append(e.bytes, byte(n>>8)|0x80, byte(n))
	case e.err == nil:
		e.err = fmt.Errorf("a field has %d bytes; the limit is %d", n, maxLength)
	}
}

func (e *encoder) string(s string) {
	if s == "" {
		e.bytes = append(e.bytes, 0, codeEmpty)
	} else if index := e.peer.stringIndex(s); index != 0 {
		e.length(0)
		e.length(index)
	} else {
		e.length(len(s))
		e.bytes = append(e.bytes, s...)
	}
}

// entry writes one key of a kvv: the protocol's list of keys, each with its values.
func (e *encoder) entry(key string, values ...string) {
	e.string(key)
	for _, value := range values {
		e.string(value)
	}
	e.null()
}

// finish returns the record, which cannot span frames.
func (e *encoder) finish() ([]byte, error) {
	if e.err == nil && len(e.bytes) > maxPayload {
		e.err = fmt.Errorf("a record has %d bytes; the limit is %d", len(e.bytes), maxPayload)
	}
	return e.bytes, e.err
}

// decoder reads a record's fields, as slices of one string to spare allocations.
// After its first error every field is zero or null, which ends every loop.
type decoder struct {
	rest     string
	own      *ownTables
	expanded int
	err      error
}

// newDecoder starts after the record's type.
func newDecoder(record []byte, own *ownTables) decoder {
	return decoder{rest: string(record[1:]), own: own}
}

func (d *decoder) failf(format string, args ...any) {
	d.rest = ""
	if d.err == nil {
		d.err = violationf(format, args...)
	}
}

func (d *decoder) take(n int) (s string) {
	if n > len(d.rest) {
		d.failf("a record is cut short")
		return ""
	}
	s = d.rest[:n]
	d.rest = d.rest[n:]
	return s
}

func (d *decoder) byte() int {
	if s := d.take(1); s != "" {
		return int(s[0])
	}
	return 0
}

func (d *decoder) length() int {
	n := d.byte()
	if n >= 0x80 {
		n = (n&0x7f)<<8 | d.byte()
	}
	return n
}

func (d *decoder) int64() int64 {
	n, size := binary.Varint([]byte(d.rest[:min(len(d.rest), binary.MaxVarintLen64)]))
	if size <= 0 {
		d.failf("an integer is cut short or too large")
		return 0
	}
	d.take(size)
	return n
}

// nullable returns a string, or false for the null that ends a list.
func (d *decoder) nullable() (string, bool) {
	var s string
	if n := d.length(); n > 0 {
		s = d.take(n)
	} else if code := d.length(); code == codeNull {
		return "", false
	} else if code-firstLookup >= len(d.own.strings) {
		d.failf("string %d was never set", code)
	} else if code != codeEmpty {
		s = d.own.strings[code-firstLookup]
	}
	d.count(s)
	return s, d.err == nil
}

func (d *decoder) count(s string) {
	d.expanded += len(s)
	if d.expanded > maxExpanded {
		d.failf("a record expands to more than %d bytes", maxExpanded)
	}
}

func (d *decoder) string() string {
	s, _ := d.nullable()
	return s
}

// pairs yields each value of a kvv with its key.
func (d *decoder) pairs(yield func(key, value string)) {
	for key, ok := d.nullable(); ok; key, ok = d.nullable() {
		for value, ok := d.nullable(); ok; value, ok = d.nullable() {
			d.count(key) // A query repeats it for each value.
			yield(key, value)
		}
	}
}

// body returns what follows the record in its frame.
func (d *decoder) body(f frame) []byte {
	if f.flags&flagBody == 0 {
		return nil
	}
	return f.payload[len(f.payload)-len(d.rest):]
}
