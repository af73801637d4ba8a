// Package jsonscan reads and writes JSON's tokens, for the JSON form and for JSON-RPC.
package jsonscan

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// JSON's two-character escapes, and the bytes that they stand for.
const (
	escapeLetters = `"\/bfnrt`
	escapedBytes  = "\"\\/\b\f\n\r\t"
)

// Scanner reads JSON's tokens. encoding/json will not do here: it replaces
// broken characters silently, and loses the place of a bad value.
type Scanner struct {
	Data []byte
	Pos  int
	// Tolerant reads a string whatever it holds, for a reply that cannot be asked for again.
	Tolerant bool
}

// ErrorAt gives an error the line and the column of an offset.
func (s *Scanner) ErrorAt(offset int, err error) error {
	return &xmlscan.Error{Position: xmlscan.Position{Line: 1, Column: 1}.After(s.Data[:offset]), Err: err}
}

// Expected is the error for finding something else at the current place.
func (s *Scanner) Expected(what string) error {
	if s.Pos == len(s.Data) {
		return s.ErrorAt(s.Pos, fmt.Errorf("unexpected end of input: expected %s", what))
	}
	const shown = 20
	found := strings.ToValidUTF8(string(s.Data[s.Pos:min(s.Pos+shown, len(s.Data))]), "?")
	return s.ErrorAt(s.Pos, fmt.Errorf("expected %s, found %s", what, excerpt.Quote(found)))
}

// Peek skips white space and returns the next byte, or 0 at the end.
func (s *Scanner) Peek() byte {
	for s.Pos < len(s.Data) {
		if c := s.Data[s.Pos]; !xsd.IsSpace(c) {
			return c
		}
		s.Pos++
	}
	return 0
}

// Accept steps over a mark of punctuation if it is the next token.
func (s *Scanner) Accept(mark byte) bool {
	if s.Peek() != mark {
		return false
	}
	s.Pos++
	return true
}

// Skip steps over text if it is next, with no white space before it.
func (s *Scanner) Skip(text string) bool {
	end := s.Pos + len(text)
	if end > len(s.Data) || string(s.Data[s.Pos:end]) != text {
		return false
	}
	s.Pos = end
	return true
}

// List reads items, separated by commas, between a pair of brackets.
func (s *Scanner) List(opening, closing byte, item func() error) error {
	if !s.Accept(opening) {
		return s.Expected(strconv.Quote(string(opening)))
	}
	for first := true; !s.Accept(closing); first = false {
		if !first && !s.Accept(',') {
			return s.Expected(`"," or ` + strconv.Quote(string(closing)))
		}
		if err := item(); err != nil {
			return err
		}
	}
	return nil
}

// Key reads a member's name and its colon, and returns where the name starts.
func (s *Scanner) Key() (key []byte, at int, err error) {
	s.Peek()
	at = s.Pos
	key, err = s.Quoted()
	if err == nil && !s.Accept(':') {
		err = s.Expected(`":"`)
	}
	return key, at, err
}

// Text is [Scanner.Quoted], as a copy.
func (s *Scanner) Text() (string, error) {
	text, err := s.Quoted()
	return string(text), err
}

// Quoted reads a string. The result may be a part of the document.
func (s *Scanner) Quoted() ([]byte, error) {
	if !s.Accept('"') {
		return nil, s.Expected("a string in double quotes")
	}
	var unescaped []byte
	run := s.Pos // where the bytes that stand for themselves began
	for s.skipPlain() {
		switch c := s.Data[s.Pos]; {
		case c == '"':
			text := s.Data[run:s.Pos]
			s.Pos++
			if unescaped != nil {
				text = append(unescaped, text...)
			}
			return text, nil
		case c == '\\':
			unescaped = append(unescaped, s.Data[run:s.Pos]...)
			r, err := s.escape()
			if err != nil {
				return nil, err
			}
			unescaped = utf8.AppendRune(unescaped, r)
			run = s.Pos
		case s.Tolerant:
			s.Pos++
		case c < ' ':
			return nil, s.errUnescaped(c)
		default:
			_, size := utf8.DecodeRune(s.Data[s.Pos:])
			if size == 1 {
				return nil, s.ErrorAt(s.Pos, fmt.Errorf("byte 0x%02X is not valid UTF-8: save the document as UTF-8", c))
			}
			s.Pos += size
		}
	}
	return nil, s.Expected("a closing quote")
}

// skipPlain steps over the ASCII that stands for itself in a string, and
// reports whether anything follows.
func (s *Scanner) skipPlain() bool {
	for i, c := range s.Data[s.Pos:] {
		if c < ' ' || c >= utf8.RuneSelf || c == '"' || c == '\\' {
			s.Pos += i
			return true
		}
	}
	s.Pos = len(s.Data)
	return false
}

func (s *Scanner) escape() (rune, error) {
	from := s.Pos
	if from+1 < len(s.Data) {
		if i := strings.IndexByte(escapeLetters, s.Data[from+1]); i >= 0 {
			s.Pos += 2
			return rune(escapedBytes[i]), nil
		}
	}
	r, ok := s.codeUnit()
	if !ok {
		return 0, s.Expected(`an escape such as \n, \\ or \u00e9`)
	}
	if utf16.IsSurrogate(r) {
		return s.secondHalf(r, from)
	}
	return r, nil
}

// secondHalf completes a surrogate pair whose first escape starts at from.
func (s *Scanner) secondHalf(first rune, from int) (rune, error) {
	afterFirst := s.Pos
	second, _ := s.codeUnit()
	r := utf16.DecodeRune(first, second)
	if r != utf8.RuneError {
		return r, nil
	}
	if !s.Tolerant {
		return 0, s.ErrorAt(from, errors.New("the escape is half of a surrogate pair"))
	}
	s.Pos = afterFirst
	return r, nil
}

func (s *Scanner) codeUnit() (rune, bool) {
	end := s.Pos + len(`\u0000`)
	if end > len(s.Data) || string(s.Data[s.Pos:s.Pos+2]) != `\u` {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(s.Data[s.Pos+2:end]), 16, 16)
	if err != nil {
		return 0, false
	}
	s.Pos = end
	return rune(unit), true
}

// Number returns a number's text, and whether it lacks both point and exponent.
func (s *Scanner) Number() (text []byte, whole bool, err error) {
	s.Peek()
	from := s.Pos
	s.Skip("-")
	ok := s.Skip("0") || s.digits()
	end := s.Pos
	if ok && s.Skip(".") {
		ok = s.digits()
	}
	if ok && (s.Skip("e") || s.Skip("E")) {
		if !s.Skip("+") {
			s.Skip("-")
		}
		ok = s.digits()
	}
	if !ok {
		s.Pos = from
		return nil, false, s.Expected("a value")
	}
	return s.Data[from:s.Pos], s.Pos == end, nil
}

func (s *Scanner) digits() bool {
	from := s.Pos
	for s.Pos < len(s.Data) && s.Data[s.Pos]-'0' <= 9 {
		s.Pos++
	}
	return s.Pos > from
}
