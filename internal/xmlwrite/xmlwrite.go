// Package xmlwrite builds XML documents in memory for the XPC and XML-RPC
// encoders. Text survives a conforming parser exactly, line ends included.
package xmlwrite

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/units"
	"github.com/srgpd/srgpd/internal/xmlscan"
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
	const declaration = `<?xml version="1.0" encoding="UTF-8"?>`
	w := Writer{Buf: append(make([]byte, 0, 512), declaration...), Indent: indent}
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
		return fmt.Errorf("%w: the limit is %v", ErrTooLarge, units.Size(limit))
	}
	return nil
}

// Bytes ends the document and returns it.
func (w *Writer) Bytes() []byte { return append(w.Buf, '\n') }

// Open writes a start tag. Attributes are names and values in turn.
func (w *Writer) Open(name string, attributes ...string) {
	w.tag(name, attributes)
	w.Buf = append(w.Buf, '>')
	w.depth++
	w.closed = false
}

// Empty writes an element with no content.
func (w *Writer) Empty(name string, attributes ...string) {
	w.tag(name, attributes)
	w.Buf = append(w.Buf, "/>"...)
	w.closed = true
}

// Close writes an end tag.
func (w *Writer) Close(name string) {
	w.depth--
	if w.closed {
		w.newLine()
	}
	w.Buf = append(append(append(w.Buf, "</"...), name...), '>')
	w.closed = true
}

// Text writes character data, for which CanCarry must hold.
func (w *Writer) Text(text string) { w.escape(text, &textEscapes) }

func (w *Writer) tag(name string, attributes []string) {
	w.newLine()
	w.Buf = append(append(w.Buf, '<'), name...)
	for i := 0; i < len(attributes); i += 2 {
		w.Buf = append(append(append(w.Buf, ' '), attributes[i]...), `="`...)
		w.escape(attributes[i+1], &attributeEscapes)
		w.Buf = append(w.Buf, '"')
	}
}

func (w *Writer) newLine() {
	if w.Indent == "" {
		return
	}
	w.Buf = append(w.Buf, '\n')
	for range w.depth {
		w.Buf = append(w.Buf, w.Indent...)
	}
}

// Parsers turn a raw carriage return into a line feed, and in an attribute
// they turn all white space into spaces; a reference escapes both rules.
var (
	textEscapes      = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '\r': "&#13;"}
	attributeEscapes = [256]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '\r': "&#13;", '\n': "&#10;", '\t': "&#9;", '"': "&quot;"}
)

func (w *Writer) escape(text string, escapes *[256]string) {
	written := 0
	for i := range len(text) {
		if escape := escapes[text[i]]; escape != "" {
			w.Buf = append(append(w.Buf, text[written:i]...), escape...)
			written = i + 1
		}
	}
	w.Buf = append(w.Buf, text[written:]...)
}

// CanCarry reports whether text is UTF-8 made only of characters that XML allows.
func CanCarry(text string) bool {
	for _, r := range text {
		if !xmlscan.IsChar(r) {
			return false
		}
	}
	return utf8.ValidString(text)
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
