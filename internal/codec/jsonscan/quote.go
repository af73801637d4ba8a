package jsonscan

import "strings"

// AppendQuoted writes valid UTF-8 as a JSON string.
func AppendQuoted(buf []byte, text string) []byte {
	const hex = "0123456789abcdef"
	buf = append(buf, '"')
	written := 0
	for i := range len(text) {
		c := text[i]
		if c >= ' ' && c != '"' && c != '\\' {
			continue
		}
		buf = append(buf, text[written:i]...)
		written = i + 1
		if j := strings.IndexByte(escapedBytes, c); j >= 0 {
			buf = append(buf, '\\', escapeLetters[j])
		} else {
			buf = append(buf, '\\', 'u', '0', '0', hex[c>>4], hex[c&0xF])
		}
	}
	buf = append(buf, text[written:]...)
	return append(buf, '"')
}
