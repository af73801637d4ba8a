package access

import (
	"crypto/x509/pkix"
	"slices"
	"testing"
)

func TestSubjectsAsToolsPrintThem(t *testing.T) {
	var name pkix.Name
	name.FillFromRDNSequence(new(pkix.Name{CommonName: "billing app", Organization: []string{"Acme, Inc."}, Country: []string{"FR"}}.ToRDNSequence()))
	for text, want := range map[string]bool{
		name.String(): true,
		`subject=C = FR, O = "Acme, Inc.", CN = billing app`: true,
		`/C=FR/O=Acme, Inc./CN=billing app`:                  true,
		`C = FR, O = "\41cme, Inc.", CN = \62illing app`:     true,
		`/C=FR/O=\x41cme, Inc./CN=billing app`:               true,
		"cn=billing app":                                     true,
		"billing app":                                        true,
		"billing":                                            false,
		"CN=billing app,C=FR":                                false,
		`CN=billing app\,C=FR\,O=Acme\, Inc.`:                false,
	} {
		if subject, err := ParseSubject(text); err != nil || slices.Contains(subjectsOf(name), subject) != want {
			t.Errorf("%s: %s, %v", text, subject, err)
		}
	}
}

func FuzzSubject(f *testing.F) {
	for _, text := range []string{`CN=a\,b, O="c"`, "/O=a/CN=b", "", "CN=", "/", "a=b,c"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if subject, err := ParseSubject(text); err == nil && slices.Contains(subjectsOf(pkix.Name{}), subject) {
			t.Fatalf("%q matches a certificate that has no subject", text)
		}
	})
}
