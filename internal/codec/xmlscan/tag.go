package xmlscan

import (
	"bytes"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// maxAttributes keeps the search for a repeated attribute cheap. No element of
// ours has more than one, besides namespace declarations.
const maxAttributes = 64

func (s *Scanner) startTag() error {
	s.pos++
	name, colon, err := s.qualifiedName(`a name after "<" (in text, write "&lt;")`)
	if err != nil {
		return err
	}
	s.Prefix = name[:max(colon, 0)]
	s.Name = name[colon+1:]
	if s.open == nil {
		s.open = make([]element, 0, 16)
		s.names = make([]byte, 0, 128)
	}
	s.open = append(s.open, element{nameAt: len(s.names), bindings: len(s.spaces.undo)})
	s.names = append(s.names, name...)

	s.Attrs = s.Attrs[:0]
	if !s.skipByte('>') {
		if err := s.attributes(); err != nil {
			return err
		}
		s.selfClosed = s.skipByte('/')
		if !s.skipByte('>') {
			return s.expected(`">"`)
		}
	}
	if s.mode == Tolerant {
		return nil
	}
	return s.resolveNamespaces()
}

func (s *Scanner) endTag() error {
	s.pos += len("</")
	want := s.openName(len(s.open) - 1)
	if end := s.pos + len(want); end < len(s.buf) && s.buf[end] == '>' && bytes.Equal(s.buf[s.pos:end], want) {
		s.pos = end + 1
		s.pop()
		return nil
	}
	if s.endsInRootTag(want) {
		s.pos = len(s.buf)
		s.cutShort = s.endedEarly()
		s.pop()
		return nil
	}
	name, _, err := s.qualifiedName(`a name after "</"`)
	if err != nil {
		return err
	}
	s.skipSpace()
	if !s.skipByte('>') {
		return s.expected(`">"`)
	}
	if !bytes.Equal(name, want) {
		return s.errorf(s.tagAt, "%s is closed by </%s", Tag(want), Tag(name)[1:])
	}
	s.pop()
	return nil
}

// endsInRootTag reports whether a tolerant scanner's input stops partway through
// the root's end tag, so that all of the root's content has come.
func (s *Scanner) endsInRootTag(root []byte) bool {
	if s.mode == Strict || len(s.open) > 1 || s.source != nil || s.readErr != nil {
		return false
	}
	return bytes.HasPrefix(root, bytes.TrimRight(s.buf[s.pos:], " \t\r\n"))
}

// qualifiedName reads a name, and returns where its colon is, or -1.
func (s *Scanner) qualifiedName(what string) (name []byte, colon int, err error) {
	from := s.pos
	// Nearly every name is ASCII, has no prefix, and ends within the buffer.
	s.skipClass(namePart)
	if s.pos < len(s.buf) && classes[s.buf[from]]&nameStart != 0 {
		if next := s.buf[s.pos]; next != ':' && next < utf8.RuneSelf {
			return s.buf[from:s.pos], -1, nil
		}
	}
	s.pos = from
	if !s.skipName() {
		return nil, 0, s.expected(what)
	}
	colon = -1
	if s.skipByte(':') {
		colon = s.pos - 1 - from
		if !s.skipName() {
			return nil, 0, s.expected(`a name after ":"`)
		}
	}
	return s.buf[from:s.pos], colon, nil
}

// attributes reads a tag's attributes, and the white space after them.
func (s *Scanner) attributes() error {
	for s.skipSpace() && s.need(1) {
		if c := s.buf[s.pos]; c == '>' || c == '/' || c == '?' {
			break
		}
		from := s.pos
		if len(s.Attrs) == maxAttributes {
			return s.errorf(from, "an element has more than %d attributes", maxAttributes)
		}
		name, _, err := s.qualifiedName(`an attribute or ">"`)
		if err != nil {
			return err
		}
		for _, earlier := range s.Attrs {
			if bytes.Equal(earlier.Name, name) {
				return s.errorf(from, "the attribute %s is repeated", excerpt.Quote(name))
			}
		}
		s.skipSpace()
		if !s.skipByte('=') {
			return s.expected(`"=" after an attribute's name`)
		}
		s.skipSpace()
		value, err := s.attributeValue()
		if err != nil {
			return err
		}
		s.Attrs = append(s.Attrs, Attr{name, value})
	}
	return nil
}

func (s *Scanner) attributeValue() ([]byte, error) {
	if !s.skipByte('"') && !s.skipByte('\'') {
		return nil, s.expected("a value in straight quotes")
	}
	quote := s.buf[s.pos-1]
	run := s.pos
	var translated []byte
	for s.need(1) {
		var err error
		switch c := s.buf[s.pos]; {
		case c == quote:
			value := s.buf[run:s.pos]
			s.pos++
			if translated != nil {
				value = append(translated, value...)
			}
			return value, nil
		case classes[c]&plainValue != 0:
			s.skipClass(plainValue)
		case c == '<':
			err = s.errorf(s.pos, `"<" in an attribute must be written "&lt;": is a quote missing?`)
		case c == '&':
			translated, err = s.reference(append(translated, s.buf[run:s.pos]...))
			run = s.pos
		case xsd.IsSpace(c):
			translated = append(translated, s.buf[run:s.pos]...)
			translated = append(translated, ' ')
			if !s.skip("\r\n") {
				s.pos++
			}
			run = s.pos
		default:
			err = s.char()
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, s.endedEarly()
}
