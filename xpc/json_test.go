package xpc_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

const everyTypeJSON = `{"method":"shop.order_2","params":[null,-42,{"$int":"18446744073709551616"},true," Müller & <Söhne>\r\n",` +
	`{"$float":"-INF"},{"$date":"2024-03-01T08:00:00.25+05:30"},{"$binary":"AAECA/8="},[[]],{"z":1,"a \"b\"\n":{}}]}` + "\n"

func TestJSONForm(t *testing.T) {
	if got, err := xpc.EncodeJSON(everyTypeCall()); err != nil || string(got) != everyTypeJSON {
		t.Errorf("wrote %s, %v", got, err)
	}
	for _, document := range []string{everyTypeJSON, "\uFEFF\r\n" + everyTypeJSON, utf16(t, everyTypeJSON, unicode.LittleEndian, unicode.UseBOM)} {
		if got, err := xpc.DecodeJSON([]byte(document)); err != nil || !reflect.DeepEqual(got, everyTypeCall()) {
			t.Errorf("read %#v, %v", got, err)
		}
	}
}

// Each value is read, and written back in the form that follows it.
var jsonValues = map[string]string{
	`3.0`:                            `3.0`,
	`1E2`:                            `100.0`,
	`-0.0`:                           `-0.0`,
	`1e21`:                           `1e+21`,
	`9007199254740992`:               `9007199254740992`,
	`-9007199254740993`:              `{"$int":"-9007199254740993"}`,
	`{ "$int" : "5" }`:               `5`,
	`{"\u0024float":"2"}`:            `2.0`,
	`"\ud83d\ude00\/\u00e9"`:         `"😀/é"`,
	`{"$other":1}`:                   `{"$other":1}`,
	`{"$date":"soon","b":1}`:         `{"$date":"soon","b":1}`,
	`{"$map":{"a":1}}`:               `{"a":1}`,
	`{"$map":{"$date":","}}`:         `{"$map":{"$date":","}}`,
	`{"$map":{"$map":{"$int":"1"}}}`: `{"$map":{"$map":1}}`,
	`{"$map":{"$map":{"$date":"soon"}},"b":"\",["}`: `{"$map":{"$map":{"$date":"soon"}},"b":"\",["}`,
}

func TestJSONValues(t *testing.T) {
	for value, want := range jsonValues {
		m, err := xpc.DecodeJSON([]byte(`{"response":` + value + `}`))
		if err != nil {
			t.Errorf("%s: %v", value, err)
		} else if got, _ := xpc.EncodeJSON(m); string(got) != `{"response":`+want+"}\n" {
			t.Errorf("%s: got %s, want %s", value, got, want)
		}
	}
}

var invalidJSON = map[string]string{
	``:                                `line 1, column 1: unexpected end of input: expected "{"`,
	`{'method':'a'}`:                  `line 1, column 2: expected a string in double quotes`,
	`{"params":[]}`:                   `a call needs a "method"`,
	`{"method":"a","id":1}`:           `line 1, column 15: "id" is not a member here`,
	`{"method":"a","method":"b"}`:     `the key "method" is repeated`,
	`{"method":"a","response":1}`:     "members of more than one",
	`{"method":"a","params":{"x":1}}`: `line 1, column 24, at params: expected "["`,
	`{"method":"a","params":[1,]}`:    `line 1, column 27, at params[1]: expected a value, found "]}"`,
	"{\"response\":{\"a\":[\n {\"$date\":\"x\"}]}}": `line 2, column 11, at response.a[0]: "x" is not a date`,
	`{"response":{"a":1,"a":2}}`:                    `line 1, column 20, at response: the key "a" is repeated`,
	`{"response":{"$int":5}}`:                       "expected a string",
	`{"response":01}`:                               `expected "," or "}"`,
	`{"response":1e999}`:                            "too large for a float",
	`{"response":"\ud83d"}`:                         "half of a surrogate pair",
	`{"response":"C:\users"}`:                       "expected an escape",
	"{\"response\":\"caf\xe9\"}":                    "byte 0xE9 is not valid UTF-8",
	`{"response":[1`:                                "unexpected end of input",
	`{"fault":{"text":"x"}}`:                        `a fault needs a "code"`,
	`{"fault":{"code":1.5}}`:                        "must be an integer",
	`{} {}`:                                         "line 1, column 4: expected nothing after the message",
}

func TestJSONErrorsNameCauseAndPlace(t *testing.T) {
	for document, want := range invalidJSON {
		if _, err := xpc.DecodeJSON([]byte(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", document, err, want)
		}
	}
}

func FuzzDecodeJSON(f *testing.F) {
	f.Add([]byte(everyTypeJSON))
	for value := range jsonValues {
		f.Add([]byte(`{"response":` + value + `}`))
	}
	for document := range invalidJSON {
		f.Add([]byte(document))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		message, err := xpc.DecodeJSON(document)
		if err != nil {
			return
		}
		if !json.Valid(xmlscan.Unicode(document)) {
			t.Fatal("accepted a document that is not JSON")
		}
		if again := roundTrip(t, message, xpc.EncodeJSON, xpc.DecodeJSON); !xpctest.Same(message, again) {
			t.Fatalf("%#v came back as %#v", message, again)
		}
	})
}

// An array of parameters reads as it does in a call.
func FuzzDecodeJSONParams(f *testing.F) {
	for value := range jsonValues {
		f.Add(`[` + value + `]`)
		f.Add(`{"a":` + value + `}`)
	}
	f.Add(`[[[1]]]`)
	f.Add(`[[[[1]]]]`)
	decoder := xpc.Decoder{Limits: xpc.Limits{Depth: 2}}
	f.Fuzz(func(t *testing.T, document string) {
		params, err := decoder.DecodeJSONParams([]byte(document))
		if err == nil && !json.Valid(xmlscan.Unicode([]byte(document))) {
			t.Fatal("accepted a document that is not JSON")
		}
		if !strings.HasPrefix(document, "[") || !json.Valid([]byte(document)) {
			return
		}
		inCall, callErr := decoder.DecodeJSON([]byte(`{"method":"m","params":` + document + `}`))
		if (err == nil) != (callErr == nil) || err == nil && !xpctest.Same(inCall, &xpc.Call{Method: "m", Params: params.(xpc.Array)}) {
			t.Fatalf("alone: %#v, %v; in a call: %#v, %v", params, err, inCall, callErr)
		}
	})
}
