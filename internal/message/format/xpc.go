package format

import (
	"time"

	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/xpc"
)

var xpcFormat = definition{
	Traits:      Traits{Name: "XPC", ContentType: "application/xml"},
	read:        readXPC,
	write:       writeXPC,
	answerRoots: []string{"response", "fault"},
}

func readXPC(c *Codec, body []byte, _ *time.Location, _ dialect.Spellings) (Envelope, error) {
	message, err := schema.Decode(body, c.Limits)
	return Envelope{Message: message}, err
}

func writeXPC(c *Codec, e Envelope, _ *time.Location, _ dialect.Spellings) ([]byte, error) {
	return xpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize}.Encode(e.Message)
}
