//go:build !race

package xpc_test

import (
	"slices"
	"testing"

	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

func TestAllocations(t *testing.T) {
	call := &xpc.Call{Method: "orders.confirm", Params: []xpc.Value{
		xpc.Int(1001), xpc.Map{{Key: "by", Value: xpc.String("ann")}, {Key: "notify", Value: xpc.Bool(true)}},
	}}
	// A decoded row cannot take fewer than eight: two each for the map, the array
	// and the string, and one for each number over 255. Its keys must take none.
	const rows, perRow = 1000, 8
	row := xpc.Map{
		{Key: "id", Value: xpc.Int(1001)}, {Key: "name", Value: xpc.String("Müller & Söhne")},
		{Key: "total", Value: xpc.Float(19.99)}, {Key: "locked", Value: xpc.Bool(true)},
		{Key: "lines", Value: xpc.Array{xpc.Int(1), xpc.Int(2), xpc.Int(3)}},
	}
	reply := &xpc.Response{Value: slices.Repeat(xpc.Array{row}, rows)}

	for _, c := range []struct {
		name               string
		message            xpc.Message
		encode             func(xpc.Message) ([]byte, error)
		decode             func([]byte) (xpc.Message, error)
		encoding, decoding float64
	}{
		{"XPC call", call, xpc.Encode, xpc.Decode, 2, 20},
		{"XML-RPC call", call, xmlrpc.Encode, xmlrpc.Decode, 2, 17},
		{"JSON call", call, xpc.EncodeJSON, xpc.DecodeJSON, 2, 16},
		{"XPC reply", reply, xpc.Encode, xpc.Decode, 18, rows*perRow + 70},
		{"XML-RPC reply", reply, xmlrpc.Encode, xmlrpc.Decode, 18, rows*perRow + 70},
		{"JSON reply", reply, xpc.EncodeJSON, xpc.DecodeJSON, 18, rows*perRow + 70},
	} {
		var document []byte
		var err error
		if got := testing.AllocsPerRun(10, func() { document, err = c.encode(c.message) }); err != nil || got > c.encoding {
			t.Errorf("%s: encoding takes %v allocations, and may take %v: error %v", c.name, got, c.encoding, err)
		}
		if got := testing.AllocsPerRun(10, func() { _, err = c.decode(document) }); err != nil || got > c.decoding {
			t.Errorf("%s: decoding takes %v allocations, and may take %v: error %v", c.name, got, c.decoding, err)
		}
	}
}
