package codecs

import (
	"bytes"
	"errors"

	"github.com/srgpd/srgpd/xpc"
)

// validating pairs the validators on a response that holds the records. Ours
// also builds the values, where libxml2 stops at its tree.
func validating(records any) (Pair, error) {
	want, err := xpc.Marshal(records)
	if err != nil {
		return Pair{}, err
	}
	document, err := xpc.Encode(&xpc.Response{Value: want})
	if err != nil {
		return Pair{}, err
	}
	// Well formed, but the last integer is not one.
	last := bytes.LastIndex(document, []byte("</int>"))
	bad := bytes.Join([][]byte{document[:last], document[last:]}, []byte("x"))

	if err := checkResponse(xpc.Decode, document, want); err != nil {
		return Pair{}, err
	}
	if _, err := xpc.Decode(bad); err == nil {
		return Pair{}, errors.New("srgpd accepts a bad document")
	}
	pair := Pair{Peer: "libxml2 with RELAX NG"}
	pair.Ours = func() error { _, err := xpc.Decode(document); return err }

	validate, err := relaxNG()
	if err != nil {
		return Pair{}, err
	}
	if validate == nil {
		return pair, nil
	}
	if validate(bad) == nil {
		return Pair{}, errors.New("libxml2 accepts a bad document")
	}
	pair.Theirs = func() error { return validate(document) }
	return pair, pair.Theirs()
}

func checkResponse(decode func([]byte) (xpc.Message, error), document []byte, want xpc.Value) error {
	message, err := decode(document)
	if err != nil {
		return err
	}
	if response, ok := message.(*xpc.Response); !ok || !xpc.Equal(response.Value, want) {
		return errors.New("srgpd read the wrong value")
	}
	return nil
}
