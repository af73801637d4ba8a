package xmlrpc_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

func callWith(value string) string {
	return "<methodCall><methodName>m</methodName><params><param><value>" + value + "</value></param></params></methodCall>"
}

func expectError(t *testing.T, decoder xmlrpc.Decoder, document, want string) {
	t.Helper()
	if _, err := decoder.Decode([]byte(document)); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%q: got %v, want %s", document, err, want)
	}
}

// guesses are the contents of a <value> whose meaning is only likely.
var guesses = map[string]string{
	"<boolean/>":                    `false`,
	"<boolean> </boolean>":          `false`,
	"<i4></i4>":                     `null`,
	"<ex:i8>\n</ex:i8>":             `null`,
	"<double/>":                     `null`,
	"<bigdecimal/>":                 `null`,
	"<double>2,8</double>":          `2.8`,
	"<double> -12,75 </double>":     `-12.75`,
	"<double>0,125</double>":        `0.125`,
	"<double>1234,567</double>":     `1234.567`,
	"<double>3,1416</double>":       `3.1416`,
	"<double>1,234E+02</double>":    `123.4`,
	"<bigdecimal>9,90</bigdecimal>": `"9.90"`,
	"<BASE64>AQ==</BASE64>":         `{"$binary":"AQ=="}`,
	"<String>s</String>":            `"s"`,
	"<datetime.ISO8601>20240301T08:00:00</datetime.ISO8601>":            `{"$date":"2024-03-01T08:00:00Z"}`,
	"<Struct><Member><Name>K</Name><Value>v</Value></Member></Struct>":  `{"K":"v"}`,
	"<struct><member><name>k</name><int>1</int></member></struct>":      `{"k":1}`,
	"<array><data><int>1</int><struct/><value>x</value></data></array>": `[1,{},"x"]`,
	"<int>1</int> <string>b</string><array/>":                           `[1,"b",[]]`,
	"a</value><value>b</value><value>c":                                 `["a","b","c"]`,
}

func TestGuessesAreForRepliesAlone(t *testing.T) {
	for value, want := range guesses {
		got, err := xmlrpc.Decode([]byte(reply(value)))
		check(t, got, err, `{"response":`+want+`}`)
		expectError(t, xmlrpc.Decoder{}, callWith(value), "at params[0]")
	}
}

func TestRepliesOfOtherShapes(t *testing.T) {
	members := func(code string) string {
		return "<struct><member><name>faultCode</name><value>" + code + "</value></member>" +
			"<member><name>faultString</name><value>no</value></member></struct>"
	}
	const named = "<methodResponse><methodName>m</methodName>"
	for document, want := range map[string]string{
		reply("a</value></param><param><value><int>2</int>"):                             `{"response":["a",2]}`,
		"<methodResponse><params><param><int>3</int></param></params></methodResponse>":  `{"response":3}`,
		strings.Replace(reply("x"), "<methodResponse>", named, 1) + "</stray>":           `{"response":"x"}`,
		"<methodResponse><fault>" + members("<i4>-7</i4>") + "</fault></methodResponse>": `{"fault":{"code":-7,"text":"no"}}`,
		fault(members("<i4/>")):           `{"fault":{"code":-32500,"text":"no"}}`,
		fault(members("<int>E12</int>")):  `{"fault":{"code":-32500,"text":"E12\nno"}}`,
		fault(members("<long>12</long>")): `{"fault":{"code":12,"text":"no"}}`,
	} {
		got, err := xmlrpc.Decode([]byte(document))
		check(t, got, err, want)
	}
}

func TestACommaThatMayMarkThousands(t *testing.T) {
	for _, number := range []string{"1,234", "-12,500", "999,000", "1,234,567", "1,234.5"} {
		for _, tag := range []string{"double", "bigdecimal"} {
			value := "<" + tag + ">" + number + "</" + tag + ">"
			expectError(t, xmlrpc.Decoder{}, reply(value), `the comma in "`+number+`" could be a thousands mark`)
		}
	}
	expectError(t, xmlrpc.Decoder{}, reply("<double>1.234,5</double>"), "is not a float")
	expectError(t, xmlrpc.Decoder{}, callWith("<double>2,8</double>"), "write a decimal point")
}

func TestOnlyTheLastTagOfAReplyMayBeCut(t *testing.T) {
	whole := reply("<array><data><value>a</value><value>b</value></data></array>")
	complete := strings.LastIndex(whole, "</") + len("</")
	for size := range len(whole) {
		got, err := xmlrpc.Decode([]byte(whole[:size]))
		if size >= complete {
			check(t, got, err, `{"response":["a","b"]}`)
		} else if err == nil {
			t.Errorf("%q was read", whole[:size])
		}
	}
	got, err := xmlrpc.Decode([]byte(strings.TrimSuffix(fault("no"), "se>") + "\r\n"))
	check(t, got, err, `{"fault":{"code":-32500,"text":"no"}}`)
	expectError(t, xmlrpc.Decoder{}, whole[:complete]+"params", "unexpected end")
	expectError(t, xmlrpc.Decoder{}, strings.TrimSuffix(callWith("a"), ">"), "<methodCall> is not closed")
}

var oddScalars = []string{
	"<boolean></boolean>",
	"<int>1.5</int>",
	"<double>1,234</double>",
	"<base64>*</base64>",
	"<Base64>AQ==</Base64>",
	"<dateTime.iso8601>20230229T00:00:00</dateTime.iso8601>",
	"<price> 1 &lt; 2 </price>",
	`<price currency="EUR">3</price>`,
	`<shop:price xmlns:shop="urn:shop">3</shop:price>`,
}

func TestOddScalarsAreKeptAsWritten(t *testing.T) {
	for _, value := range oddScalars {
		document := callWith(value + "</value></param><param><value><i4>7</i4>")
		expectError(t, xmlrpc.Decoder{}, document, "at params[0]")
		message, err := xmlrpc.Decoder{KeepOdd: true}.Decode([]byte(document))
		if err != nil {
			t.Fatal(err)
		}
		if other := message.(*xpc.Call).Params[1]; other != xpc.Int(7) {
			t.Errorf("beside %s, 7 was read as %#v", value, other)
		}
		if written, err := xmlrpc.Encode(message); !strings.Contains(string(written), "<value>"+value+"</value>") {
			t.Errorf("%s was written as %s, %v", value, written, err)
		}
		if written, err := xpc.EncodeJSON(message); err == nil {
			t.Errorf("%s was converted to %s", value, written)
		}
	}
}

func TestWhatIsNoOddScalar(t *testing.T) {
	decoder := xmlrpc.Decoder{KeepOdd: true, Limits: xpc.Limits{Digits: 3}}
	for _, tag := range []string{"methodName", "x:MethodName", "name", "value", "params", "fault"} {
		expectError(t, decoder, callWith("<"+tag+">other</"+tag+">"), "is not an XML-RPC type")
	}
	expectError(t, decoder, callWith("<price><int>1</int></price>"), "holds text, not the element")
	if _, err := decoder.Decode([]byte(callWith("<int>1234</int>"))); !errors.Is(err, xpc.ErrTooManyDigits) {
		t.Errorf("past the limit: %v", err)
	}
	message, err := decoder.Decode([]byte(callWith("<price>\x1b</price>")))
	if err != nil {
		t.Fatal(err)
	}
	if written, err := xmlrpc.Encode(message); err == nil {
		t.Errorf("a character that XML forbids was written as %q", written)
	}
}
