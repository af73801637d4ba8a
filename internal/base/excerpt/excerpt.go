// Package excerpt quotes other people's text in error messages, short and on
// one line whatever it holds.
package excerpt

import (
	"bytes"
	"html"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxBytes = 60
	// A page's title comes early; the bound keeps a huge body cheap to describe.
	pageHead = 16 << 10
)

var (
	pageMark  = regexp.MustCompile(`(?i)<(!doctype\s+html|html|head|body)[\s>]`)
	pageTitle = regexp.MustCompile(`(?is)<title[^>]*>(.*?)</title>`)
)

// Quote returns the start of text as a Go string literal.
func Quote[T string | []byte](text T) string {
	if len(text) <= maxBytes {
		return strconv.Quote(string(text))
	}
	end := maxBytes
	for end > maxBytes-utf8.UTFMax && !utf8.RuneStart(text[end]) {
		end--
	}
	return strconv.Quote(string(text[:end])) + "..."
}

// Page describes body if it is a web page, which is what a proxy or a login
// screen sends in place of an answer.
func Page(body []byte) (description string, ok bool) {
	head := body[:min(len(body), pageHead)]
	if !pageMark.Match(head) {
		return "", false
	}
	if m := pageTitle.FindSubmatch(head); m != nil && len(bytes.TrimSpace(m[1])) > 0 {
		title := strings.Join(strings.Fields(html.UnescapeString(string(m[1]))), " ")
		return "an HTML page titled " + Quote(title), true
	}
	return "an HTML page", true
}
