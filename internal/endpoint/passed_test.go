package endpoint

import (
	"encoding/base64"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

func basic(text string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(text)) }

func TestWhoseCredentialsTheyAre(t *testing.T) {
	e := New(settings.Endpoint{}, Config{Preset: dialect.Preset{User: func(scheme, credentials string) string {
		return map[string]string{"Own": credentials}[scheme]
	}}})
	for authorization, want := range map[string]string{
		basic("ann:a:b"):                      "ann",
		"bASIC  " + basic("ann:x")[6:]:        "ann",
		basic("J\xF6rg:x"):                    `"J\xf6rg"`,
		`Digest realm="r", username="ann"`:    "ann",
		`digest USERNAME = ann,nonce="1"`:     "ann",
		`Digest username="the username", a=b`: "the username",
		"Own ann:7":                           "ann:7",

		basic("sk_live_an_api_key:"):                   "",
		basic("0123456789abcdefghij:X"):                "",
		basic("ann\nlevel=ERROR:x"):                    "",
		basic(strings.Repeat("x", 200) + ":x"):         "",
		"Basic ann":                                    "",
		"Bearer ann":                                   "",
		`Digest username="ann", username="eve"`:        "",
		`Digest realm=", username=ann ", username=eve`: "",
		`Digest username="ann", username*=UTF-8''eve`:  "",
	} {
		if got := e.User(authorization); got != want {
			t.Errorf("%s: got %q, want %q", authorization, got, want)
		}
	}
}

func FuzzUser(f *testing.F) {
	f.Add(`Digest username="a\"b", nonce=1`)
	f.Add(basic("a:b"))
	f.Fuzz(func(t *testing.T, authorization string) {
		if name := new(Endpoint).User(authorization); !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			t.Fatalf("%q", name)
		}
	})
}
