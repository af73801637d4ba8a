// Package xmlwrite builds XML documents in memory for the XPC and XML-RPC
// encoders. Text survives a conforming parser exactly, line ends included.
package xmlwrite

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
)

// ApacheNamespace is that of Apache's extensions to XML-RPC. It is never fetched.
const ApacheNamespace = "http://ws.apache.org/xmlrpc/namespaces/extensions"

// Writer appends to Buf. With an Indent, each element starts its own line,
// and only elements that hold other elements get white space inside them.
type Writer struct {
	Buf    []byte
	Indent string
	depth  int
	// closed is whether the last thing written was the end of an element.
	closed bool
}

// New returns a writer that holds an XML declaration.
func New(indent string) Writer {
	w := Writer{Buf: append(make([]byte, 0, 512), xmlscan.Declaration...), Indent: indent}
	if indent == "" {
		w.Buf = append(w.Buf, '\n')
	}
	return w
}

// ErrTooLarge is wrapped by the error of a document that outgrows its limit.
var ErrTooLarge = errors.New("the message is too large")

// CheckSize fails if a document is over a limit, where 0 is no limit. A value
// can be fifty times as long in one format as in another, so writers check as they go.
func CheckSize(document []byte, limit int) error {
	if limit > 0 && len(document) > limit {
		return errTooLarge(limit)
	}
	return nil
}

func errTooLarge(limit int) error {
	return fmt.Errorf("%w: the limit is %v", ErrTooLarge, units.Size(limit))
}

// Reserve makes room for the rest of a list, judging by the items that are
// done, which began at offset from. Left to append, a long document would be
// copied five times over. A wrong guess can at most double the buffer.
func Reserve(document []byte, from, done, left int) []byte {
	const small = 4 << 10
	size := len(document)
	if size-from < small {
		return document
	}
	each := (size - from) / done
	if cap(document)-size >= min(2*each, size/8) {
		return document
	}
	rest := min(int64(each)*int64(left), int64(size-size/4))
	return append(make([]byte, 0, size+int(rest)+size/4), document...)
}

// Bytes ends the document and returns it.
func (w *Writer) Bytes() []byte { return append(w.Buf, '\n') }

// Open writes a start tag. Attributes are names and values in turn.
func (w *Writer) Open(name string, attributes ...string) {
	buf := w.tag(name)
	if len(attributes) > 0 {
		buf = withAttributes(buf, attributes)
	}
	buf = append(buf, '>')
	w.Buf = buf
	w.closed = false
	w.depth++
}

// Empty writes an element with no content.
func (w *Writer) Empty(name string, attributes ...string) {
	w.Buf = append(withAttributes(w.tag(name), attributes), "/>"...)
	w.closed = true
}

// Close writes an end tag.
func (w *Writer) Close(name string) {
	w.depth--
	buf := w.Buf
	if w.closed {
		buf = w.newLine()
	}
	w.Buf = endTag(buf, name)
	w.closed = true
}

// Text writes character data, for which CanCarry must hold.
func (w *Writer) Text(text string) { w.Buf = escape(w.Buf, text, &textEscapes) }

// Leaf is Open, Text and Close.
func (w *Writer) Leaf(name, text string) {
	buf := escape(append(w.tag(name), '>'), text, &textEscapes)
	w.Buf = endTag(buf, name)
	w.closed = true
}

// These helpers return the longer buffer for their caller to store once, since
// each store to Buf pays the garbage collector's write barrier.

func (w *Writer) tag(name string) []byte { return append(append(w.newLine(), '<'), name...) }

func (w *Writer) newLine() []byte {
	buf := w.Buf
	if w.Indent == "" {
		return buf
	}
	buf = append(buf, '\n')
	for range w.depth {
		buf = append(buf, w.Indent...)
	}
	return buf
}

func endTag(buf []byte, name string) []byte {
	buf = append(buf, "</"...)
	buf = append(buf, name...)
	return append(buf, '>')
}

func withAttributes(buf []byte, attributes []string) []byte {
	for i := 0; i < len(attributes); i += 2 {
		buf = append(buf, ' ')
		buf = append(buf, attributes[i]...)
		buf = append(buf, `="`...)
		buf = escape(buf, attributes[i+1], &attributeEscapes)
		buf = append(buf, '"')
	}
	return buf
}

// Parsers turn a raw carriage return into a line feed, and in an attribute
// they turn all white space into spaces; a reference escapes both rules.
var (
	textEscapes      = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '\r': "&#13;"}
	attributeEscapes = [256]string{
		'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;",
		'\r': "&#13;", '\n': "&#10;", '\t': "&#9;",
	}
)

func escape(buf []byte, text string, escapes *[256]string) []byte {
	written := 0
	for i := range len(text) {
		if reference := escapes[text[i]]; reference != "" {
			buf = append(buf, text[written:i]...)
			buf = append(buf, reference...)
			written = i + 1
		}
	}
	return append(buf, text[written:]...)
}

// CanCarry reports whether text is UTF-8 made only of characters that XML allows.
func CanCarry(text string) bool {
	for i := 0; i < len(text); {
		if c := text[i]; c >= ' ' && c < utf8.RuneSelf {
			i++
			continue
		}
		r, size := utf8.DecodeRuneInString(text[i:])
		if !xmlscan.IsChar(r) || r == utf8.RuneError && size == 1 {
			return false
		}
		i += size
	}
	return true
}

// Sanitize replaces what XML cannot carry with U+FFFD.
func Sanitize(text string) string {
	return strings.Map(func(r rune) rune {
		if !xmlscan.IsChar(r) {
			return utf8.RuneError
		}
		return r
	}, text)
}
