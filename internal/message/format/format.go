// Package format puts XPC, XML-RPC and the JSON form behind one face, so that no
// handler or endpoint asks which of them it has. Each format is one file, which
// fills in a definition.
package format

import (
	"bytes"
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
	read  func(c *Codec, body []byte, zone *time.Location) (Envelope, error)
	write func(c *Codec, e Envelope, zone *time.Location, spellings dialect.Spellings) ([]byte, error)
	// answerRoots are the elements that a response or a fault can be, in a format that is XML.
	answerRoots []string
	// repair is for [Repair], and may be nil.
	repair func(answer []byte) ([]byte, error)
	// ambiguous is for [Ambiguous]. It is nil for a format that only strict parsers read.
	ambiguous func(body []byte) bool
}

var definitions = map[call.Format]definition{
	call.XPC:    xpcFormat,
	call.XMLRPC: xmlrpcFormat,
	call.JSON:   jsonFormat,
}

// Own is the format of what the gateway writes for itself, or for whoever names none.
const Own = call.JSON

// Of returns a format's traits.
func Of(f call.Format) Traits { return definitions[f].Traits }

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
