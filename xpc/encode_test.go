package xpc_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

type fatal interface{ Fatalf(string, ...any) }

func roundTrip(t fatal, m xpc.Message, encode func(xpc.Message) ([]byte, error), decode func([]byte) (xpc.Message, error)) xpc.Message {
	document, err := encode(m)
	if err != nil {
		t.Fatalf("writing %#v: %v", m, err)
	}
	again, err := decode(document)
	if err != nil {
		t.Fatalf("reading %s: %v", document, err)
	}
	return again
}

func TestMessagesSurviveEveryFormat(t *testing.T) {
	xpctest.Check(t, func(t *rapid.T) {
		original := xpctest.Message().Draw(t, "message")
		indent := rapid.SampledFrom([]string{"", "  "}).Draw(t, "indent")
		text := func(m xpc.Message) string { document, _ := xpc.EncodeJSON(m); return string(document) }

		m := roundTrip(t, original, xpc.Encoder{Indent: indent}.Encode, xpc.Decode)
		m = roundTrip(t, m, xpc.Encoder{Indent: indent}.EncodeJSON, xpc.DecodeJSON)
		if text(m) != text(original) { // stricter than Same: order and offsets count
			t.Fatalf("XPC and JSON changed %s to %s", text(original), text(m))
		}
		if m = roundTrip(t, m, xmlrpc.Encoder{Indent: indent}.Encode, xmlrpc.Decode); !xpctest.Same(m, original) {
			t.Fatalf("XML-RPC changed %s to %s", text(original), text(m))
		}
	})
}

func TestEncode(t *testing.T) {
	got, err := xpc.Encoder{Indent: " "}.Encode(everyTypeCall())
	want := `<?xml version="1.0" encoding="UTF-8"?>
<call xmlns="http://talideon.com/projects/schemas/xpc/v1/" method="shop.order_2">
 <nil/>
 <int>-42</int>
 <int>18446744073709551616</int>
 <boolean>true</boolean>
 <string> Müller &amp; &lt;Söhne&gt;&#13;
</string>
 <float>-INF</float>
 <date>2024-03-01T08:00:00.25+05:30</date>
 <binary>AAECA/8=</binary>
 <array>
  <array></array>
 </array>
 <map>
  <int key="z">1</int>
  <map key="a &quot;b&quot;&#10;"></map>
 </map>
</call>
`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestWhatXMLCannotCarry(t *testing.T) {
	oldZone := time.Date(1880, 1, 1, 0, 0, 0, 0, time.FixedZone("LMT", 3208))
	for _, c := range []struct {
		message   xpc.Message
		xml, json string
	}{
		{&xpc.Response{Value: xpc.String("\x1b[0m")}, "<binary>G1swbQ==</binary>", `"\u001b[0m"`},
		{&xpc.Response{Value: xpc.String("caf\xe9")}, "<binary>Y2Fm6Q==</binary>", `{"$binary":"Y2Fm6Q=="}`},
		{&xpc.Fault{Code: 1, Text: "a\x00b"}, "a\uFFFDb", `"a\u0000b"`},
		{&xpc.Response{Value: xpc.Date{Time: oldZone}}, "1879-12-31T23:06:32Z", "1879-12-31T23:06:32Z"},
		{&xpc.Response{Value: xpc.Array{nil, xpc.BigInt{}}}, "<nil/><int>0</int>", "[null,0]"},
		{&xpc.Call{Method: "d.get-name"}, "XPC cannot spell", `"d.get-name"`},
		{&xpc.Response{Value: xpc.Map{{Key: "\x01"}}}, `at response["\x01"]: the key has a character`, `"\u0001":null`},
		{&xpc.Response{Value: xpc.Map{{Key: "k"}, {Key: "k"}}}, `the key "k" is repeated`, `the key "k" is repeated`},
		{&xpc.Response{Value: new(xpc.Int)}, "*xpc.Int is not one of XPC's types", "*xpc.Int is not one of XPC's types"},
		{nil, "no message", "no message"},
	} {
		outcome := func(document []byte, err error) string {
			if err != nil {
				return err.Error()
			}
			return string(document)
		}
		if got := outcome(xpc.Encode(c.message)); !strings.Contains(got, c.xml) {
			t.Errorf("XPC: got %s, want %s", got, c.xml)
		}
		if got := outcome(xpc.EncodeJSON(c.message)); !strings.Contains(got, c.json) {
			t.Errorf("JSON: got %s, want %s", got, c.json)
		}
	}
}

func TestEncodeRefusesAValueThatContainsItself(t *testing.T) {
	loop := xpc.Array{nil}
	loop[0] = loop
	for _, encode := range []func(xpc.Message) ([]byte, error){xpc.Encode, xpc.EncodeJSON, xmlrpc.Encode} {
		if _, err := encode(&xpc.Response{Value: loop}); err == nil || !strings.Contains(err.Error(), "nested too deeply") {
			t.Errorf("got %v", err)
		}
	}
}

func TestEqual(t *testing.T) {
	noon := time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC)
	a, b := xpc.Member{Key: "a", Value: xpc.Int(1)}, xpc.Member{Key: "b"}
	for _, c := range []struct {
		x, y xpc.Value
		want bool
	}{
		{xpc.Map{a, b}, xpc.Map{b, a}, true},
		{xpc.Map{a, a}, xpc.Map{a, b}, false},
		{xpc.Array{xpc.Int(1), nil}, xpc.Array{nil, xpc.Int(1)}, false},
		{xpc.Int(1), xpc.Float(1), false},
		{xpc.String("a"), xpc.Binary("a"), false},
		{xpc.Int(0), xpc.Array{}, false},
		{xpc.Float(math.NaN()), xpc.Float(math.NaN()), true},
		{xpc.Date{Time: noon}, xpc.Date{Time: noon.In(time.FixedZone("", 3600))}, true},
		{xpc.Date{Time: noon}, xpc.Date{Time: noon.Add(1)}, false},
	} {
		if got := xpc.Equal(c.x, c.y); got != c.want {
			t.Errorf("Equal(%v, %v) = %v", c.x, c.y, got)
		}
	}
}
