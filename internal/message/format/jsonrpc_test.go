package format_test

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/xpc"
)

var jsonrpcSeeds = []string{
	`{"jsonrpc":"2.0","id":"a","method":"m","params":[1.10,-0,1e400,"\ud83d\ude00\ud83d",{"k":[null,true]}]}`,
	`{"method":"m","params":{"service":"object","method":"execute","args":[1]},"id":null}`,
	`{"id":1,"result":[{"__class__":"bytes","base64":"AA=="},NaN],"error":null}`,
	`{"id":1,"result":{"__class__":"datetime","year":2030,"month":2,"day":28,"hour":0,"minute":0,"second":0,"microsecond":1}}`,
	`{"id":1,"error":["UserError",["no","",null]]}`,
	`{"jsonrpc":"2.0","id":1,"error":{"code":200,"message":"m","data":{"name":"n","message":"m","debug":""}}}`,
	`{"method":"m","params":[{"id":1,"jsonrpc":"2.0"}]}`,
	`[{"jsonrpc":"2.0","method":"m"},1,[]]`,
}

func FuzzJSONRPC(f *testing.F) {
	for i, seed := range jsonrpcSeeds {
		f.Add([]byte(seed), uint8(i))
	}
	f.Fuzz(func(t *testing.T, body []byte, choice uint8) {
		sniffed := format.Sniff(body)
		if _, err := xpc.DecodeJSON(body); err == nil && format.Of(sniffed).RequestIDs {
			t.Fatalf("the JSON form was taken for %s", format.Of(sniffed).Name)
		}
		style := call.Style{Dialect: []string{"", "json=tryton", "json=odoo"}[choice%3]}
		sent := call.Payload{Format: format.SniffMember(body), Style: style, Body: body}
		_ = format.Complete(sent)
		first, err := format.Stored().Relaying().Read(sent)
		if err != nil || first.Call() == nil {
			return
		}

		// What rules have judged is what the backend is sent, and any strict parser can read that.
		verbatim, err := format.Rewriting().Read(sent)
		if err != nil {
			t.Fatal(err)
		}
		written, err := format.Stored().Write(verbatim, call.JSONRPC, style)
		if err != nil || !json.Valid(written.Body) {
			t.Fatalf("written as %s, %v", written.Body, err)
		}
		second, err := format.Stored().Relaying().Read(written)
		if err != nil || second.Call().Method != first.Call().Method || !bytes.Equal(paramsOf(first), paramsOf(second)) {
			t.Fatalf("written as %s, which reads otherwise: %v", written.Body, err)
		}
	})
}

func paramsOf(e format.Envelope) []byte {
	written, _ := plainjson.Encode(xpc.Array{e.Named, xpc.Array(e.Call().Params)})
	return written
}

// FuzzPlainJSON compares the parsers with the standard library's.
func FuzzPlainJSON(f *testing.F) {
	for _, seed := range jsonrpcSeeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		value, err := plainjson.Decode(body)
		members, batchErr := format.SplitBatch(body)
		if !utf8.Valid(body) || bytes.ContainsAny(body, "\x00\uFEFF") { // which may be UTF-16, or have a mark
			return
		}
		if batchErr == nil && (!json.Valid(body) || !json.Valid(members[0])) {
			t.Fatal("a batch that is not JSON was split")
		}
		if _, isWhole := plainjson.Whole(body); json.Valid(body) && !isWhole {
			t.Fatal("JSON was not taken for JSON")
		}
		var want, got any
		if err != nil || json.Unmarshal(body, &want) != nil {
			return
		}
		written, err := plainjson.Encode(value)
		if err != nil || json.Unmarshal(written, &got) != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("written as %s, %v", written, err)
		}
	})
}

func TestDialectsSpellValuesInJSONRPC(t *testing.T) {
	date := xpc.Date{Time: time.Date(2030, 1, 2, 3, 4, 5, 6000, time.UTC)}
	for _, c := range []struct {
		spellings string
		value     xpc.Value
		want      string
	}{
		{"", date, `["2030-01-02T03:04:05.000006Z"]`},
		{"date=string", date, `["2030-01-02 12:04:05"]`},
		{"json=tryton", date, `[{"__class__":"datetime","year":2030,"month":1,"day":2,"hour":12,"minute":4,"second":5,"microsecond":6}]`},
		{"date=refuse", date, "at params[0]: this dialect cannot carry a date"},
		{"", xpc.Binary{0}, `["AA=="]`},
		{"json=tryton", xpc.Binary{0}, `[{"__class__":"bytes","base64":"AA=="}]`},
		{"", xpc.Int(1<<53 + 1), `[9007199254740993]`},
		{"int64=string boolean=string", xpc.Array{xpc.Int(1 << 31), xpc.Int(1), xpc.Bool(true)}, `[["2147483648",1,"true"]]`},
		{"boolean=int nil=false", xpc.Array{xpc.Bool(true), xpc.Nil{}}, `[[1,false]]`},
		{"", xpc.Float(2), `[2.0]`},
		{"", xpc.Map{{Key: "a", Value: xpc.Float(math.NaN())}}, "at params[0].a: JSON cannot carry NaN"},
		{"", xpc.String("\xff"), "the string is not UTF-8"},
	} {
		style := call.Style{Zone: "Asia/Tokyo", Dialect: c.spellings}
		written, err := format.Stored().Encode(&xpc.Call{Method: "m", Params: []xpc.Value{c.value}}, call.JSONRPC1, style)
		got := string(written.Body)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%v with %q: %s", c.value, c.spellings, got)
		}
		if c.spellings != "json=tryton" {
			continue
		}
		if back, err := format.Stored().Read(written); err != nil || !xpc.Equal(back.Call().Params[0], c.value) {
			t.Errorf("%v came back as %v, %v", c.value, back.Message, err)
		}
	}
}

func TestADateThatDoesNotExistStaysAMap(t *testing.T) {
	body := strings.Replace(jsonrpcSeeds[3], `"day":28`, `"day":30`, 1)
	got, err := format.Stored().Decode(call.Payload{Format: call.JSONRPC1, Style: call.Style{Dialect: "json=tryton"}, Body: []byte(body)})
	if err != nil || got.(*xpc.Response).Value.Type() != "map" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestTheStartOfALargeJSONRPCAnswer(t *testing.T) {
	for start, want := range map[string]bool{
		`{"jsonrpc": "2.0", "id": 1, "result": ["x`: true,
		`{"result":"x`:         true,
		`{"page":{"result":"x`: false,
		`<html>{"result":"x`:   false,
	} {
		if format.BeginsAnswer(call.JSONRPC, []byte(start)) != want {
			t.Errorf("%s: want %v", start, want)
		}
	}
}
