package cli

import (
	"strings"
	"testing"
	"unicode"

	"github.com/srgpd/srgpd/xpc"
)

func FuzzArgument(f *testing.F) {
	for _, typed := range []string{`{"a":[1,"\u001b"]}`, "json:1}", `json:1,"fault":{}`, "date:2024-03-01", "base64:AA", "\x1b[0m", "json:\uFEFF1"} {
		f.Add(typed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if strings.Contains(typed, "@") {
			return // it could name any file
		}
		value, err := new(Terminal).argument(typed)
		if err != nil {
			return
		}
		var shown strings.Builder
		writeTree(&shown, value, "")
		if _, isString := value.(xpc.String); strings.ContainsFunc(shown.String(), func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) ||
			isString && !strings.ContainsAny(typed, `:"`) && value != xpc.String(typed) {
			t.Fatalf("%q was read as %q", typed, &shown)
		}
	})
}
