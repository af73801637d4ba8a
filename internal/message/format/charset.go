package format

import (
	"regexp"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
)

// WrittenCharset is that of every message that is written here.
const WrittenCharset = "utf-8"

// ContentType returns the header for a message, with the charset that it came with.
func ContentType(p call.Payload) string {
	if p.Charset == "" {
		return Of(p.Format).ContentType
	}
	return Of(p.Format).ContentType + "; charset=" + p.Charset
}

var charsetParameter = regexp.MustCompile(`(?i);\s*charset\s*=\s*["']?([\w.:-]{1,40})["']?\s*(?:;|$)`)

// CharsetOf returns the charset that a Content-Type header gives a message in a format, or "".
func CharsetOf(f call.Format, contentType string) string {
	if !Of(f).Charsets || !strings.Contains(contentType, ";") {
		return ""
	}
	if match := charsetParameter.FindStringSubmatch(contentType); match != nil {
		return match[1]
	}
	return ""
}

// NeedsCharset reports whether a message reads otherwise without its charset.
func NeedsCharset(p call.Payload) bool {
	_, converted := xmlscan.FromCharset(p.Body, p.Charset)
	return converted
}

// isPlainCharset is false of one such as UTF-7, in which ASCII's bytes could hide other markup.
func isPlainCharset(charset string) bool {
	return slices.Contains([]string{"", "utf-8", "utf8", "us-ascii", "iso-8859-1"}, strings.ToLower(charset))
}
