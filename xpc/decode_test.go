package xpc_test

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
)

const everyType = `<?xml version="1.0" encoding="UTF-8"?>
<call xmlns="http://talideon.com/projects/schemas/xpc/v1/" method="shop.order_2">
  <nil/>
  <int> -042 </int>
  <int>18446744073709551616</int>
  <boolean>1</boolean>
  <string> Müller &amp; <![CDATA[<Söhne>]]><!-- a remark -->&#13;
</string>
  <float>-INF</float>
  <date>2024-03-01T08:00:00.25+05:30</date>
  <binary>AAEC
    A/8=</binary>
  <array><array/></array>
  <map><int key="z">1</int><map key="a &quot;b&quot;&#10;"/></map>
</call>
`

func everyTypeCall() *xpc.Call {
	return &xpc.Call{Method: "shop.order_2", Params: []xpc.Value{
		xpc.Nil{}, xpc.Int(-42), xpc.BigInt{Int: new(big.Int).Lsh(big.NewInt(1), 64)}, xpc.Bool(true),
		xpc.String(" Müller & <Söhne>\r\n"), xpc.Float(math.Inf(-1)),
		xpc.Date{Time: time.Date(2024, 3, 1, 8, 0, 0, 25e7, time.FixedZone("", 19800))},
		xpc.Binary{0, 1, 2, 3, 255}, xpc.Array{xpc.Array{}},
		xpc.Map{{Key: "z", Value: xpc.Int(1)}, {Key: "a \"b\"\n", Value: xpc.Map{}}},
	}}
}

func utf16(t *testing.T, text string, order unicode.Endianness, bom unicode.BOMPolicy) string {
	encoded, err := unicode.UTF16(order, bom).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestDecodeHoweverItIsSaved(t *testing.T) {
	_, bare, _ := strings.Cut(everyType, "\n")
	for name, document := range map[string]string{
		"as it is":           everyType,
		"no declaration":     bare,
		"no namespace":       strings.Replace(everyType, ` xmlns="`+xpc.Namespace+`"`, "", 1),
		"blank lines first":  "\r\n\n  " + everyType,
		"byte order mark":    "\uFEFF" + everyType,
		"CRLF":               strings.ReplaceAll(everyType, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(everyType, "\n", "\r"),
		"UTF-16LE":           utf16(t, everyType, unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(t, everyType, unicode.BigEndian, unicode.UseBOM),
		"UTF-16, no mark":    utf16(t, everyType, unicode.LittleEndian, unicode.IgnoreBOM),
		"mislabelled UTF-16": strings.Replace(everyType, "UTF-8", "utf-16", 1),
		"Latin-1":            strings.NewReplacer("UTF-8", "ISO-8859-1", "ü", "\xfc", "ö", "\xf6").Replace(everyType),
		"cp1252":             strings.NewReplacer("UTF-8", "cp1252", "ü", "\xfc", "ö", "\xf6").Replace(everyType),
		"remarks outside":    "<!-- a --><?b c?>" + bare + "<!-- d -->",
	} {
		t.Run(name, func(t *testing.T) {
			got, err := xpc.Decode([]byte(document))
			if err != nil || !reflect.DeepEqual(got, everyTypeCall()) {
				t.Errorf("Decode: %#v, %v", got, err)
			}
			got, err = xpc.Decoder{}.DecodeReader(iotest.OneByteReader(strings.NewReader(document)))
			if err != nil || !reflect.DeepEqual(got, everyTypeCall()) {
				t.Errorf("DecodeReader: %#v, %v", got, err)
			}
		})
	}
}

func TestDecodeEnvelopes(t *testing.T) {
	for document, want := range map[string]xpc.Message{
		`<response/>`:                                                       &xpc.Response{},
		`<response><nil/></response>`:                                       &xpc.Response{Value: xpc.Nil{}},
		`<fault code=" -7 "> no </fault>`:                                   &xpc.Fault{Code: -7, Text: " no "},
		`<call method='m'/>`:                                                &xpc.Call{Method: "m", Params: []xpc.Value{}},
		`<response><string/></response >`:                                   &xpc.Response{Value: xpc.String("")},
		"<fault code='1'>\uFFFD]]</fault>":                                  &xpc.Fault{Code: 1, Text: "\uFFFD]]"},
		`<response><date>2024-12-31T24:00:00Z</date></response>`:            &xpc.Response{Value: xpc.Date{Time: time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)}},
		`<x:response xmlns:x="` + xpc.Namespace + `"><x:nil/></x:response>`: &xpc.Response{Value: xpc.Nil{}},
	} {
		if got, err := xpc.Decode([]byte(document)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, %v", document, got, err)
		}
	}
}

var invalidXML = map[string]string{
	"":                  "line 1, column 1: unexpected end of input: the document is empty",
	"method=a&x=1":      `line 1, column 1: expected an XML element, found "method=a&x=1"`,
	"<methodCall/>":     "line 1, column 1: the root is <methodCall>, not <call>, <response> or <fault>",
	"<call/>":           `line 1, column 1: <call> needs a "method" attribute here`,
	"<call method=“a”>": `line 1, column 14: expected a value in straight quotes, found "“a”>"`,
	"<call method='a'>\n <map>\n  <array key='é'><nil/><int> 1.5</int>": `line 3, column 30, at params[0]["é"][1]: "1.5" is not an integer`,
	"<call method='a'>\r\n<nil/>\r<nil/>\r\n x</call>":                  `line 4, column 2, at params: stray text "x" where an element belongs`,
	"<call method='a-b'/>":                                      `line 1, column 1: XPC cannot spell the method name "a-b"`,
	"<call method='a'><int key='k'>1</int></call>":              `line 1, column 18, at params[0]: <int> cannot have the attribute "key" here`,
	"<response><map><int>1</int></map></response>":              `line 1, column 16, at response: <int> needs a "key" attribute here`,
	"<response><map><nil key='k'/><nil key='k'/>":               `line 1, column 30, at response: the key "k" is repeated`,
	"<response><nil/><nil/></response>":                         "line 1, column 17: a response holds at most one value",
	"<response><date>2024-03-01T08:00:00</date></response>":     `line 1, column 17, at response: "2024-03-01T08:00:00" has no time zone`,
	"<response><date>2023-02-29T08:00:00Z</date></response>":    "is not in the calendar",
	"<response><i4>1</i4></response>":                           "line 1, column 11, at response: <i4> is not a value",
	"<response><string>a<b/></string></response>":               "<string> holds text, not the element <b>",
	"<response><string>a & b</string></response>":               `line 1, column 21, at response: "&" starts no reference here`,
	"<response><string>\x1b</string></response>":                "XML cannot carry the character U+001B",
	"<response><string>caf\xe9</string></response>":             "line 1, column 22, at response: byte 0xE9 is not valid UTF-8",
	"<response><string>a</int></response>":                      "<string> is closed by </int>",
	"<response><array><int>1</int>":                             "line 1, column 30, at response: unexpected end of input: <array> is not closed",
	"<response/><response/>":                                    `line 1, column 12: "<response/>" follows the end of the message`,
	"<!DOCTYPE r [<!ENTITY e 'x'>]><response/>":                 "line 1, column 1: a DOCTYPE is not allowed",
	"<response xmlns='urn:x'/>":                                 `the namespace is "urn:x"`,
	"<response><nil xmlns='" + xpc.Namespace + "'/></response>": "not in the same namespace as the root",
	"<x:response/>":                                              `the prefix "x" is not declared`,
	"<fault code='9223372036854775808'/>":                        "at most 64 bits",
	"<?xml version='1.0' encoding='klingon'?><response/>":        `the encoding "klingon" is not known`,
	"<?xml version='1.0' encoding='ascii'?><fault code='1'>\xe9": "the bytes here are not valid US-ASCII",
	"\xff\xfe<\x00!\x00-\x00-\x00\x00\xd8-\x00-\x00>\x00":        "line 1, column 5: the bytes here are not valid UTF-16",
}

func TestDecodeErrorsNameCauseAndPlace(t *testing.T) {
	for document, want := range invalidXML {
		_, err := xpc.Decode([]byte(document))
		if _, typed := errors.AsType[*xpc.Error](err); !typed || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", document, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	nest := func(opening, closing string, n int) string {
		return strings.Repeat(opening, n) + strings.Repeat(closing, n)
	}
	limited := xpc.Decoder{Limits: xpc.Limits{Depth: 3, Digits: 30}}
	for _, c := range []struct {
		decode   func([]byte) (xpc.Message, error)
		document string
		want     error
	}{
		{xpc.Decode, "<call method='m'>" + nest("<array>", "</array>", 256) + "</call>", nil},
		{xpc.Decode, "<call method='m'>" + nest("<array>", "</array>", 257) + "</call>", xpc.ErrTooDeep},
		{xpc.Decode, "<response>" + nest("<array>", "</array>", 100_000) + "</response>", xpc.ErrTooDeep},
		{xpc.DecodeJSON, `{"response":` + nest("[", "]", 256) + "}", nil},
		{xpc.DecodeJSON, `{"response":` + nest("[", "]", 257) + "}", xpc.ErrTooDeep},
		{xpc.DecodeJSON, `{"response":` + nest(`{"$map":`, "}", 100_000) + "}", xpc.ErrTooDeep},
		{limited.DecodeJSON, `{"method":"m","params":[[[[{"$int":"1"}]]]]}`, nil},
		{limited.DecodeJSON, `{"method":"m","params":[[[[{}]]]]}`, xpc.ErrTooDeep},
		{limited.Decode, "<response><int>-000" + strings.Repeat("9", 30) + "</int></response>", nil},
		{limited.Decode, "<response><int>" + strings.Repeat("9", 31) + "</int></response>", xpc.ErrTooManyDigits},
		{xpc.DecodeJSON, `{"response":` + strings.Repeat("9", 1001) + "}", xpc.ErrTooManyDigits},
	} {
		if _, err := c.decode([]byte(c.document)); !errors.Is(err, c.want) || err != nil && len(err.Error()) > 300 {
			t.Errorf("%.60s: got %v, want %v", c.document, err, c.want)
		}
	}
}

func TestDecodeReaderStopsAtTheFirstError(t *testing.T) {
	const lines = 50_000
	rest := strings.NewReader(strings.Repeat("<nil/>", 1<<20))
	start := "<response><array>\n" + strings.Repeat("<int>1</int>\n", lines) + " <int>x</int>"
	_, err := xpc.Decoder{}.DecodeReader(io.MultiReader(strings.NewReader(start), rest))
	if got, _ := errors.AsType[*xpc.Error](err); got == nil || got.Line != lines+2 || got.Column != 7 || got.Path != "response[50000]" {
		t.Errorf("got %v", err)
	}
	if read := rest.Size() - int64(rest.Len()); read > 64<<10 {
		t.Errorf("read %d bytes past the error", read)
	}
}

func TestDecodeReaderReportsAFailedRead(t *testing.T) {
	for _, start := range []string{"", "<response><str", "<response/>"} {
		_, err := xpc.Decoder{}.DecodeReader(io.MultiReader(strings.NewReader(start), iotest.ErrReader(io.ErrClosedPipe)))
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("after %q: got %v", start, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(everyType))
	for document := range invalidXML {
		f.Add([]byte(document))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		original := bytes.Clone(document)
		message, err := xpc.Decode(document)
		streamed, streamErr := xpc.Decoder{}.DecodeReader(iotest.OneByteReader(bytes.NewReader(document)))
		if !bytes.Equal(document, original) {
			t.Fatal("the input was changed")
		}
		if err != nil || streamErr != nil {
			if err == nil || streamErr == nil || err.Error() != streamErr.Error() {
				t.Fatalf("whole: %v\nstreamed: %v", err, streamErr)
			}
			return
		}
		if again := roundTrip(t, message, xpc.Encode, xpc.Decode); !xpctest.Same(message, again) || !xpctest.Same(message, streamed) {
			t.Fatalf("%#v, streamed %#v, came back as %#v", message, streamed, again)
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	document := []byte(everyType)
	b.SetBytes(int64(len(document)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := xpc.Decode(document); err != nil {
			b.Fatal(err)
		}
	}
}
