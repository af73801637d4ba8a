package format

import (
	"bytes"
	"errors"
	"regexp"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
)

// repairXMLRPC mends any reply whose tags match. The noise around it is dropped and
// forbidden characters become U+FFFD, but its elements stay, since some clients care
// whether they get i4 or i8.
func repairXMLRPC(reply []byte) ([]byte, error) {
	if wellFormed(reply) {
		return reply, nil
	}
	s, err := findReply(reply)
	if err != nil {
		return nil, err
	}
	w := xmlwrite.New("")
	w.Open("methodResponse")
	for open := []string{"methodResponse"}; len(open) > 0; {
		kind, err := s.Next()
		if err != nil {
			return nil, err
		}
		w.Text(xmlwrite.Sanitize(string(s.Text)))
		last := len(open) - 1
		switch {
		case kind == xmlscan.End:
			w.Close(open[last])
			open = open[:last]
		case len(s.Prefix) > 0:
			open = append(open, "ex:"+string(s.Name))
			w.Open(open[last+1], "xmlns:ex", xmlwrite.ApacheNamespace)
		default:
			open = append(open, string(s.Name))
			w.Open(open[last+1])
		}
	}
	return w.Bytes(), nil
}

// findReply returns a scanner that has read the reply's root, past any noise before it.
func findReply(reply []byte) (*xmlscan.Scanner, error) {
	s := xmlscan.New(reply, xmlscan.Tolerant)
	if s.Root() == nil && string(s.Name) == "methodResponse" {
		return s, nil
	}
	s = xmlscan.New(reply, xmlscan.Tolerant)
	if _, err := s.SkipNoise("methodResponse"); err != nil {
		return nil, err
	}
	if err := s.Root(); err != nil {
		return nil, err
	}
	if string(s.Name) != "methodResponse" {
		return nil, errors.New("it is not an XML-RPC reply")
	}
	return s, nil
}

// falseUTF16 is a label that was written one byte a character, and so is untrue.
var falseUTF16 = regexp.MustCompile(`^<\?xml[^>]*(?i:utf-16)`)

func wellFormed(reply []byte) bool {
	s := xmlscan.New(reply, xmlscan.Strict)
	if !bytes.HasPrefix(reply, []byte("<")) || falseUTF16.Match(reply) || s.Root() != nil || string(s.Name) != "methodResponse" {
		return false
	}
	for depth := 1; depth > 0; {
		kind, err := s.Next()
		if err != nil {
			return false
		}
		if kind == xmlscan.End {
			depth--
		} else {
			depth++
		}
	}
	return s.Finish() == nil
}
