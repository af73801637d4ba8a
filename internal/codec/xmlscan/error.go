package xmlscan

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// Position is a place in a document. Both numbers start at 1, and columns count
// characters.
type Position struct{ Line, Column int }

// After returns the position reached by reading text from p.
func (p Position) After(text []byte) Position {
	p.Line += bytes.Count(text, []byte("\n"))
	if returns := bytes.Count(text, []byte("\r")); returns > 0 {
		p.Line += returns - bytes.Count(text, []byte("\r\n"))
	}
	if i := max(bytes.LastIndexByte(text, '\n'), bytes.LastIndexByte(text, '\r')); i >= 0 {
		p.Column = 1
		text = text[i+1:]
	}
	p.Column += utf8.RuneCount(text)
	return p
}

// Error is a cause and its place.
type Error struct {
	Position
	Err error
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %v", e.Line, e.Column, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Locate splits err into its place, if it has one, and its cause.
func Locate(err error) (Position, error) {
	if located, ok := errors.AsType[*Error](err); ok {
		return located.Position, located.Err
	}
	return Position{}, err
}

// TagError places err at the tag just read.
func (s *Scanner) TagError(err error) error { return s.errorAt(s.tagAt, err) }

// TextError places err at the first visible character of Text.
func (s *Scanner) TextError(err error) error {
	at := s.textAt
	for at < s.tagAt && xsd.IsSpace(s.buf[at]) {
		at++
	}
	return s.errorAt(at, err)
}

func (s *Scanner) errorAt(offset int, err error) error {
	return &Error{s.origin.After(s.buf[:offset]), err}
}

func (s *Scanner) errorf(offset int, format string, args ...any) error {
	return s.errorAt(offset, fmt.Errorf(format, args...))
}

// expected is the error for input that does not continue with what it should.
func (s *Scanner) expected(what string) error {
	if !s.need(1) {
		return s.endedEarly()
	}
	return s.errorf(s.pos, "expected %s, found %s", what, s.upcoming())
}

func (s *Scanner) endedEarly() error {
	switch {
	case s.readErr != nil:
		return s.errorAt(len(s.buf), s.readErr)
	case len(s.open) > 0:
		return s.errorf(len(s.buf), "unexpected end of input: %s is not closed", Tag(s.openName(len(s.open)-1)))
	case len(xsd.Trim(s.buf)) == 0:
		return s.errorf(len(s.buf), "unexpected end of input: the document is empty")
	}
	return s.errorf(len(s.buf), "unexpected end of input")
}

// upcoming quotes a little of the input that comes next.
func (s *Scanner) upcoming() string {
	const shown = 20
	s.need(shown + 1)
	end := min(s.pos+shown, len(s.buf))
	for end < len(s.buf) && end > s.pos+1 && !utf8.RuneStart(s.buf[end]) {
		end--
	}
	return excerpt.Quote(s.buf[s.pos:end])
}
