package xmlscan

import (
	"cmp"
	"testing"
)

func TestWhenALabelDecidesTheEncoding(t *testing.T) {
	for _, c := range []struct{ document, label, want string }{
		{"<a>Br\xFCcke</a>", "ISO-8859-1", "<a>Brücke</a>"},
		{"<a>\x80</a>", "windows-1252", "<a>€</a>"},
		{"<a>\x93\xfa</a>", "Shift_JIS", "<a>日</a>"},
		{"<a>\x1b$BF|\x1b(B</a>", "iso-2022-jp", "<a>日</a>"},
		{Declaration + "<a>\xFC</a>", "latin1", Declaration + "<a>ü</a>"},

		{"<a>Brücke</a>", "ISO-8859-1", ""},
		{"<?xml version='1.0' encoding='koi8-r'?><a>\xFC</a>", "latin1", ""},
		{"\xFF\xFE<\x00a\x00/\x00>\x00", "latin1", ""},
		{"<a>\xFC</a>", "utf-8", ""},
		{"<a>\xFC</a>", "none-such", ""},
	} {
		got, converted := FromCharset([]byte(c.document), c.label)
		if converted != (c.want != "") || string(got) != cmp.Or(c.want, c.document) {
			t.Errorf("%q as %s: got %q", c.document, c.label, got)
		}
	}
}

func FuzzFromCharset(f *testing.F) {
	f.Add("<a>\xFC</a>", "latin1")
	f.Fuzz(func(t *testing.T, document, label string) {
		if got, converted := FromCharset([]byte(document), label); !converted && string(got) != document {
			t.Fatalf("got %q", got)
		}
	})
}
