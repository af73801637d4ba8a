package xmlscan

import (
	"html"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// text reads character data, and stops at a tag with two bytes of it in buf.
func (s *Scanner) text() error {
	s.textAt = s.pos
	s.Pieced = false
	s.scratch = s.scratch[:0]
	run := s.pos // where the bytes that stand for themselves began
	for {
		s.skipClass(plainText)
		i := s.pos
		if !s.need(2) {
			return s.endedEarly()
		}
		var err error
		c := s.buf[i]
		next := s.buf[i+1]
		switch {
		case c == '<' && next != '!' && next != '?':
			s.Text = s.buf[run:i]
			if run != s.textAt {
				s.scratch = append(s.scratch, s.Text...)
				s.Text = s.scratch
			}
			return nil
		case c == '<' || c == '&' || c == '\r':
			s.scratch, err = s.translate(append(s.scratch, s.buf[run:i]...))
			run = s.pos
		case c == ']' && s.mode == Strict && s.at("]]>"):
			err = s.errorf(i, `"]]>" in text must be written "]]&gt;"`)
		default:
			err = s.char()
		}
		if err != nil {
			return err
		}
	}
}

// translate reads something in character data that does not stand for itself,
// and appends what it means.
func (s *Scanner) translate(dst []byte) ([]byte, error) {
	switch s.buf[s.pos] {
	case '&':
		return s.reference(dst)
	case '\r':
		s.skipLineEnd()
		return append(dst, '\n'), nil
	}
	s.Pieced = true
	if s.skip("<![CDATA[") {
		return s.cdata(dst)
	}
	return dst, s.skipRemark()
}

func (s *Scanner) skipLineEnd() {
	s.pos++
	s.skip("\n")
}

func (s *Scanner) cdata(dst []byte) ([]byte, error) {
	for !s.skip("]]>") {
		if !s.need(1) {
			return dst, s.endedEarly()
		}
		from := s.pos
		if s.buf[from] == '\r' {
			s.skipLineEnd()
			dst = append(dst, '\n')
			continue
		}
		if err := s.char(); err != nil {
			return dst, err
		}
		dst = append(dst, s.buf[from:s.pos]...)
	}
	return dst, nil
}

// reference reads what follows an ampersand. A tolerant scanner also knows
// HTML's entities, and keeps an ampersand that starts no reference.
func (s *Scanner) reference(dst []byte) ([]byte, error) {
	from := s.pos
	if s.at("&#") {
		r, ok := s.characterReference()
		switch {
		case ok && IsChar(r):
			return utf8.AppendRune(dst, r), nil
		case ok && s.mode == Tolerant:
			return utf8.AppendRune(dst, s.joinSurrogates(r)), nil
		case ok:
			return dst, s.errorf(from, "XML cannot carry the character %U, even as a reference", r)
		}
	} else if s.skipEntityReference() {
		entity := s.buf[from:s.pos]
		if c := predefined(entity); c != 0 {
			return append(dst, c), nil
		}
		if s.mode == Strict {
			return dst, s.errorf(from, "XML has no entity %s: write the character itself, or its number", excerpt.Quote(entity))
		}
		// A result that still ends in a semicolon matched only a prefix of the name.
		if meaning := html.UnescapeString(string(entity)); !strings.HasSuffix(meaning, ";") {
			return append(dst, meaning...), nil
		}
	}
	if s.mode == Strict {
		if !s.need(1) {
			return dst, s.endedEarly()
		}
		return dst, s.errorf(from, `"&" starts no reference here: write "&amp;"`)
	}
	s.pos = from + 1
	return append(dst, '&'), nil
}

// skipEntityReference steps over an ampersand, and reports whether a name and a semicolon followed.
func (s *Scanner) skipEntityReference() bool {
	s.pos++
	return s.skipName() && s.skip(";")
}

func predefined(entity []byte) byte {
	switch string(entity) {
	case "&amp;":
		return '&'
	case "&lt;":
		return '<'
	case "&gt;":
		return '>'
	case "&quot;":
		return '"'
	case "&apos;":
		return '\''
	}
	return 0
}

// characterReference reads &#N; or &#xN; from its ampersand.
func (s *Scanner) characterReference() (rune, bool) {
	s.pos += len("&#")
	base := 10
	if s.skip("x") {
		base = 16
	}
	from := s.pos
	for s.need(1) && classes[s.buf[s.pos]]&namePart != 0 {
		s.pos++
	}
	n, err := strconv.ParseUint(string(s.buf[from:s.pos]), base, 31)
	return rune(n), err == nil && n <= utf8.MaxRune && s.skip(";")
}

// joinSurrogates reads the second half of a character that was escaped one
// UTF-16 unit at a time, as some Java and JavaScript writers do.
func (s *Scanner) joinSurrogates(first rune) rune {
	if !utf16.IsSurrogate(first) || !s.at("&#") {
		return first
	}
	from := s.pos
	second, ok := s.characterReference()
	if joined := utf16.DecodeRune(first, second); ok && joined != utf8.RuneError {
		return joined
	}
	s.pos = from
	return first
}
