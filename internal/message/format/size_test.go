package format

import (
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/xpc"
)

func countValues(values ...xpc.Value) (n int) {
	for _, v := range values {
		n++
		switch v := v.(type) {
		case xpc.Array:
			n += countValues(v...)
		case xpc.Map:
			for _, member := range v {
				n += countValues(member.Value)
			}
		}
	}
	return n
}

func TestValuesAreCountedAlikeInEveryFormat(t *testing.T) {
	params := []xpc.Value{
		xpc.String(`a,"b",[c],\<value><int>1</int></value>\`), xpc.Array{}, xpc.Map{}, xpc.Nil{},
		xpc.Array{xpc.Int(1), xpc.Map{{Key: "a,b", Value: xpc.Array{xpc.Bool(true), xpc.String("")}}}},
	}
	for f, envelope := range map[call.Format]int{call.XPC: 0, call.XMLRPC: 0, call.JSON: 2} {
		written, err := Stored().Encode(&xpc.Call{Method: "m", Params: params}, f, call.Style{})
		if err != nil {
			t.Fatal(err)
		}
		wide := []byte{0xFF, 0xFE}
		for _, unit := range utf16.Encode([]rune(string(written.Body))) {
			wide = append(wide, byte(unit), byte(unit>>8))
		}
		want := countValues(params...) + envelope
		for _, body := range [][]byte{written.Body, wide} {
			if HasMoreValues(body, "", want) || !HasMoreValues(body, "", want-1) {
				t.Errorf("want %d values in %s", want, written.Body)
			}
		}
	}
}

// A body is decoded before it is known to be a call, so an answer in its place must be bounded too.
func FuzzValuesAreNeverUndercounted(f *testing.F) {
	f.Add(`{"method":"m","params":[[0,[],{"a":"\\"}],1]}`)
	f.Add(`<call method="m"><array><int>0</int><nil/></array></call>`)
	f.Add("noise <methodResponse><params><param><array>" + strings.Repeat("<nil/>", 9) + "</array></param></params></methodResponse>")
	f.Fuzz(func(t *testing.T, text string) {
		body := []byte(text)
		message, _ := Stored().Decode(call.Payload{Format: Sniff(body), Body: body})
		values := 0
		switch m := message.(type) {
		case *xpc.Call:
			values = countValues(m.Params...)
		case *xpc.Response:
			values = countValues(m.Value) / 2 // several in the place of one are given an array
		}
		if values > 0 && !HasMoreValues(body, "", values-1) {
			t.Errorf("%d values were not counted", values)
		}
	})
}
