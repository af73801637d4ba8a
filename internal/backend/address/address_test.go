package address

import (
	"fmt"
	"strings"
	"testing"
)

var addresses = map[string]string{
	"XMLRPC+HTTP://u:hunter2@h:1?key=hunter2": "xmlrpc xmlrpc+http://h:1/RPC2 u",
	"srgp+https://h/a":                        "srgp srgp+https://h/a ",
	"xmlrpc+unix:///run/a@b.sock":             "xmlrpc xmlrpc+unix:///run/a@b.sock ",
	"xmlrpc+unix://u:hunter2@/run/s:/xmlrpc":  "xmlrpc xmlrpc+unix:///run/s:/xmlrpc u",
	"scgi+unix://./s":                         "xmlrpc scgi+unix://./s ",
	"scgi://[::1]:5000":                       "xmlrpc scgi://[::1]:5000/RPC2 ",
	"scgi://h":                                "needs a port",
	"xmlrpc+unix://run/s":                     "with three slashes",
	"xmlrpc+unix://u:hunter2/x@/run/s":        "with three slashes",
	"unix:///run/s":                           "write xmlrpc+unix:// or scgi+unix://",
}

func TestParse(t *testing.T) {
	for text, want := range addresses {
		a, err := Parse(text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(a.Protocol, " ", a, " ", a.URL.User.Username())
		}
		if !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := Parse(text); err == nil && text != Demo && (a.URL.Hostname() == "" || strings.HasSuffix(a.Scheme, "unix") != (a.Socket != "")) {
			t.Fatalf("got %+v", a)
		}
	})
}
