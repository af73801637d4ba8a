package format

import (
	"errors"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/xpc"
)

// A call whose method is named elsewhere, as in a URL, has only its parameters as its body. They are in the format Own.

// ReadParams reads such a call.
func (c *Codec) ReadParams(method string, body []byte) (Envelope, error) {
	if !utf8.ValidString(method) {
		return Envelope{}, errors.New("the method's name is not UTF-8")
	}
	params, err := xpc.Decoder{Limits: c.Limits}.DecodeJSONParams(body)
	if err != nil {
		return Envelope{}, err
	}
	called := &xpc.Call{Method: method, Params: []xpc.Value{}}
	message := Envelope{Message: called}
	if list, isList := params.(xpc.Array); isList && len(list) > 0 {
		called.Params = list
	}
	if named, isMap := params.(xpc.Map); isMap && len(named) > 0 {
		message.Named = named
	}
	return message, nil
}

// HasMoreParamValues is [HasMoreValues] for such a call, whose format does not depend on how its body looks.
func HasMoreParamValues(body []byte, limit int) bool {
	return len(body) > limit && countJSONValues(xmlscan.Unicode(body), limit) > limit
}
