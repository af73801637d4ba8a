package xpc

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

// jsonScanner reads JSON's tokens. encoding/json will not do here: it replaces
// broken characters silently, and loses the place of a bad value.
type jsonScanner struct {
	data []byte
	pos  int
}

func (s *jsonScanner) errorAt(offset int, err error) error {
	return &xmlscan.Error{Position: xmlscan.Position{Line: 1, Column: 1}.After(s.data[:offset]), Err: err}
}

func (s *jsonScanner) expected(what string) error {
	if s.pos == len(s.data) {
		return s.errorAt(s.pos, fmt.Errorf("unexpected end of input: expected %s", what))
	}
	const shown = 20
	found := strings.ToValidUTF8(string(s.data[s.pos:min(s.pos+shown, len(s.data))]), "?")
	return s.errorAt(s.pos, fmt.Errorf("expected %s, found %s", what, excerpt.Quote(found)))
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *jsonScanner) peek() byte {
	for s.pos < len(s.data) {
		if c := s.data[s.pos]; !xsd.IsSpace(c) {
			return c
		}
		s.pos++
	}
	return 0
}

// accept steps over a mark of punctuation if it is the next token.
func (s *jsonScanner) accept(mark byte) bool {
	if s.peek() != mark {
		return false
	}
	s.pos++
	return true
}

// skip steps over text if it is next, with no white space before it.
func (s *jsonScanner) skip(text string) bool {
	end := s.pos + len(text)
	if end > len(s.data) || string(s.data[s.pos:end]) != text {
		return false
	}
	s.pos = end
	return true
}

// list reads items, separated by commas, between a pair of brackets.
func (s *jsonScanner) list(opening, closing byte, item func() error) error {
	if !s.accept(opening) {
		return s.expected(strconv.Quote(string(opening)))
	}
	for first := true; !s.accept(closing); first = false {
		if !first && !s.accept(',') {
			return s.expected(`"," or ` + strconv.Quote(string(closing)))
		}
		if err := item(); err != nil {
			return err
		}
	}
	return nil
}

// key reads a member's name and its colon, and returns where the name starts.
func (s *jsonScanner) key() (key []byte, at int, err error) {
	s.peek()
	at = s.pos
	key, err = s.quoted()
	if err == nil && !s.accept(':') {
		err = s.expected(`":"`)
	}
	return key, at, err
}

func (s *jsonScanner) text() (string, error) {
	text, err := s.quoted()
	return string(text), err
}

// quoted reads a string. The result may be a part of the document.
func (s *jsonScanner) quoted() ([]byte, error) {
	if !s.accept('"') {
		return nil, s.expected("a string in double quotes")
	}
	var unescaped []byte
	run := s.pos // where the bytes that stand for themselves began
	for s.skipPlain() {
		switch c := s.data[s.pos]; {
		case c == '"':
			text := s.data[run:s.pos]
			s.pos++
			if unescaped != nil {
				text = append(unescaped, text...)
			}
			return text, nil
		case c == '\\':
			unescaped = append(unescaped, s.data[run:s.pos]...)
			r, err := s.escape()
			if err != nil {
				return nil, err
			}
			unescaped = utf8.AppendRune(unescaped, r)
			run = s.pos
		case c < ' ':
			return nil, s.errorAt(s.pos, fmt.Errorf("the character %U must be escaped in a string", c))
		default:
			_, size := utf8.DecodeRune(s.data[s.pos:])
			if size == 1 {
				return nil, s.errorAt(s.pos, fmt.Errorf("byte 0x%02X is not valid UTF-8: save the document as UTF-8", c))
			}
			s.pos += size
		}
	}
	return nil, s.expected("a closing quote")
}

// skipPlain steps over the ASCII that stands for itself in a string, and
// reports whether anything follows.
func (s *jsonScanner) skipPlain() bool {
	for i, c := range s.data[s.pos:] {
		if c < ' ' || c >= utf8.RuneSelf || c == '"' || c == '\\' {
			s.pos += i
			return true
		}
	}
	s.pos = len(s.data)
	return false
}

func (s *jsonScanner) escape() (rune, error) {
	from := s.pos
	if from+1 < len(s.data) {
		if i := strings.IndexByte(escapeLetters, s.data[from+1]); i >= 0 {
			s.pos += 2
			return rune(escapedBytes[i]), nil
		}
	}
	r, ok := s.codeUnit()
	if !ok {
		return 0, s.expected(`an escape such as \n, \\ or \u00e9`)
	}
	if utf16.IsSurrogate(r) {
		second, _ := s.codeUnit()
		r = utf16.DecodeRune(r, second)
		if r == utf8.RuneError {
			return 0, s.errorAt(from, errors.New("the escape is half of a surrogate pair"))
		}
	}
	return r, nil
}

func (s *jsonScanner) codeUnit() (rune, bool) {
	end := s.pos + len(`\u0000`)
	if end > len(s.data) || string(s.data[s.pos:s.pos+2]) != `\u` {
		return 0, false
	}
	unit, err := strconv.ParseUint(string(s.data[s.pos+2:end]), 16, 16)
	if err != nil {
		return 0, false
	}
	s.pos = end
	return rune(unit), true
}

// number returns a number's text, and whether it lacks both point and exponent.
func (s *jsonScanner) number() (text []byte, whole bool, err error) {
	s.peek()
	from := s.pos
	s.skip("-")
	ok := s.skip("0") || s.digits()
	end := s.pos
	if ok && s.skip(".") {
		ok = s.digits()
	}
	if ok && (s.skip("e") || s.skip("E")) {
		if !s.skip("+") {
			s.skip("-")
		}
		ok = s.digits()
	}
	if !ok {
		s.pos = from
		return nil, false, s.expected("a value")
	}
	return s.data[from:s.pos], s.pos == end, nil
}

func (s *jsonScanner) digits() bool {
	from := s.pos
	for s.pos < len(s.data) && s.data[s.pos]-'0' <= 9 {
		s.pos++
	}
	return s.pos > from
}

// offsets is a set of places in a document.
type offsets []byte

func (o offsets) add(i int)      { o[i/8] |= 1 << (i % 8) }
func (o offsets) has(i int) bool { return o[i/8]&(1<<(i%8)) != 0 }

// multiItemBrackets finds the brackets that hold more than one item, down to maxDepth.
// One pass answers for the whole document; looking ahead from each bracket
// would take time quadratic in the depth.
func (s *jsonScanner) multiItemBrackets(maxDepth int) offsets {
	found := make(offsets, len(s.data)/8+1)
	var open []int
	inString := false
	for i := 0; i < len(s.data) && len(open) <= maxDepth; i++ {
		switch c := s.data[i]; {
		case c == '"':
			inString = !inString
		case c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			open = append(open, i)
		case len(open) == 0:
		case c == '}' || c == ']':
			open = open[:len(open)-1]
		case c == ',':
			found.add(open[len(open)-1])
		}
	}
	return found
}
