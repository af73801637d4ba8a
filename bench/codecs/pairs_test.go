package codecs

import (
	"testing"

	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

func TestPairs(t *testing.T) {
	pairs, err := Pairs()
	if err != nil {
		t.Fatal(err)
	}
	for _, pair := range pairs {
		if err := pair.Ours(); err != nil {
			t.Errorf("%s: %v", pair.Work, err)
		}
		if pair.Theirs == nil && (schema.Libxml2 || pair.Peer == koloName) {
			t.Errorf("%s: %s is missing", pair.Work, pair.Peer)
		}
	}
}

func BenchmarkPairs(b *testing.B) {
	pairs, err := Pairs()
	if err != nil {
		b.Fatal(err)
	}
	for _, pair := range pairs {
		b.Run(pair.Work+"/ours", repeat(pair.Ours))
		if pair.Theirs != nil {
			b.Run(pair.Work+"/theirs", repeat(pair.Theirs))
		}
	}
}

// BenchmarkFormats times what has no peer: a small call and a long reply in each format.
func BenchmarkFormats(b *testing.B) {
	rows, err := xpc.Marshal(orders(500))
	if err != nil {
		b.Fatal(err)
	}
	call := &xpc.Call{Method: "orders.confirm", Params: []xpc.Value{
		xpc.Int(1001), xpc.Map{{Key: "by", Value: xpc.String("ann")}, {Key: "notify", Value: xpc.Bool(true)}},
	}}
	for _, format := range []struct {
		name   string
		encode func(xpc.Message) ([]byte, error)
		decode func([]byte) (xpc.Message, error)
	}{{"XPC", xpc.Encode, xpc.Decode}, {"XML-RPC", xmlrpc.Encode, xmlrpc.Decode}, {"JSON", xpc.EncodeJSON, xpc.DecodeJSON}} {
		run := func(name string, message xpc.Message) {
			document, err := format.encode(message)
			if err != nil {
				b.Fatal(err)
			}
			b.Run(format.name+"/encode "+name, repeat(func() error { _, err := format.encode(message); return err }))
			b.Run(format.name+"/decode "+name, repeat(func() error { _, err := format.decode(document); return err }))
		}
		run("call", call)
		run("reply", &xpc.Response{Value: rows})
	}
}

func repeat(work func() error) func(*testing.B) {
	return func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := work(); err != nil {
				b.Fatal(err)
			}
		}
	}
}
