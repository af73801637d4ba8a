package rap

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	headerSize = 4
	maxPayload = 1<<16 - headerSize
	// window is how many frames of one exchange may await an ack.
	window = 8
	// controlID marks a frame for the connection. Every lower id is an exchange's.
	controlID = 0x1fff
)

// flags are the three bits above a frame's id.
type flags byte

const (
	flagHead flags = 1 << iota
	flagBody
	flagFlow

	flagsAck      = flagFlow
	flagsFinal    = flagFlow | flagBody
	flagsFinalAck = flagFlow | flagBody | flagHead

	// With controlID, the same bits are a number.
	controlPanic flags = 0
	controlPing  flags = 2
	controlPong  flags = 3
)

type frame struct {
	id      uint16
	flags   flags
	payload []byte
}

// record returns the type of the record that starts the frame, if one does.
func (f frame) record() recordType {
	if f.flags&flagHead == 0 || len(f.payload) == 0 {
		return noRecord
	}
	return recordType(f.payload[0])
}

func (f frame) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(len(f.payload)))
	b = binary.BigEndian.AppendUint16(b, uint16(f.flags)<<13|f.id)
	return append(b, f.payload...)
}

func readFrame(r *bufio.Reader) (frame, error) {
	header, err := r.Peek(headerSize)
	if err != nil {
		return frame{}, err
	}
	size := int(binary.BigEndian.Uint16(header))
	bits := binary.BigEndian.Uint16(header[2:])
	f := frame{id: bits & controlID, flags: flags(bits >> 13)}
	if _, err := r.Discard(headerSize); err != nil {
		return f, err
	}
	if f.flags&flagFlow != 0 {
		return f, nil // A flow frame has no payload, whatever its size says.
	}
	if size > maxPayload {
		return frame{}, violationf("a frame has %d bytes; the limit is %d", size, maxPayload)
	}
	f.payload = make([]byte, size)
	_, err = io.ReadFull(r, f.payload)
	return f, err
}

// violation is a breach of the protocol that ends the connection. Its text goes
// to the peer and the log, so it never quotes what the peer sent.
type violation string

func violationf(format string, args ...any) error {
	return violation(fmt.Sprintf(format, args...))
}

func isViolation(err error) bool {
	_, ok := errors.AsType[violation](err)
	return ok
}

func (v violation) Error() string { return "rap: the peer broke the protocol: " + string(v) }
