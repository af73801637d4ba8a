package format

import (
	"bytes"
	"slices"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
)

// Complete reports whether a body is a whole response or fault, which proves that
// its call was run. A value in it may still be unreadable.
func Complete(p call.Payload) bool {
	if isAnswer := definitions[p.Format].isAnswer; isAnswer != nil {
		return isAnswer(p.Body)
	}
	if hasBothEnds(p.Format, p.Body) {
		return true
	}
	e, err := Stored().Read(p)
	if err == nil {
		return e.Call() == nil
	}
	return hasBothEnds(p.Format, xmlscan.Unicode(p.Body))
}

// hasBothEnds looks for an answer's root, past any noise around it. It costs next to nothing if there is none.
func hasBothEnds(f call.Format, body []byte) bool {
	for _, root := range definitions[f].answerRoots {
		start := bytes.Index(body, []byte("<"+root))
		if start >= 0 && bytes.LastIndex(body, []byte("</"+root)) > start {
			return true
		}
	}
	return false
}

// BeginsAnswer reports whether the start of a body that is too large to be read is that of a response or a fault.
func BeginsAnswer(f call.Format, start []byte) bool {
	start = xmlscan.Unicode(start)
	if answerStart := definitions[f].answerStart; answerStart != nil {
		return answerStart.Match(start)
	}
	opens := func(root string) bool { return bytes.Contains(start, []byte("<"+root)) }
	return slices.ContainsFunc(definitions[f].answerRoots, opens)
}

// faultWithin is how near its start a fault says that it is one, in every format.
const faultWithin = 256

// MayBeFault is false of an answer that is a response, as programs write them. It spares reading those.
func MayBeFault(p call.Payload) bool {
	if isJSONRPC(p.Format) {
		return jsonrpcFault.Match(p.Body[:min(faultWithin, len(p.Body))])
	}
	start := 0
	if roots := definitions[p.Format].answerRoots; len(roots) == 1 { // which may come after noise
		start = max(bytes.Index(p.Body, []byte(roots[0])), 0)
	}
	return bytes.Contains(p.Body[start:min(start+faultWithin, len(p.Body))], []byte("fault"))
}
