package duplex

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// The errors that a reply can carry.
const (
	NotImplemented = 1
	InvalidData    = 2
	Temporary      = 3
	// Unknown says that the request may have had its effect, and that there is no answer.
	Unknown = 4
)

// Error is a reply that has no data.
type Error struct {
	Code    int    `json:"code"`
	Message string `json:"message,omitempty"`
}

func (e *Error) Error() string {
	if e.Message == "" {
		return fmt.Sprint("error ", e.Code)
	}
	return fmt.Sprintf("error %d, %.200q", e.Code, e.Message)
}

// UnmarshalJSON also takes a bare code.
func (e *Error) UnmarshalJSON(text []byte) error {
	if json.Unmarshal(text, &e.Code) == nil {
		return nil
	}
	type plain Error
	return json.Unmarshal(text, (*plain)(e))
}

// message is a request if it has a type, and otherwise a reply.
type message struct {
	Type  string          `json:"type,omitempty"`
	ID    *int64          `json:"id"`
	Data  json.RawMessage `json:"data,omitempty"`
	Error *Error          `json:"error,omitempty"`
}

const headerSize = 4

// frame puts a message behind its length. Its data is JSON already, and is not read again.
func (m message) frame() []byte {
	data := m.Data
	m.Data = nil
	text, _ := json.Marshal(m) // which has only texts and numbers
	frame := append(make([]byte, headerSize, headerSize+len(text)+len(data)+8), text...)
	if m.Error == nil {
		frame = frame[:len(frame)-1] // reopens the object
		frame = append(frame, `,"data":`...)
		frame = append(frame, data...)
		frame = append(frame, '}')
	}
	binary.LittleEndian.PutUint32(frame, uint32(len(frame)-headerSize))
	return frame
}

// readMessage spends memory only as bytes arrive, since stray text reads as a great length.
func readMessage(in *bufio.Reader, limit func() int) (m message, err error) {
	head, err := in.Peek(headerSize + 1)
	if len(head) == 0 {
		return m, err
	}
	if err != nil || !startsFrame(head) {
		return m, strayTextError(in)
	}
	size := int64(binary.LittleEndian.Uint32(head))
	if size > int64(limit()) {
		return m, fmt.Errorf("it sent a frame of %d bytes, and the limit is %d", size, limit())
	}
	_, _ = in.Discard(headerSize) // which has been peeked at
	body, err := io.ReadAll(io.LimitReader(in, size))
	switch {
	case err != nil:
		return m, err
	case int64(len(body)) < size:
		return m, fmt.Errorf("it stopped after %d of a frame's %d bytes", len(body), size)
	}
	m, err = parseMessage(body)
	if err != nil {
		return m, fmt.Errorf("it sent a frame that is not a message: %w", err)
	}
	return m, nil
}

func parseMessage(body []byte) (m message, err error) {
	err = json.Unmarshal(body, &m)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return m, fmt.Errorf("%w, at byte %d", err, syntax.Offset)
	}
	if err != nil {
		return m, err
	}
	if m.ID == nil {
		return m, errors.New("it has no id")
	}
	return m, nil
}

// startsFrame reports whether head can be a length and the first byte of a JSON
// object, as opposed to something that a worker printed.
func startsFrame(head []byte) bool {
	switch head[headerSize] {
	case '{':
		return true
	case ' ', '\t', '\r', '\n':
		return !isText(head[:headerSize])
	}
	return false
}

// strayTextError quotes what came in place of a frame. It leaves out what looks
// like a message, which may hold a key or a result.
func strayTextError(in *bufio.Reader) error {
	text, _ := in.Peek(in.Buffered())
	if i := bytes.Index(text, []byte(`{"`)); i >= 0 {
		text = append(text[:i:i], `{"…`...)
	}
	return fmt.Errorf("it sent %s where a frame should start", excerpt.Quote(text))
}

func isText(head []byte) bool {
	return !bytes.ContainsFunc(head, func(r rune) bool { return r < ' ' && r != '\n' && r != '\r' && r != '\t' })
}
