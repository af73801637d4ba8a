package format

import (
	"bytes"
	"regexp"

	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
)

// The two versions of JSON-RPC share a reader. They differ in how they are written, and in that 1.0 has no names.
var (
	jsonrpcFormat  = jsonrpcDefinition("JSON-RPC 2.0", true)
	jsonrpc1Format = jsonrpcDefinition("JSON-RPC 1.0", false)
)

func jsonrpcDefinition(name string, isVersion2 bool) definition {
	return definition{
		Traits: Traits{
			Name: name, ContentType: "application/json",
			Synchronous: true, Dialects: true, Verbatim: true, RequestIDs: true, NamedParams: isVersion2,
		},
		read:        jsonrpcVersion{isVersion2}.read,
		write:       jsonrpcVersion{isVersion2}.write,
		isAnswer:    isJSONRPCAnswer,
		answerStart: jsonrpcAnswerStart,
	}
}

type jsonrpcVersion struct{ is2 bool }

// ownID is the id of every request to a backend. Each has an HTTP exchange to itself, and
// even a notification gets one, since only an answer proves that a call ran.
const ownID = "1"

// The codes that JSON-RPC 2.0 gives to a request that cannot be run.
const (
	ParseError     = -32700
	InvalidRequest = -32600
	InvalidParams  = -32602
)

// CodedError is an error in a message that its format has a code for.
type CodedError struct {
	Code int64
	Err  error
}

func (c *CodedError) Error() string { return c.Err.Error() }
func (c *CodedError) Unwrap() error { return c.Err }

// sniffJSON tells JSON-RPC from the JSON form, which has no member jsonrpc or id, and is never an array.
func sniffJSON(body []byte) call.Format {
	s := jsonscan.Scanner{Data: body, Tolerant: true}
	if s.Peek() == '[' {
		return call.JSONRPC
	}
	namesVersion := bytes.Contains(body, []byte(`"jsonrpc"`))
	if !namesVersion && !bytes.Contains(body, []byte(`"id"`)) {
		return call.JSON
	}
	parts, err := skimJSONRPC(&s)
	hasContent := parts.method.isSet() || parts.result.isSet() || parts.fault.isSet()
	switch {
	case parts.version.isSet() && parts.version.is(`"1.0"`): // as Bitcoin's clients write it
		return call.JSONRPC1
	case parts.version.isSet(), namesVersion && err != nil && !parts.method.isSet():
		return call.JSONRPC
	case parts.id.isSet() && hasContent:
		return call.JSONRPC1
	case err != nil && endsWithVersion.Match(body[max(0, len(body)-sniffed):]):
		return call.JSONRPC
	}
	return call.JSON
}

// endsWithVersion finds the member jsonrpc after the place where a body is broken.
var endsWithVersion = regexp.MustCompile(`"jsonrpc"\s*:\s*"2\.0"[^\]}]*}\s*$`)

var (
	jsonrpcAnswerStart = regexp.MustCompile(`^\s*{\s*("(jsonrpc|version|id|error)"\s*:\s*[^,{\[]{1,20},\s*)*"result"\s*:`)
	jsonrpcFault       = regexp.MustCompile(`"error"\s*:\s*[^\sn]`)
)

// isJSONRPCAnswer wants our own id, or the null of a server that could not read it.
// The JSON of a proxy's error page has neither, though it often has a member "error".
func isJSONRPCAnswer(body []byte) bool {
	s := jsonscan.Scanner{Data: xmlscan.Unicode(body), Tolerant: true}
	parts, err := skimJSONRPC(&s)
	switch {
	case err != nil || parts.method.isSet():
		return false
	case parts.id.is(ownID) || parts.id.is(`"`+ownID+`"`):
		// Odoo leaves out a result of None.
		return parts.result.isSet() || parts.fault.isSet() || parts.version.isSet()
	}
	return parts.hasFault() && parts.id.isNull() && (parts.version.isSet() || parts.id.isSet() && parts.result.isSet())
}
