// Package format puts XPC, XML-RPC, JSON-RPC and the JSON form behind one face, so that no
// handler or endpoint asks which of them it has. Each format fills in a definition.
package format

import (
	"bytes"
	"regexp"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

// Traits are how a format's callers and servers behave.
type Traits struct {
	Name, ContentType string
	// Synchronous callers know nothing of 202, polling or Tokens. They are held until
	// their call ends, and keep their own cookies.
	Synchronous bool
	// Dialects is true of a format whose values are spelt as [call.Style] says.
	Dialects bool
	// Charsets is true of a format whose peers may give a message's encoding beside it, as [call.Payload.Charset].
	Charsets bool
	// NamedParams is true of a format that can carry [Envelope.Named].
	NamedParams bool
	// RequestIDs is true of a format whose answers repeat their request's [Envelope.ID]. Its messages are always
	// written anew, since a repeat has an id of its own, and its callers are told of a refusal by a fault.
	RequestIDs bool
	// NeedsValue is true of a format that has no response without a value.
	NeedsValue bool
	// Verbatim is true of a format whose scalars can pass from one of its messages to
	// another as they were written. See [Rewriting].
	Verbatim bool
}

// definition is all that differs between formats. It is not exported, so that
// other packages can only ask what a format does, and not which one it is.
type definition struct {
	Traits
	read  func(c *Codec, body []byte, zone *time.Location, spellings dialect.Spellings) (Envelope, error)
	write func(c *Codec, e Envelope, zone *time.Location, spellings dialect.Spellings) ([]byte, error)
	// answerRoots are the elements that a response or a fault can be, in a format that is XML.
	answerRoots []string
	// isAnswer and answerStart stand in for those in a format that is not.
	isAnswer    func(body []byte) bool
	answerStart *regexp.Regexp
	// repair is for [Repair], and may be nil.
	repair func(answer []byte) ([]byte, error)
	// ambiguous is for [Ambiguous]. It is nil for a format that only strict parsers read.
	ambiguous func(body []byte) bool
}

var definitions = map[call.Format]definition{
	call.XPC:      xpcFormat,
	call.XMLRPC:   xmlrpcFormat,
	call.JSON:     jsonFormat,
	call.JSONRPC:  jsonrpcFormat,
	call.JSONRPC1: jsonrpc1Format,
}

// Own is the format of what the gateway writes for itself, or for whoever names none.
const Own = call.JSON

// Of returns a format's traits.
func Of(f call.Format) Traits { return definitions[f].Traits }

// Alike reports whether two formats are one, or versions of one, so that values can pass between them as they were written.
func Alike(a, b call.Format) bool { return a == b || isJSONRPC(a) && isJSONRPC(b) }

func isJSONRPC(f call.Format) bool { return f == call.JSONRPC || f == call.JSONRPC1 }

// Unspelt is a style without the spellings that suit values to a backend. It is for a caller, and for values
// that are as they were written. What is left says how a message is read.
func Unspelt(style call.Style) call.Style {
	return call.Style{Zone: style.Zone, Dialect: string(dialect.Spellings(style.Dialect).ForReading())}
}

// LabelsSynchronous reports whether a Content-Type is that of a format whose callers are
// held. It is a guess, for a request that is refused before its body is read.
func LabelsSynchronous(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), xmlrpcFormat.ContentType)
}

// Repair returns an answer in a form that strict parsers can read. One that they
// can read already, or whose format has no sloppy servers, is returned as it is.
func Repair(answer call.Payload) (call.Payload, error) {
	repair := definitions[answer.Format].repair
	if repair == nil {
		return answer, nil
	}
	text, _ := xmlscan.FromCharset(answer.Body, answer.Charset)
	repaired, err := repair(text)
	if err != nil || bytes.Equal(repaired, text) {
		return answer, err
	}
	answer.Body = repaired
	if answer.Charset != "" {
		answer.Charset = WrittenCharset
	}
	return answer, nil
}

// Ambiguous reports whether a lax parser might find in a call another method than
// ours does. simple says that the method alone tells what the call does: if the
// parameters count too, as in a multicall, a lax parser could differ on any of them.
func Ambiguous(sent call.Payload, simple bool) bool {
	ambiguous := definitions[sent.Format].ambiguous
	return ambiguous != nil && (!simple || !isPlainCharset(sent.Charset) || ambiguous(sent.Body))
}
