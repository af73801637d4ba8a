package format

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

func reply(value string) string {
	return "<methodResponse><params><param><value>" + value + "</value></param></params></methodResponse>"
}

var repairs = map[string]string{
	reply("<i8> 1 </i8><!-- fine -->"):                              "",
	`<?xml version="1.0" encoding="ISO-8859-1"?>` + reply("\xe9"):   "",
	reply("a\x1b\x00&#27;\xff"):                                     reply("a\uFFFD\uFFFD\uFFFD\uFFFD"),
	reply("<dateTime.iso8601>20240230T00:00:00</dateTime.iso8601>"): "",
	reply("R&D &nbsp;]]>"):                                          reply("R&amp;D \u00a0]]&gt;"),
	"\n<?xml version='1.0'?>" + reply("<i8>1</i8>"):                 reply("<i8>1</i8>"),
	"\uFEFF" + reply("x") + "<!-- cached -->done":                   reply("x"),
	"<br/><b>Warning</b>: x\n" + reply("<i4>1</i4>"):                reply("<i4>1</i4>"),
	`<?xml version="1.0" encoding="utf-16"?>` + reply("&#13;"):      reply("&#13;"),
	` <?xml version="1.0" encoding="ISO-8859-1"?>` + reply("\xe9"):  reply("é"),
	reply("<x:nil/>"): reply(`<ex:nil xmlns:ex="http://ws.apache.org/xmlrpc/namespaces/extensions"></ex:nil>`),
}

func TestRepair(t *testing.T) {
	for broken, want := range repairs {
		if want = `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + want + "\n"; repairs[broken] == "" {
			want = broken
		}
		if got, err := repairXMLRPC([]byte(broken)); err != nil || string(got) != want {
			t.Errorf("%q:\n got %q, %v\nwant %q", broken, got, err, want)
		}
	}
}

// Whatever can be read can be repaired, and then another parser accepts it.
func FuzzRepair(f *testing.F) {
	for broken := range repairs {
		f.Add([]byte(broken))
	}
	f.Fuzz(func(t *testing.T, broken []byte) {
		if _, err := xmlrpc.Decode(broken); err != nil || strings.Contains(string(broken), "methodCall") {
			return
		}
		repaired, err := repairXMLRPC(broken)
		if err == nil && bytes.Equal(repaired, broken) {
			return
		}
		if _, again := xmlrpc.Decode(repaired); again != nil {
			t.Fatalf("%q: %v, %v", repaired, err, again)
		}
		for strict := xml.NewDecoder(bytes.NewReader(repaired)); err == nil; {
			_, err = strict.Token()
		}
		if !errors.Is(err, io.EOF) {
			t.Fatalf("%q: %v", repaired, err)
		}
	})
}
