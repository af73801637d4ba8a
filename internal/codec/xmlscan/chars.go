package xmlscan

import (
	"unicode"
	"unicode/utf8"
)

// IsChar reports whether XML 1.0 allows r in a document.
func IsChar(r rune) bool {
	if r < ' ' {
		return r == '\n' || r == '\t' || r == '\r'
	}
	return r < 0xD800 || r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= unicode.MaxRune
}

// The classes of ASCII bytes, for the scanner's inner loops.
const (
	plainText  = 1 << iota // stands for itself in character data
	plainValue             // stands for itself in an attribute, whichever its quotes
	nameStart
	namePart
)

var classes = func() (table [256]uint8) {
	for c := range rune(utf8.RuneSelf) {
		if IsChar(c) && c != '<' && c != '&' && c != ']' && c != '\r' {
			table[c] |= plainText
		}
		if c >= ' ' && c != '<' && c != '&' && c != '"' && c != '\'' {
			table[c] |= plainValue
		}
		if unicode.IsLetter(c) || c == '_' {
			table[c] |= nameStart | namePart
		}
		if unicode.IsDigit(c) || c == '-' || c == '.' {
			table[c] |= namePart
		}
	}
	return table
}()

// The characters beyond ASCII that XML 1.0 (fifth edition) allows in names.
var (
	wideNameStart = &unicode.RangeTable{
		R16: []unicode.Range16{
			{0xC0, 0xD6, 1}, {0xD8, 0xF6, 1}, {0xF8, 0x2FF, 1}, {0x370, 0x37D, 1},
			{0x37F, 0x1FFF, 1}, {0x200C, 0x200D, 1}, {0x2070, 0x218F, 1}, {0x2C00, 0x2FEF, 1},
			{0x3001, 0xD7FF, 1}, {0xF900, 0xFDCF, 1}, {0xFDF0, 0xFFFD, 1},
		},
		R32: []unicode.Range32{{0x10000, 0xEFFFF, 1}},
	}
	wideNamePart = &unicode.RangeTable{
		R16: []unicode.Range16{{0xB7, 0xB7, 1}, {0x300, 0x36F, 1}, {0x203F, 0x2040, 1}},
	}
)

// char steps over one character, which a strict scanner checks.
func (s *Scanner) char() error {
	if s.mode == Tolerant {
		s.pos++
		return nil
	}
	s.need(utf8.UTFMax)
	r, size := utf8.DecodeRune(s.buf[s.pos:])
	switch {
	case r == utf8.RuneError && s.encoding != "" && (size == 1 || s.legacy):
		return s.errorf(s.pos, "the bytes here are not valid %s", s.encoding)
	case r == utf8.RuneError && size == 1:
		const advice = "save the document as UTF-8, or name its encoding in the XML declaration"
		return s.errorf(s.pos, "byte 0x%02X is not valid UTF-8: "+advice, s.buf[s.pos])
	case !IsChar(r):
		return s.errorf(s.pos, "XML cannot carry the character %U", r)
	}
	s.pos += size
	return nil
}

// skipName steps over a name without colons, and reports whether there was one.
func (s *Scanner) skipName() bool {
	from := s.pos
	wanted := uint8(nameStart)
	for s.need(1) {
		if c := s.buf[s.pos]; classes[c]&wanted != 0 {
			s.pos++
		} else if c < utf8.RuneSelf || !s.skipWideNameChar(wanted) {
			break
		}
		wanted = namePart
	}
	return s.pos > from
}

func (s *Scanner) skipWideNameChar(wanted uint8) bool {
	s.need(utf8.UTFMax)
	r, size := utf8.DecodeRune(s.buf[s.pos:])
	ok := size > 1 && (unicode.Is(wideNameStart, r) || wanted == namePart && unicode.Is(wideNamePart, r))
	if ok {
		s.pos += size
	}
	return ok
}
