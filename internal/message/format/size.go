package format

import (
	"bytes"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	// copiesInConversion are a message's decoded texts, and the buffer that it is written to as that grows.
	copiesInConversion = 3
	// valueSize is about what one value takes when it is decoded and written again, beside its text.
	valueSize = 96
)

// WorkingMemory is about how much it takes to read a message and write it again, beside its own bytes.
func WorkingMemory(body []byte) int {
	values := bytes.Count(body, []byte("<"))/2 + bytes.Count(body, []byte(",")) + bytes.Count(body, []byte("["))
	return copiesInConversion*len(body) + valueSize*values
}

// HasMoreValues reports whether a message has more values than a limit. It builds none
// of them, and goes by the syntax alone, so it holds for every format in XML or JSON.
func HasMoreValues(body []byte, contentType string, limit int) bool {
	if len(body) <= limit {
		return false
	}
	f := Sniff(body)
	if definitions[f].answerRoots == nil {
		return countJSONValues(xmlscan.Unicode(body), limit) > limit
	}
	text, _ := xmlscan.FromCharset(body, CharsetOf(f, contentType))
	return countXMLValues(text, f, limit) > limit
}

// countJSONValues counts the items of arrays and objects, until there are more than limit.
func countJSONValues(text []byte, limit int) (values int) {
	justOpened := false
	for i := 0; i < len(text) && values <= limit; i++ {
		c := text[i]
		if c <= ' ' {
			continue
		}
		if c == ',' || justOpened && c != ']' && c != '}' {
			values++
		}
		justOpened = c == '[' || c == '{'
		if c == '"' {
			i = endOfJSONString(text, i)
		}
	}
	return values
}

// endOfJSONString returns the place of the quote that closes the one at start.
func endOfJSONString(text []byte, start int) int {
	i := start + 1
	for i < len(text) && text[i] != '"' {
		if text[i] == '\\' {
			i++
		}
		i++
	}
	return i
}

// countXMLValues stops at the first error, as a decoder would, or when there are more than limit.
func countXMLValues(text []byte, f call.Format, limit int) (values int) {
	const deepest = 4 * valuepath.CeilingDepth // a level of XML-RPC is three elements
	s := xmlscan.New(text, xmlscan.Tolerant)
	err := s.Root()
	if f == call.XMLRPC && (err != nil || string(s.Name) != "methodCall") {
		s = xmlscan.New(text, xmlscan.Tolerant)
		_, _ = s.SkipNoise("methodResponse") // Root then fails too
		err = s.Root()
	}
	inValueTag := false
	for depth := 1; err == nil && depth > 0 && depth < deepest && values <= limit; {
		var kind xmlscan.Kind
		kind, err = s.Next()
		if kind != xmlscan.Start {
			depth--
			inValueTag = false
			continue
		}
		depth++
		switch string(s.Name) {
		case "methodName", "params", "param", "data", "member", "name":
		default:
			if !inValueTag { // or else it gives the type of a value that has been counted
				values++
			}
		}
		inValueTag = string(s.Name) == "value"
	}
	return values
}
