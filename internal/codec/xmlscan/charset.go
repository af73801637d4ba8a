package xmlscan

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

var declaredEncoding = regexp.MustCompile(`<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)`)

// FromCharset returns a document as UTF-8, if a label that came beside it is all that
// says how to read it. Servers add such labels by default, and often wrongly. So a byte
// order mark outranks the label, as does a declaration of anything but UTF-8, and
// text that is valid as UTF-8 is taken for that.
func FromCharset(document []byte, label string) (_ []byte, converted bool) {
	usesEscapes := strings.Contains(label, "2022") // ISO 2022 has only ASCII's bytes
	if label == "" || utf8.Valid(document) && !usesEscapes {
		return document, false
	}
	if declared := declaredEncoding.FindSubmatch(document); declared != nil && !isUTF8(string(declared[1])) {
		return document, false
	}
	s := New(document, Tolerant)
	s.detectUnicode()
	if s.encoding != "" || !s.useEncoding(label) || s.encoding == "" {
		return document, false
	}
	return s.rest(), true
}

func isUTF8(name string) bool { return strings.EqualFold(strings.ReplaceAll(name, "-", ""), "utf8") }
