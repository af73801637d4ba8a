// Package xmlscan is the streaming XML tokenizer under XPC and XML-RPC.
//
// It exists because encoding/xml refuses replies that real servers send, lets
// through documents that are not well formed, and is slow. A strict scanner
// accepts only well-formed XML 1.0 with namespaces. A tolerant one still insists
// that tags match, but takes any bytes as text and ignores namespaces. Neither
// reads a DOCTYPE, so neither can be made to expand an entity or open a file.
package xmlscan

import (
	"fmt"
	"io"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// Mode says how much a scanner forgives.
type Mode bool

// The modes.
const (
	Strict   Mode = false
	Tolerant Mode = true
)

// Kind is the kind of a tag.
type Kind int

// The kinds. An empty-element tag is a Start followed by an End.
const (
	Start Kind = iota + 1
	End
)

// Scanner reads a document one tag at a time, together with the text before
// that tag. The slices that it exposes last until the next call to Next.
type Scanner struct {
	// Text is the character data before the tag, with references resolved, line
	// ends normalised, and the pieces around comments and CDATA joined.
	Text []byte
	// Pieced is whether Text held a comment, CDATA or a processing instruction.
	Pieced bool
	// Prefix and Name are the two parts of a start tag's name.
	Prefix, Name []byte
	// Space is a start tag's namespace. It is set in strict mode only.
	Space string
	// Attrs are a start tag's attributes, less its namespace declarations.
	Attrs []Attr

	mode Mode

	source  io.Reader // nil once buf holds all that is left
	readErr error
	buf     []byte
	pos     int
	origin  Position // of buf[0]
	textAt  int
	tagAt   int
	scratch []byte // holds Text when it is not a plain run of buf

	begun    bool
	encoding string // empty while the bytes are read as they are
	legacy   bool   // U+FFFD marks a byte that the encoding does not have

	open       []element
	names      []byte // the open elements' names, end to end
	selfClosed bool
	spaces     namespaces
	cutShort   error // for Finish, if the input stopped inside the root's end tag
}

// Attr is an attribute. Its name includes any prefix.
type Attr struct{ Name, Value []byte }

type element struct {
	nameAt   int // in Scanner.names
	bindings int // how many were in force outside it
}

// New returns a scanner over a whole document, which it neither copies nor changes.
func New(document []byte, mode Mode) *Scanner {
	return &Scanner{buf: document, mode: mode, origin: Position{1, 1}}
}

// NewReader returns a scanner that buffers one tag and its text at a time.
func NewReader(r io.Reader, mode Mode) *Scanner {
	return &Scanner{source: r, mode: mode, origin: Position{1, 1}}
}

// Root reads up to the end of the document's first tag.
func (s *Scanner) Root() error {
	if err := s.begin(); err != nil {
		return err
	}
	if err := s.skipMisc(); err != nil {
		return err
	}
	switch {
	case !s.need(1):
		return s.endedEarly()
	case s.buf[s.pos] != '<':
		return s.errorf(s.pos, "expected an XML element, found %s", s.upcoming())
	}
	s.textAt = s.pos
	s.tagAt = s.pos
	return s.startTag()
}

// Next reads the next tag inside the root, or the root's own end.
func (s *Scanner) Next() (Kind, error) {
	if s.selfClosed {
		s.selfClosed = false
		s.Text = nil
		s.Pieced = false
		s.textAt = s.tagAt
		s.pop()
		return End, nil
	}
	s.discard()
	if err := s.text(); err != nil {
		return 0, err
	}
	s.tagAt = s.pos
	if s.buf[s.pos+1] == '/' {
		return End, s.endTag()
	}
	return Start, s.startTag()
}

// Finish checks that the root's end tag is whole, which a tolerant [Scanner.Next]
// does not, and that only comments and white space follow it.
func (s *Scanner) Finish() error {
	if s.cutShort != nil {
		return s.cutShort
	}
	if err := s.skipMisc(); err != nil {
		return err
	}
	if s.need(1) {
		return s.errorf(s.pos, "%s follows the end of the message", s.upcoming())
	}
	return s.readErr
}

// Child reads the next child of an element that may hold only elements. It
// returns false at that element's end.
func (s *Scanner) Child() (bool, error) {
	kind, err := s.Next()
	if err != nil {
		return false, err
	}
	if !s.Blank() {
		return false, s.TextError(fmt.Errorf("stray text %s where an element belongs", excerpt.Quote(xsd.Trim(s.Text))))
	}
	return kind == Start, nil
}

// Content reads to the end of an element that may hold only text.
func (s *Scanner) Content() ([]byte, error) {
	kind, err := s.Next()
	if err == nil && kind == Start {
		err = s.TagError(fmt.Errorf("%s holds text, not the element %s",
			Tag(s.openName(len(s.open)-2)), Tag(s.openName(len(s.open)-1))))
	}
	return s.Text, err
}

// Blank reports whether Text is only white space.
func (s *Scanner) Blank() bool {
	for _, c := range s.Text {
		if !xsd.IsSpace(c) {
			return false
		}
	}
	return true
}

// Tag spells an element's name for an error message.
func Tag(name []byte) string {
	quoted := excerpt.Quote(name)
	if quoted[len(quoted)-1] == '"' {
		quoted = quoted[:len(quoted)-1]
	}
	return "<" + quoted[1:] + ">"
}

func (s *Scanner) openName(i int) []byte {
	if i == len(s.open)-1 {
		return s.names[s.open[i].nameAt:]
	}
	return s.names[s.open[i].nameAt:s.open[i+1].nameAt]
}

func (s *Scanner) pop() {
	last := s.open[len(s.open)-1]
	s.open = s.open[:len(s.open)-1]
	s.names = s.names[:last.nameAt]
	s.spaces.restore(last.bindings)
}
