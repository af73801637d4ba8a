package format

import (
	"time"

	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

var jsonFormat = definition{
	Traits: Traits{Name: "JSON", ContentType: "application/json"},
	read:   readJSON,
	write:  writeJSON,
}

func readJSON(c *Codec, body []byte, _ *time.Location, _ dialect.Spellings) (Envelope, error) {
	message, err := xpc.Decoder{Limits: c.Limits}.DecodeJSON(body)
	return Envelope{Message: message}, err
}

func writeJSON(c *Codec, e Envelope, _ *time.Location, _ dialect.Spellings) ([]byte, error) {
	return xpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize}.EncodeJSON(e.Message)
}

// ValueJSON writes one value in the JSON form, on one line.
func ValueJSON(v xpc.Value) ([]byte, error) {
	if v == nil {
		v = xpc.Nil{}
	}
	document, err := xpc.EncodeJSON(&xpc.Response{Value: v})
	if err != nil {
		return nil, err
	}
	return document[len(`{"response":`) : len(document)-len("}\n")], nil
}
