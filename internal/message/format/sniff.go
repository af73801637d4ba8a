package format

import (
	"bytes"
	"regexp"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/internal/core/call"
)

// sniffed is how much of a message's start is looked at for JSON.
const sniffed = 4 << 10

var jsonStart = regexp.MustCompile(`^\{\s*["}]`)

// Sniff tells a message's format from its root, since labels are often wrong.
// What it cannot place is called XPC, whose decoder then says what is amiss.
func Sniff(body []byte) call.Format {
	// What programs send starts in one of a few ways, which need no parser.
	root := bytes.TrimLeft(afterDeclaration(body), "\r\n")
	switch {
	case bytes.HasPrefix(root, []byte("<methodCall>")):
		return call.XMLRPC
	case bytes.HasPrefix(root, []byte("<call ")):
		return call.XPC
	case bytes.HasPrefix(body, []byte(`{"`)):
		return sniffJSON(body)
	}

	start := xsd.Trim(xmlscan.Unicode(body[:min(len(body), sniffed)]))
	if jsonStart.Match(start) || IsBatch(body) && bytes.HasSuffix(xsd.Trim(xmlscan.Unicode(body)), []byte("]")) {
		return sniffJSON(xmlscan.Unicode(body))
	}
	s := xmlscan.New(body, xmlscan.Tolerant)
	_ = s.Root() // a root that is malformed after its name still has that name
	switch string(s.Name) {
	case "call", "response", "fault":
		return call.XPC
	case "methodCall", "methodResponse":
		return call.XMLRPC
	}
	if bytes.Contains(body, []byte("<methodResponse")) {
		return call.XMLRPC
	}
	if i := bytes.IndexAny(start, "<{["); i >= 0 && start[i] != '<' {
		return sniffJSON(xmlscan.Unicode(body))
	}
	return call.XPC
}

func afterDeclaration(body []byte) []byte {
	if bytes.HasPrefix(body, []byte("<?xml ")) {
		_, body, _ = bytes.Cut(body, []byte("?>"))
	}
	return body
}
