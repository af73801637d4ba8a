package xmlscan

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/transform"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

const byteOrderMark = "\uFEFF"

// Declaration is the usual XML declaration, which a scanner knows at sight.
const Declaration = `<?xml version="1.0" encoding="UTF-8"?>`

// Unicode returns text as UTF-8 without a byte order mark, given that it is
// UTF-8 or UTF-16 and starts with an ASCII character.
func Unicode(text []byte) []byte {
	s := New(text, Strict)
	s.detectUnicode()
	return s.rest()
}

// Body returns what follows a document's declaration, as UTF-8, and the
// position at which that starts.
func Body(document []byte) ([]byte, Position, error) {
	s := New(document, Strict)
	if err := s.begin(); err != nil {
		return nil, Position{}, err
	}
	return s.rest(), s.origin.After(s.buf[:s.pos]), nil
}

// SkipNoise moves a new scanner to the first start tag called root, whatever
// stands before it, and reports whether there is one. A declaration among the
// noise still gives the encoding.
func (s *Scanner) SkipNoise(root string) (bool, error) {
	s.begun = true
	s.detectUnicode()
	tag := []byte("<" + root)
	noise, _, found := bytes.Cut(s.rest(), tag)
	if !found {
		return false, nil
	}
	// An error page's DOCTYPE is noise; one that could define entities is not.
	if i := bytes.Index(noise, []byte("<!DOCTYPE")); i >= 0 {
		if _, isPage := excerpt.Page(noise[i:]); !isPage || bytes.Contains(noise, []byte("<!ENTITY")) {
			return true, s.errorAt(s.pos+i, errDoctype)
		}
	}
	if i := bytes.LastIndex(noise, []byte("<?xml")); i >= 0 {
		// A warning may quote the start of a declaration, and not be one.
		if declared := noise[i:]; bytes.Contains(declared, []byte("?>")) {
			s.pos += i
			if err := s.declaration(); err != nil {
				return true, err
			}
		}
	}
	i := bytes.Index(s.rest(), tag)
	s.pos += max(i, 0)
	return i >= 0, nil
}

// rest reads all the input that is left, without moving on.
func (s *Scanner) rest() []byte {
	s.need(math.MaxInt - s.pos)
	return s.buf[s.pos:]
}

// begin settles the encoding. Blank lines before the declaration are not XML,
// but templates and here-documents produce them.
func (s *Scanner) begin() error {
	if s.begun {
		return nil
	}
	s.begun = true
	s.detectUnicode()
	s.skipSpace()
	return s.declaration()
}

// detectUnicode reads a byte order mark, or tells UTF-16 by its zero bytes.
// What it finds outranks the declaration, which editors do not update.
func (s *Scanner) detectUnicode() {
	if !s.need(2) {
		return
	}
	first := s.buf[0]
	second := s.buf[1]
	switch {
	case first == 0xFF && second == 0xFE, first != 0 && second == 0:
		s.transcode("UTF-16", utf16Decoder{order: binary.LittleEndian})
	case first == 0xFE && second == 0xFF, first == 0 && second != 0:
		s.transcode("UTF-16", utf16Decoder{order: binary.BigEndian})
	case s.at(byteOrderMark) && (s.mode == Strict || utf8.Valid(s.rest())):
		// Otherwise the mark is noise from a PHP file, and says nothing of the reply.
		s.encoding = "UTF-8"
	}
	if s.at(byteOrderMark) {
		s.buf = s.buf[len(byteOrderMark):]
	}
}

// transcode passes the rest of the input through decoder.
func (s *Scanner) transcode(name string, decoder transform.Transformer) {
	var rest io.Reader = bytes.NewReader(s.buf[s.pos:])
	if s.source != nil {
		rest = io.MultiReader(rest, s.source)
	}
	s.source = transform.NewReader(rest, decoder)
	s.buf = slices.Clone(s.buf[:s.pos:s.pos])
	s.encoding = name
}

// declaration reads the XML declaration, if one is next.
func (s *Scanner) declaration() error {
	from := s.pos
	if bytes.HasPrefix(s.buf[from:], []byte(Declaration)) {
		s.pos += len(Declaration)
		return nil
	}
	if !s.at("<?xml") || !s.need(len("<?xml ")) || !xsd.IsSpace(s.buf[from+len("<?xml")]) {
		return nil
	}
	s.pos += len("<?xml")
	if err := s.attributes(); err != nil {
		return err
	}
	if !s.skip("?>") {
		return s.expected(`"?>"`)
	}
	if s.mode == Strict && (!validDeclaration(s.Attrs) || bytes.IndexByte(s.buf[from:s.pos], '&') >= 0) {
		return s.errorf(from, `the XML declaration should read <?xml version="1.0" encoding="UTF-8"?>`)
	}
	for _, attr := range s.Attrs {
		if string(attr.Name) == "encoding" && s.encoding == "" && !s.useEncoding(string(attr.Value)) {
			return s.errorf(from, "the encoding %s is not known", excerpt.Quote(attr.Value))
		}
	}
	return nil
}

func validDeclaration(attrs []Attr) bool {
	take := func(name string) ([]byte, bool) {
		if len(attrs) == 0 || string(attrs[0].Name) != name {
			return nil, false
		}
		value := attrs[0].Value
		attrs = attrs[1:]
		return value, true
	}
	version, _ := take("version")
	minor, isOne := bytes.CutPrefix(version, []byte("1."))
	if !isOne || len(minor) == 0 || len(bytes.Trim(minor, "0123456789")) > 0 {
		return false
	}
	if name, ok := take("encoding"); ok && !validEncodingName(name) {
		return false
	}
	if alone, ok := take("standalone"); ok && string(alone) != "yes" && string(alone) != "no" {
		return false
	}
	return len(attrs) == 0
}

func validEncodingName(name []byte) bool {
	return len(name) > 0 && !slices.ContainsFunc(name, func(c byte) bool { return classes[c]&namePart == 0 })
}

// pythonNames are spellings that Python accepts, and copies into its declarations.
var pythonNames = map[string]string{
	"utf_8": "UTF-8", "u8": "UTF-8", "latin-1": "ISO-8859-1", "latin_1": "ISO-8859-1", "iso8859_15": "ISO-8859-15",
	"cp932": "Shift_JIS", "cp949": "EUC-KR", "cp950": "Big5", "euc_jp": "EUC-JP", "euc_kr": "EUC-KR", "koi8_u": "KOI8-U",
}

// useEncoding switches to a declared encoding, and reports whether it is known.
func (s *Scanner) useEncoding(name string) bool {
	if standard, ok := pythonNames[strings.ToLower(name)]; ok && s.mode == Tolerant {
		name = standard
	}
	switch strings.ToUpper(name) {
	case "UTF-8", "UTF8":
		return true
	case "UTF-16", "UTF-16LE", "UTF-16BE":
		// The declaration was read one byte a character, so the label is stale:
		// .NET writes it into any document built in a string.
		return true
	case "US-ASCII", "ASCII":
		if s.mode == Tolerant {
			return true
		}
		name = "US-ASCII"
	}
	// IANA's names come first because browsers read ISO-8859-1 as Windows-1252.
	charset, _ := ianaindex.IANA.Encoding(name)
	if charset == nil {
		charset, _ = htmlindex.Get(name)
	}
	if charset == nil || charset == encoding.Replacement {
		return false
	}
	s.transcode(name, charset.NewDecoder())
	s.legacy = true
	return true
}
