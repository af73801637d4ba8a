package xmlrpc_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/xpctest"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

type peerCase struct {
	Name, Body string
	Raw        []byte `json:"body_base64"`
	Want       json.RawMessage
}

func (c peerCase) document() []byte { return []byte(cmp.Or(c.Body, string(c.Raw))) }

func peerCases(t testing.TB) (cases []peerCase) {
	data, err := os.ReadFile("../../testdata/xmlrpc/cases.json")
	if err == nil {
		err = json.Unmarshal(data, &cases)
	}
	if err != nil || len(cases) == 0 {
		t.Fatalf("%d cases: %v", len(cases), err)
	}
	return cases
}

// check compares in the JSON form, where order and offsets count.
func check(t *testing.T, got xpc.Message, err error, wantJSON string) {
	t.Helper()
	want, wantErr := xpc.DecodeJSON([]byte(wantJSON))
	if err != nil || wantErr != nil {
		t.Errorf("want %s: %v", wantJSON, errors.Join(err, wantErr))
		return
	}
	gotText, _ := xpc.EncodeJSON(got)
	if wantText, _ := xpc.EncodeJSON(want); !bytes.Equal(gotText, wantText) {
		t.Errorf("got %swant %s", gotText, wantText)
	}
}

func TestWhatRealPeersSend(t *testing.T) {
	for _, c := range peerCases(t) {
		t.Run(c.Name, func(t *testing.T) {
			got, err := xmlrpc.Decode(c.document())
			var want struct{ Refuse string }
			if err := json.Unmarshal(c.Want, &want); err != nil {
				t.Fatal(err)
			}
			if want.Refuse == "" {
				check(t, got, err, string(c.Want))
			} else if err == nil || !strings.Contains(strings.ToLower(err.Error()), strings.ToLower(want.Refuse)) {
				t.Errorf("got %v, want an error about %q", err, want.Refuse)
			}
		})
	}
}

func reply(value string) string {
	return "<methodResponse><params><param><value>" + value + "</value></param></params></methodResponse>"
}

func fault(value string) string {
	return "<methodResponse><fault><value>" + value + "</value></fault></methodResponse>"
}

func TestOthersOfTheSameKinds(t *testing.T) {
	date := func(text string) string { return reply("<dateTime.iso8601>" + text + "</dateTime.iso8601>") }
	const latin1 = `<?xml version="1.0" encoding="iso-8859-1"?>`
	for document, want := range map[string]string{
		reply("a & b &nbsp;&notanentity; &#xZ; ]]>"):               `{"response":"a & b \u00a0&notanentity; &#xZ; ]]>"}`,
		reply("&#55357;&#56832;"):                                  `{"response":"😀"}`,
		reply("<ex:nil/>"):                                         `{"response":null}`,
		reply("<boolean>True</boolean>"):                           `{"response":true}`,
		reply("<double>Infinity</double>"):                         `{"response":{"$float":"INF"}}`,
		reply("<bigdecimal>0.10</bigdecimal>"):                     `{"response":"0.10"}`,
		reply("<base64>AA</base64>"):                               `{"response":{"$binary":"AA=="}}`,
		reply("<base64>AA==\n AQ==</base64>"):                      `{"response":{"$binary":"AAE="}}`,
		reply("<array><value>a</value></array>"):                   `{"response":["a"]}`,
		date("2024-03-01 08:00:00.5 -0330"):                        `{"response":{"$date":"2024-03-01T08:00:00.5-03:30"}}`,
		date("20240301T08:00+02"):                                  `{"response":{"$date":"2024-03-01T08:00:00+02:00"}}`,
		date("20240301"):                                           `{"response":{"$date":"2024-03-01T00:00:00Z"}}`,
		date("0000-00-00T00:00:00Z"):                               `{"response":null}`,
		date(""):                                                   `{"response":null}`,
		"Notice: x\n" + latin1 + reply("\xfc"):                     `{"response":"ü"}`,
		latin1 + "<b>Warning</b>" + reply("\xfc"):                  `{"response":"ü"}`,
		"\uFEFF\uFEFF" + reply("x") + "\x00":                       `{"response":"x"}`,
		"<!DOCTYPE html><html><body>x</body>" + reply("x"):         `{"response":"x"}`,
		"\uFEFF" + latin1 + reply("\xfc"):                          `{"response":"ü"}`,
		"\uFEFF" + latin1 + reply("ü"):                             `{"response":"ü"}`,
		`<?xml version="1.0" encoding="latin-1"?>` + reply("\xfc"): `{"response":"ü"}`,
		"Notice: <?xml in a.php\n" + reply("x"):                    `{"response":"x"}`,
		"<methodResponse/>":                                        `{}`,
		fault("gone"):                                              `{"fault":{"code":-32500,"text":"gone"}}`,
		fault("<struct><member><name>faultCode</name><value>4</value></member></struct>"):       `{"fault":{"code":4,"text":""}}`,
		fault("<struct><member><name>faultString</name><value>\xe9!</value></member></struct>"): `{"fault":{"code":-32500,"text":"\ufffd!"}}`,
		fault("<struct><member><name>why</name><value>x</value></member></struct>"):             `{"fault":{"code":-32500,"text":"{\"why\":\"x\"}"}}`,
	} {
		got, err := xmlrpc.Decode([]byte(document))
		check(t, got, err, want)
	}
}

func TestRefusals(t *testing.T) {
	const call = "<methodCall><methodName>a</methodName></methodCall>"
	for document, want := range map[string]string{
		"Warning " + call: "expected an XML element",
		call + "x":        "follows the end",
		"<methodCall><methodName>a<!-- -->b</methodName></methodCall>":          "must be plain text",
		"<methodCall><x:methodName>a</x:methodName></methodCall>":               "does not belong here",
		"<methodCall><methodName>a</methodName><params/><params/></methodCall>": "does not belong here",
		"<methodCall><methodName> </methodName></methodCall>":                   "cannot be a <methodName>",
		"<methodCall/>": "needs a <methodName>",
		"<!DOCTYPE r [<!ENTITY e 'x'>]>" + reply("&e;"):              "DOCTYPE",
		"<html><head><title>\n502  Bad &amp; Gateway</title></head>": `an HTML page titled "502 Bad & Gateway"`,
		callWith("<int/>"):                   `"" is not an integer`,
		reply("x<int>1</int>"):               "both the text",
		callWith("<int>1</int><int>2</int>"): "does not belong here",
		reply("<dateTime.iso8601>20230229T00:00:00</dateTime.iso8601>"):          "not in the calendar",
		reply("<struct><member><name>k</name></member></struct>"):                "at response.k: a <member> needs",
		reply("<array><data><value/>\n<value><i4>x</i4></value></data></array>"): `line 2, column 12, at response[1]: "x" is not an integer`,
		reply(strings.Repeat("<array><data><value>", 100_000)):                   "the limit is 256 levels",
		callWith("1</value><value>2"):                                            "does not belong here",
		strings.TrimSuffix(reply("1"), "</methodResponse>"):                      "unexpected end",
	} {
		if _, err := xmlrpc.Decode([]byte(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %s", document, err, want)
		}
	}
}

func TestLocationPlacesDatesBothWays(t *testing.T) {
	india := time.FixedZone("", 19800)
	written, err := xmlrpc.Encoder{Location: india}.Encode(&xpc.Response{Value: xpc.Date{Time: time.Date(2024, 3, 1, 0, 0, 0, 9e8, time.UTC)}})
	if err != nil || !bytes.Contains(written, []byte(">20240301T05:30:00<")) {
		t.Fatalf("wrote %s, %v", written, err)
	}
	got, err := xmlrpc.Decoder{Location: india}.Decode(written)
	check(t, got, err, `{"response":{"$date":"2024-03-01T05:30:00+05:30"}}`)
}

// Python reads what we write, and writes it again for us to read.
func TestPythonAgrees(t *testing.T) {
	const script = `
import sys, xmlrpc.client as x
x.MAXINT, x.MININT = 10**99, -10**99
params, method = x.loads(sys.stdin.buffer.read(), use_builtin_types=True)
sys.stdout.buffer.write(x.dumps(params, method, allow_none=True).replace("\r", "&#13;").encode())`
	call := &xpc.Call{Method: "m"}
	for seed := range 300 {
		call.Params = append(call.Params, xpctest.Value().Example(seed))
	}
	written, err := xmlrpc.Encode(call)
	if err != nil {
		t.Fatal(err)
	}
	python := exec.CommandContext(t.Context(), outside.Program(t, "python3"), "-c", script)
	python.Stdin, python.Stderr = bytes.NewReader(written), t.Output()
	echoed, err := python.Output()
	if err != nil {
		t.Fatal(err)
	}
	got, err := xmlrpc.Decode(echoed)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range call.Params {
		if v := got.(*xpc.Call).Params[i]; !xpc.Equal(v, want) {
			t.Errorf("%#v came back as %#v", want, v)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range peerCases(f) {
		f.Add(c.document())
	}
	for value := range guesses {
		f.Add([]byte(reply(value)))
	}
	for _, value := range oddScalars {
		f.Add([]byte(callWith(value)))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		checkRoundTrip(t, xmlrpc.Decoder{}, document)
		checkRoundTrip(t, xmlrpc.Decoder{KeepOdd: true}, document)
	})
}

func checkRoundTrip(t *testing.T, decoder xmlrpc.Decoder, document []byte) {
	message, err := decoder.Decode(document)
	if err != nil {
		return
	}
	written, err := xmlrpc.Encode(message)
	if err != nil {
		return // a key or a year that was read, and cannot be written
	}
	again, err := decoder.Decode(written)
	if errors.Is(err, xpc.ErrTooDeep) {
		return // several values in the place of one have gained an array around them
	}
	if err != nil {
		t.Fatalf("%s: %v", written, err)
	}
	if rewritten, _ := xmlrpc.Encode(again); !bytes.Equal(rewritten, written) {
		t.Fatalf("%s came back as %s", written, rewritten)
	}
}
