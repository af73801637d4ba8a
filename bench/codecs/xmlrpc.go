package codecs

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	kolo "github.com/kolo/xmlrpc"

	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// Each side works on its own kind of value: srgpd on xpc's, kolo on tagged structs.
const (
	koloName = "kolo/xmlrpc"
)

// decoding pairs the decoders on a response that holds the records. kolo is
// spared the search for a fault that its client makes first.
func decoding[Record any](records []Record) (Pair, error) {
	want, err := xpc.Marshal(records)
	if err != nil {
		return Pair{}, err
	}
	document, err := xmlrpc.Encode(&xpc.Response{Value: want})
	if err != nil {
		return Pair{}, err
	}
	document = asPythonWrites(document)

	if err := checkResponse(xmlrpc.Decode, document, want); err != nil {
		return Pair{}, err
	}
	var got []Record
	if err := kolo.Response(document).Unmarshal(&got); err != nil {
		return Pair{}, err
	}
	if !reflect.DeepEqual(got, records) {
		return Pair{}, errors.New("kolo read the wrong value")
	}
	return Pair{
		Peer:   koloName,
		Ours:   func() error { _, err := xmlrpc.Decode(document); return err },
		Theirs: func() error { return kolo.Response(document).Unmarshal(new([]Record)) },
	}, nil
}

// asPythonWrites breaks a compact document's lines where supervisord and Odoo do.
func asPythonWrites(document []byte) []byte {
	var edits []string
	for tag := range strings.FieldsSeq(`<methodResponse> <params> <param> <data> <struct> <member>
		</name> </value> </member> </param> </params>`) {
		edits = append(edits, tag, tag+"\n")
	}
	return []byte(strings.NewReplacer(edits...).Replace(string(document)))
}

// encoding pairs the encoders on Odoo's call to create the orders, since kolo
// writes only calls.
func encoding(records []order) (Pair, error) {
	arguments := []any{"production", 2, "4f9c1e0b7a6d48e2", "sale.order", "create", []any{records}}
	params, err := xpc.Marshal(arguments)
	if err != nil {
		return Pair{}, err
	}
	call := &xpc.Call{Method: "execute_kw", Params: params.(xpc.Array)}
	ours := func() ([]byte, error) { return xmlrpc.Encode(call) }
	theirs := func() ([]byte, error) { return kolo.EncodeMethodCall(call.Method, arguments...) }

	if err := checkCall(ours, call); err != nil {
		return Pair{}, fmt.Errorf("srgpd: %w", err)
	}
	if err := checkCall(theirs, call); err != nil {
		return Pair{}, fmt.Errorf("kolo: %w", err)
	}
	return Pair{
		Peer:   koloName,
		Ours:   func() error { _, err := ours(); return err },
		Theirs: func() error { _, err := theirs(); return err },
	}, nil
}

func checkCall(encode func() ([]byte, error), want *xpc.Call) error {
	document, err := encode()
	if err != nil {
		return err
	}
	message, err := xmlrpc.Decode(document)
	if err != nil {
		return err
	}
	got, ok := message.(*xpc.Call)
	if !ok || got.Method != want.Method || !xpc.Equal(xpc.Array(got.Params), xpc.Array(want.Params)) {
		return errors.New("the wrong call was written")
	}
	return nil
}
