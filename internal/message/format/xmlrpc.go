package format

import (
	"bytes"
	"regexp"
	"time"

	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

var xmlrpcFormat = definition{
	Traits: Traits{
		Name: "XML-RPC", ContentType: "text/xml",
		Synchronous: true, Dialects: true, Charsets: true, NeedsValue: true, Verbatim: true,
	},
	read:        readXMLRPC,
	write:       writeXMLRPC,
	answerRoots: []string{"methodResponse"},
	repair:      repairXMLRPC,
	ambiguous:   ambiguousXMLRPC,
}

func readXMLRPC(c *Codec, body []byte, zone *time.Location, _ dialect.Spellings) (Envelope, error) {
	decoder := xmlrpc.Decoder{Limits: c.Limits, Location: zone, Verbatim: c.Verbatim, KeepOdd: c.keepOdd}
	message, err := decoder.Decode(body)
	return Envelope{Message: message}, err
}

func writeXMLRPC(c *Codec, e Envelope, zone *time.Location, spellings dialect.Spellings) ([]byte, error) {
	encoder := xmlrpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize, Location: zone, Dialect: spellings.Dialect()}
	return encoder.Encode(e.Message)
}

const plainDeclaration = `<\?xml\s+version=['"]1\.0['"](\s+encoding=['"](?i:utf-?8|us-ascii|iso-8859-1)['"])?\s*\?>`

var plainStart = regexp.MustCompile(`^\s*(` + plainDeclaration + `)?\s*<methodCall>\s*<methodName>[\w.:/-]+</methodName>`)

// ambiguousXMLRPC passes only a call that starts plainly, and names no method after that.
func ambiguousXMLRPC(body []byte) bool {
	start := plainStart.Find(body)
	return start == nil || bytes.Contains(bytes.ToLower(body[len(start):]), []byte("methodname"))
}
